"""The commands that open a window."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


class Network(StrEnum):
    machine = "machine"
    lab = "lab"


@app.command()
def view(
    file: Annotated[Path | None, typer.Argument(help="A run's folder or a recording. Without it, a live run.")] = None,
    which: Annotated[
        str | None, typer.Option("--run", metavar="RUN", help="If several are live: its id, graph name or folder.")
    ] = None,
    network: Annotated[Network, typer.Option(help="'lab' looks for runs on other machines too.")] = Network.machine,
    peers: Annotated[
        list[str] | None, typer.Option("--peer", metavar="HOST", help="Look for runs on this machine. May be repeated.")
    ] = None,
    rate: Annotated[str | None, typer.Option(help="For a file that doesn't state it, as in 1000Hz.")] = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="Where in a recording to start, as in 90s.")] = None,
    screenshot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a .png or .jpg instead of opening a window.")
    ] = None,
) -> None:
    """Open the console on a live run, or scroll through a finished run or any recording."""
    from pulsegate.cli import viewing
    from pulsegate.pipeline.errors import UserError

    if file is None:
        if rate or at:
            raise UserError(f"{'--rate' if rate else '--at'} is for a recording. Name one, or leave it out")
        viewing.view_live(which, network.value, peers or [], screenshot)
    elif which or peers or network != Network.machine:
        raise UserError("--run, --network and --peer are for a live run. Leave them out, or the file")
    else:
        viewing.view_file(file, rate, at, screenshot)
