"""The command that fits a decoder."""

import typer

app = typer.Typer()
