"""The command that fits a decoder."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()

Several = list[str] | None


@app.command()
def train(
    recordings: Annotated[list[Path], typer.Argument(metavar="RECORDING...", help="Files, or the folders of runs.")],
    labels: Annotated[
        list[str],
        typer.Option(
            metavar="NAME|CSV",
            help="A channel of numbers, a channel of markers, or a CSV file with the columns start, end and state."
            " Give one for all recordings, or one for each.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="JSON", help="Where to write the model.")],
    channel: Annotated[Several, typer.Option(help="The nerve's channel, by name or number. May be repeated.")] = None,
    state: Annotated[
        Several,
        typer.Option(
            metavar="LABEL=NAME", help="Name a label, as in 0=rest; other=NAME names the rest. May be repeated."
        ),
    ] = None,
    band: Annotated[Several, typer.Option(metavar="LOW-HIGH", help="By default 800Hz-2200Hz. May be repeated.")] = None,
    window: Annotated[str, typer.Option(metavar="TIME", help="How much signal a decision rests on.")] = "180ms",
    step: Annotated[str, typer.Option(metavar="TIME", help="From one decision to the next.")] = "20ms",
    held_out: Annotated[str, typer.Option(metavar="SHARE", help="The end of each recording that only tests.")] = "40%",
    rate: Annotated[str | None, typer.Option(help="For a file that doesn't state it, as in 20kHz.")] = None,
) -> None:
    """Fit a decoder of nerve states to labelled recordings, and test it on their ends."""
    from pulsegate.analysis.training.fit import describe, save, train_decoder
    from pulsegate.analysis.training.options import read_options
    from pulsegate.cli.terminal import make_console, showing_messages

    options = read_options(
        recordings, labels, out, channel or [], state or [], band or [], window, step, held_out, rate
    )
    with showing_messages(make_console()):
        model = train_decoder(options)
    save(model, out)
    print(f"{describe(model)}\nThe model is in {out}")
