"""The commands that open a window."""

import typer

app = typer.Typer()
