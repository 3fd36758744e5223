"""The commands that look at the lab's network and machine."""

import typer

app = typer.Typer()
