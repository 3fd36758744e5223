"""`pulsegate export`."""

import re
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pulsegate.analysis.export.export import Export, gather, write_bids, write_csv, write_mat
from pulsegate.analysis.report.page import counted
from pulsegate.cli.flags import about, positive, refuse_to_overwrite
from pulsegate.formats.readers import recording_name
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.quantities import FREQUENCY

_FILES = {".edf": "edf", ".mat": "mat"}


def export_recording(
    file: Path, form: str | None, out: Path | None, channels: Sequence[str], subject: str, rate: str | None
) -> None:
    suffix = out.suffix.lower() if out else ""
    if form is None and suffix not in ("", ".csv", *_FILES):
        raise UserError(f"{out} ends in no format that can be written. Give --format csv, edf, mat or bids")
    form = form or _FILES.get(suffix, "csv")
    if not re.fullmatch(r"[A-Za-z0-9]+", subject := subject.removeprefix("sub-")):
        raise UserError(f"--subject: BIDS allows only letters and digits, not '{subject}'")
    name = recording_name(file)
    is_file = form in _FILES.values()
    out = out or Path(f"{name}.{form}" if is_file else f"{name}-{form}")
    if is_file and out.is_dir():
        out /= f"{name}.{form}"
    with about(file):
        export = gather(file, channels, positive("rate", FREQUENCY, rate) if rate else None)
        try:
            out.parent.mkdir(parents=True, exist_ok=True)
            if form != "bids":
                refuse_to_overwrite(out)
            # Made beside its place and then moved, so that a failure leaves nothing that looks whole.
            with _scratch_in(out.parent) as scratch:
                _move(_write(export, form, scratch / "export", subject, out), form)
        except OSError as error:
            raise UserError(f"can't write {out}: {error.strerror}. Choose another --out") from None
    print(f"Wrote {counted(len(export.channels), 'channel')} and {counted(len(export.events), 'event')} to {out}")


@contextmanager
def _scratch_in(folder: Path) -> Iterator[Path]:
    """Not `tempfile`'s, which is its owner's alone: on Windows a file keeps those rights when it is moved out."""
    scratch = folder / f".export-{secrets.token_hex(4)}"
    scratch.mkdir()
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _write(export: Export, form: str, draft: Path, subject: str, out: Path) -> dict[Path, Path]:
    """Where each file is to go."""
    if form != "csv":
        export = export.on_nominal_clock()
    if form == "edf":
        from pulsegate.analysis.export.edf import write_edf

        write_edf(export, draft)
    elif form == "mat":
        write_mat(export, draft)
    elif form == "bids":
        write_bids(export, draft, subject)
    else:
        write_csv(export, draft)
    if draft.is_file():
        return {draft: out}
    files = sorted(path for path in draft.rglob("*") if path.is_file())
    if form == "csv" and out.suffix.lower() == ".csv":  # the first table takes the name, and the others go beside it
        first = draft / f"{next(iter(export.groups()))}.csv"
        return {path: out if path == first else out.with_stem(f"{out.stem}-{path.stem}") for path in files}
    places = {path: out / path.relative_to(draft) for path in files}
    # A subject may join a data set, whose own description stays.
    return {path: to for path, to in places.items() if not (form == "bids" and path.parent == draft and to.exists())}


def _move(places: dict[Path, Path], form: str) -> None:
    if taken := next((to for to in places.values() if to.exists()), None):
        remedy = "--subject or --out" if form == "bids" else "--out"
        raise UserError(f"{taken} already exists, and nothing is overwritten. Choose another {remedy}")
    for path, to in places.items():
        to.parent.mkdir(parents=True, exist_ok=True)
        path.rename(to)
