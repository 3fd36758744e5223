"""The `pulsegate` command."""
