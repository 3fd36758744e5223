"""`pulsegate beats`: the `file` node and a detector, joined directly."""

from contextlib import suppress
from pathlib import Path
from typing import cast

from pydantic import ValidationError

from pulsegate.analysis.credibility import believed
from pulsegate.analysis.rhythm import rhythm_of
from pulsegate.cli.flags import blaming_flags, positive
from pulsegate.cli.terminal import make_console, showing_messages
from pulsegate.formats.readers import RUN_RECORDING, open_recording
from pulsegate.formats.recording import Recording
from pulsegate.nodes import BUILT_IN
from pulsegate.nodes.acquisition.file import File
from pulsegate.nodes.recording.tables import BEAT_COLUMNS, Table, beat_row
from pulsegate.nodes.species import Species
from pulsegate.pipeline.caller import NodeCaller
from pulsegate.pipeline.channels import heart_signal, pick_channel
from pulsegate.pipeline.errors import SettingError, UserError
from pulsegate.pipeline.graph.catalogue import load_class
from pulsegate.pipeline.node import Context
from pulsegate.pipeline.quantities import FREQUENCY
from pulsegate.pipeline.streams import Chunk, Event, Stream

_DETECTORS = {"ECG": "qrs", "PPG": "pulse"}


def write_beats(file: Path, out: Path, channel: str | None, rate: str | None, species: str, signal: str | None) -> None:
    if out.resolve() == file.resolve():
        raise UserError("--out is the recording itself. Choose another file")
    if out.is_file() and out.stat().st_size and not _holds_beats(out):
        raise UserError(f"{out} holds something that this command didn't write. Choose another --out")
    try:
        with blaming_flags(file), showing_messages(make_console()):
            beats = _detect(file, channel, rate, species, signal)
    except ValidationError as error:
        problem = error.errors()[0]
        raise UserError(f"--{problem['loc'][0]}: {problem['msg'].removeprefix('Value error, ')}") from None
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        table = Table(out, BEAT_COLUMNS, mode="w")
        table.write(map(beat_row, beats))
        table.close()
    except OSError as error:
        raise UserError(f"can't write {out}: {error.strerror}. Choose another --out") from None
    print(f"{len(beats)} beats written to {out}")


def _holds_beats(path: Path) -> bool:
    """An earlier table of beats may be replaced, unless it is a run's."""
    with path.open("rb") as file:
        return file.read(17) == b"time_s,detected_s" and not (path.parent / RUN_RECORDING).exists()


def _detect(file: Path, channel: str | None, rate: str | None, species: str, signal: str | None) -> list[Event]:
    beats: list[Event] = []

    def keep(port: str, chunk: Chunk) -> None:
        if isinstance(chunk, Event) and chunk.kind == "beat":
            beats.append(chunk)

    def pass_on(port: str, chunk: Chunk) -> None:
        if port == "signal":
            detector.deliver(port, chunk, 0.0)

    recording = open_recording(file, positive("rate", FREQUENCY, rate) if rate else None)
    kind = signal.upper() if signal else _kind_of(recording, channel)
    node = load_class(BUILT_IN[_DETECTORS[kind]])(species=species)
    reader = File(path=file, channel=channel, type=kind, block="10 s")
    reader.recording = recording
    source = NodeCaller(reader, Context(name="source"), pass_on)
    source.describe()
    stream = Stream("source", "source", "signal", spec=source.specs["signal"])
    detector = NodeCaller(node, Context(name="beats", inputs={"signal": stream}), keep)
    detector.describe()
    source.open()
    detector.open()
    while reader.wake_at is not None:
        source.fire_timer(reader.wake_at)
    index = next((i for i in reader.picked if recording.channels[i].type == kind), reader.picked[0])
    believed(rhythm_of(beats, cast(Species, species)), recording, index, kind)  # for its warnings
    return beats


def _kind_of(recording: Recording, wanted: str | None) -> str:
    """By the type of the channel that is named, or else of all."""
    channels = list(recording.channels)
    if wanted is not None:
        with suppress(SettingError):  # the `file` node knows more ways to name one
            channels = [channels[pick_channel(channels, wanted)]]
    return heart_signal(channels)
