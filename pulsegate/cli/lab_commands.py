"""The commands that look at the lab's network and machine."""

from enum import StrEnum
from typing import Annotated

import typer

app = typer.Typer()


class Network(StrEnum):
    machine = "machine"
    lab = "lab"


Where = Annotated[Network, typer.Option(help="'lab' searches the local network by multicast, not only this machine.")]
Peers = Annotated[
    list[str] | None, typer.Option("--peer", metavar="HOST", help="Also ask this machine directly. May be repeated.")
]
Wait = Annotated[str, typer.Option(metavar="TIME", help="How long to listen for streams.")]


@app.command()
def streams(
    network: Where = Network.machine,
    peers: Peers = None,
    wait: Wait = "1s",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """List the LSL streams that a graph could take."""
    from pulsegate.cli.stream_list import Search, print_streams

    print_streams(Search.from_flags(network.value, peers or [], wait), as_json)


@app.command()
def doctor(network: Where = Network.machine, peers: Peers = None, wait: Wait = "1s") -> None:
    """Check LSL, clocks, timers, power saving, Qt, serial ports and Bluetooth. Exits 1 if a check fails."""
    from pulsegate.cli.doctor.checkup import print_checkup
    from pulsegate.cli.stream_list import Search

    if not print_checkup(Search.from_flags(network.value, peers or [], wait)):
        raise typer.Exit(1)
