import typer

from pulsegate.cli.main import app
from pulsegate.cli.tasks import TASKS


def test_every_command_stands_under_one_task():
    shown = [name for name, command in typer.main.get_command(app).commands.items() if not command.hidden]
    assert sorted(" ".join(TASKS.values()).split()) == sorted(shown)


def test_the_help_shows_the_tasks(cli):
    text = cli("--help").stdout
    assert text.index("Operate a live run:") < text.index("  disarm ") < text.index("Check the equipment:")
