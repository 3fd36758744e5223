"""The commands that talk to devices outside a run."""

import typer

app = typer.Typer()
