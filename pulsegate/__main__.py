from pulsegate.cli.main import main

main()
