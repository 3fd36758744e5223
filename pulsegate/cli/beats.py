"""`pulsegate beats`: the `file` node and a detector, joined directly."""

from pathlib import Path

from pydantic import ValidationError

from pulsegate.cli.terminal import make_console, showing_messages
from pulsegate.nodes import BUILT_IN
from pulsegate.nodes.acquisition.file import File
from pulsegate.nodes.recording.tables import BEAT_COLUMNS, Table, beat_row
from pulsegate.pipeline.errors import SettingError, UserError
from pulsegate.pipeline.graph.catalogue import load_class
from pulsegate.pipeline.host import Host
from pulsegate.pipeline.node import Context
from pulsegate.pipeline.streams import Chunk, Event, Stream

_DETECTORS = {"ecg": "qrs", "ppg": "pulse"}


def write_beats(file: Path, out: Path, channel: str | None, rate: str | None, species: str, signal: str) -> None:
    if out.resolve() == file.resolve():
        raise UserError("--out is the recording itself. Choose another file")
    try:
        with showing_messages(make_console()):
            beats = _detect(file, channel, rate, species, signal)
    except ValidationError as error:
        problem = error.errors()[0]
        raise UserError(f"--{problem['loc'][0]}: {problem['msg'].removeprefix('Value error, ')}") from None
    except SettingError as error:
        flag = f" (--{error.key})" if error.key in ("channel", "rate", "species") else ""
        raise UserError(
            f"{error.message}{flag}" if file.name in error.message else f"{file}: {error.message}{flag}"
        ) from None
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        table = Table(out, BEAT_COLUMNS, mode="w")
        table.write(map(beat_row, beats))
        table.close()
    except OSError as error:
        raise UserError(f"can't write {out}: {error.strerror}. Choose another --out") from None
    print(f"{len(beats)} beats written to {out}")


def _detect(file: Path, channel: str | None, rate: str | None, species: str, signal: str) -> list[Event]:
    beats: list[Event] = []

    def keep(port: str, chunk: Chunk) -> None:
        if isinstance(chunk, Event) and chunk.kind == "beat":
            beats.append(chunk)

    node = load_class(BUILT_IN[_DETECTORS[signal]])(species=species)
    reader = File(path=file, channel=channel, rate=rate, type=signal.upper(), block="10 s")
    source = Host(reader, Context(name="source"), lambda port, chunk: detector.deliver(port, chunk, 0.0))
    source.describe()
    stream = Stream("source", "source", "signal", spec=source.specs["signal"])
    detector = Host(node, Context(name="beats", inputs={"signal": stream}), keep)
    detector.describe()
    source.open()
    detector.open()
    while reader.wake_at is not None:
        source.fire_timer(reader.wake_at)
    return beats
