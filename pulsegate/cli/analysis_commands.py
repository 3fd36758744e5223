"""The commands for after the experiment."""

import typer

app = typer.Typer()
