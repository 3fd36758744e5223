"""Opens a recording with the reader for its format."""

import math
import re
from importlib import import_module
from pathlib import Path

from pulsegate.formats.recording import Recording, reading
from pulsegate.pipeline.errors import SettingError, UserError, suggest

# Named rather than imported, so that no format waits for the libraries of another.
_TEXT = "text.formats:open_text_recording"
_READERS = {
    ".hea": "wfdb:WfdbRecording",
    ".npy": "npy:NpyRecording",
    ".xdf": "xdf.reader:XdfRecording",
    **dict.fromkeys((".edf", ".bdf"), "edf:EdfRecording"),
    ".smr": "spike2.reader:Spike2Recording",
    ".mat": "mat.reader:MatRecording",
    ".acq": "acq:AcqRecording",
    **dict.fromkeys((".rhd", ".rhs"), "intan:IntanRecording"),
    ".vhdr": "brainvision:BrainVisionRecording",
    ".abf": "abf:AbfRecording",
    ".oebin": "open_ephys:OpenEphysRecording",
    ".wav": "wav:WavRecording",
    **dict.fromkeys((".csv", ".tsv", ".txt", ".tab", ".asc", ".dat", ".gz", ".xlsx", ".xlsm"), _TEXT),
    **dict.fromkeys((".atf", ".lvm", ".ibi", ".rr"), _TEXT),
}
_BIDS = "bids:open_bids"
_BIDS_NAME = re.compile(r"(.*_)?(physio|stim)\.tsv(\.gz)?")
_TO_EXPORT = {
    ".smrx": "Export it from Spike2 as .smr or .mat",
    ".adicht": "Export it from LabChart as text, EDF or .mat",
    ".continuous": "It is Open Ephys' older format: record or convert it as binary",
    **dict.fromkeys((".xls", ".ods"), "Save the sheet as .xlsx or CSV"),
    **dict.fromkeys((".xdfz", ".zip"), "Unpack it first"),
}
_HEADERS = {".dat": (".hea", ".vhdr"), ".mat": (".hea",), ".eeg": (".vhdr",), ".vmrk": (".vhdr",)}
_OPEN_EPHYS = "structure.oebin"
_NESTED = (_OPEN_EPHYS, "*_physio.tsv.gz")  # recordings that lie some folders down
_DEEPEST = 4
RUN_RECORDING = "run.xdf"
SUFFIXES = tuple(_READERS)


def open_recording(path: Path, rate: float | None = None) -> Recording:
    """Read what a file says of its channels. `rate`, in Hz, is for files that don't state their own.

    Raises SettingError("rate", ...) if the rate is missing or contradicts the file, and UserError for the rest.
    """
    if rate is not None and not (math.isfinite(rate) and rate > 0):
        raise SettingError("rate", "must be above zero")
    with reading(path):
        path = _file_to_open(Path(path))
        module, name = _reader_of(path).split(":")
        recording: Recording = getattr(import_module(f"{__package__}.{module}"), name)(path, rate)
    return recording


def recording_name(path: Path) -> str:
    """For naming what is made from it."""
    path = path.resolve()
    if path.name == _OPEN_EPHYS:
        path = path.parent
    return path.name if path.is_dir() else Path(path.name.removesuffix(".gz")).stem


def is_table(path: Path) -> bool:
    """Whether it is a text file or a spreadsheet that needs no other file to be understood."""
    return path.is_file() and path.suffix.lower() in _READERS and _reader_of(path) == _TEXT and not _header_of(path)


def nested_recordings(folder: Path) -> list[Path]:
    """Those of an Open Ephys session or a BIDS data set."""
    patterns = ("*/" * depth + name for depth in range(_DEEPEST + 1) for name in _NESTED)
    return sorted(path for pattern in patterns for path in folder.glob(pattern) if not path.name.startswith("."))


def _reader_of(path: Path) -> str:
    is_bids = _BIDS_NAME.fullmatch(path.name) and ("-" in path.name or _sidecar_of(path).is_file())
    return _BIDS if is_bids else _READERS[path.suffix.lower()]


def _sidecar_of(path: Path) -> Path:
    return path.with_name(f"{path.name.partition('.')[0]}.json")


def _header_of(path: Path) -> Path | None:
    """The file by which a recording goes, if this is another of its files."""
    others = [path.with_suffix(suffix) for suffix in _HEADERS.get(path.suffix.lower(), ())]
    if path.name == "continuous.dat":
        others += [folder / _OPEN_EPHYS for folder in path.absolute().parents[2:3]]
    if path.suffix == ".json":
        others += [table for end in (".tsv.gz", ".tsv") if _BIDS_NAME.fullmatch((table := path.with_suffix(end)).name)]
    return next(filter(Path.is_file, others), None)


def _file_to_open(path: Path) -> Path:
    """A recording of several files goes by any of them, or by its folder; a WFDB record also by its bare name."""
    suffix = path.suffix.lower()
    if path.name and not (suffix in _READERS and path.is_file()):
        header = path.with_name(path.name + ".hea")
        if header.is_file():
            return header
    if path.is_dir():
        return _file_to_open(_recording_in(path))
    if not path.exists():
        siblings = [file.name for file in path.parent.glob("*") if file.suffix.lower() in _READERS]
        hint = suggest(path.name, siblings) if siblings else ""
        raise UserError(f"there is no file {path}. {hint if hint.startswith('Did') else 'Check the path.'}")
    if main := _header_of(path):
        return main
    if suffix in (".eeg", ".vmrk"):
        raise UserError(f"{path} needs its header {path.with_suffix('.vhdr').name}. Put it in the same folder")
    if suffix == ".json":
        raise UserError(f"{path} holds no samples. If it is a BIDS sidecar, name the _physio.tsv.gz that it describes")
    if suffix in _TO_EXPORT:
        raise UserError(f"{path} is in a format that can't be read. {_TO_EXPORT[suffix]}")
    if suffix not in _READERS:
        raise UserError(f"{path} is in no format that can be read. Its name must end in one of {', '.join(_READERS)}")
    if not path.stat().st_size:
        raise UserError(f"{path} is empty. Check that it was saved or copied completely")
    return path


def _recording_in(folder: Path) -> Path:
    for name in (RUN_RECORDING, "info.rhd", "info.rhs"):
        if (folder / name).is_file():
            return folder / name
    found = nested_recordings(folder)
    if not found:
        raise UserError(f"{folder} is a folder that holds no {RUN_RECORDING}. Name a recording inside it")
    if len(found) > 1:
        listing = ", ".join(map(str, found[:5])) + ", …" * (len(found) > 5)
        raise UserError(f"{folder} holds {len(found)} recordings. Name one of them: {listing}")
    return found[0]
