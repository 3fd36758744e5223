"""Opens a recording with the reader for its format."""

import math
from importlib import import_module
from pathlib import Path

from pulsegate.formats.recording import Recording, reading
from pulsegate.pipeline.errors import SettingError, UserError, suggest

# Named rather than imported, so that no format waits for the libraries of another.
_WFDB = "wfdb:WfdbRecording"
_READERS = {
    ".hea": _WFDB,
    ".npy": "npy:NpyRecording",
    ".xdf": "xdf.reader:XdfRecording",
    **dict.fromkeys((".edf", ".bdf"), "edf:EdfRecording"),
    ".smr": "spike2.reader:Spike2Recording",
    ".mat": "mat.reader:MatRecording",
    ".acq": "acq:AcqRecording",
    **dict.fromkeys((".rhd", ".rhs"), "intan:IntanRecording"),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".tab", ".asc", ".dat", ".gz"), "text.formats:open_text_recording"),
}
_TO_EXPORT = {
    ".smrx": "Export it from Spike2 as .smr or .mat",
    ".adicht": "Export it from LabChart as text, EDF or .mat",
    **dict.fromkeys((".xls", ".xlsx", ".ods"), "Save the sheet as CSV"),
    **dict.fromkeys((".xdfz", ".zip"), "Unpack it first"),
}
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
        module, name = _READERS[path.suffix.lower()].split(":")
        recording: Recording = getattr(import_module(f"{__package__}.{module}"), name)(path, rate)
    return recording


def _file_to_open(path: Path) -> Path:
    """A WFDB record goes by its header, its signal file or its bare name, and a run by its folder."""
    suffix = path.suffix.lower()
    if path.name and not (suffix in _READERS and path.is_file()):
        header = path.with_name(path.name + ".hea")
        if header.is_file():
            return header
    if path.is_dir():
        for name in (RUN_RECORDING, "info.rhd", "info.rhs"):
            if (path / name).is_file():
                return _file_to_open(path / name)
        raise UserError(f"{path} is a folder that holds no {RUN_RECORDING}. Name a recording inside it")
    if not path.exists():
        siblings = [file.name for file in path.parent.glob("*") if file.suffix.lower() in _READERS]
        hint = suggest(path.name, siblings) if siblings else ""
        raise UserError(f"there is no file {path}. {hint if hint.startswith('Did') else 'Check the path.'}")
    if suffix in (".dat", ".mat") and path.with_suffix(".hea").is_file():
        return path.with_suffix(".hea")
    if suffix in _TO_EXPORT:
        raise UserError(f"{path} is in a format that can't be read. {_TO_EXPORT[suffix]}")
    if suffix not in _READERS:
        raise UserError(f"{path} is in no format that can be read. Its name must end in one of {', '.join(_READERS)}")
    if not path.stat().st_size:
        raise UserError(f"{path} is empty. Check that it was saved or copied completely")
    return path
