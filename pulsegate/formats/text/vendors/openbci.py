"""The text that the OpenBCI GUI writes."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from pulsegate.formats.recording import Marker, Recording, settle_rate
from pulsegate.formats.text.layout import find_layout
from pulsegate.formats.text.table import Table
from pulsegate.formats.text.vendors.counter import counted_pieces
from pulsegate.formats.tracks import LoadedRecording, Track, loaded

_ROW = re.compile(r"\W*\d")
_ZERO = re.compile(r"[-+]?0*([.,]0*)?")
_FEWEST_ZEROS = 5  # the index, and the four channels of the smallest board


def open_openbci(path: Path, rate: float | None, head: list[str], rest: Iterator[str]) -> Recording:
    head = _without_zero_row(head)
    layout = find_layout(path, head)
    values = Table(path, layout, chain(head[layout.first_row :], rest)).values
    top = "".join(head[: layout.first_row]).lower()
    own_rate = settle_rate(path, layout.rate, rate)
    labels = [column.label for column in layout.columns]
    if not any(label.lower().startswith("exg") for label in labels):  # older versions write no row of names
        stated = re.search(r"number of channels\W*(\d+)", top)
        numbers = [i for i, column in enumerate(layout.columns) if column.kind == "number"]
        count = int(stated[1]) if stated else max(n for n in (0, 4, 8, 16) if n < len(numbers))
        labels = ["Sample Index", *(f"EXG Channel {i}" for i in range(count)), *(f"Aux {i}" for i in range(3))]
    values = values[~np.isnan(values).all(axis=1)]
    pieces, fetch = counted_pieces(path, values[:, 0]), loaded(values)
    tracks, markers = [], []
    for column, label in enumerate(labels[: values.shape[1]]):
        word = label.lower().partition(" ")[0]
        if word == "marker":
            rows = np.flatnonzero(np.nan_to_num(values[:, column]))
            times = (pieces.position(rows) / own_rate).tolist()
            markers += [Marker(t, f"{v:g}", channel=label) for t, v in zip(times, values[rows, column], strict=True)]
        elif word not in ("", "sample", "not", "other", "timestamp") and layout.columns[column].kind == "number":
            tracks.append(Track(label, {"exg": "µV", "accel": "g"}.get(word, ""), own_rate, pieces, fetch, column))
    return LoadedRecording(path, tracks, rate, markers)


def _without_zero_row(head: list[str]) -> list[str]:
    """The GUI may write its empty buffer ahead of the first sample. A blank line keeps the others' numbers."""
    first = next((i for i, line in enumerate(head) if _ROW.match(line)), 0)
    cells = re.split(r"[,;\t]", head[first])[:_FEWEST_ZEROS]
    is_zeros = len(cells) > 1 and all(_ZERO.fullmatch(cell.strip('" \n')) for cell in cells)
    return [*head[:first], "\n", *head[first + 1 :]] if is_zeros else head
