"""A table of events with a row for each: BIDS' events.tsv, a run's stimuli.csv, or one that a lab has typed."""

import math
import re
from pathlib import Path

from pulsegate.formats.recording import Marker, log, reading
from pulsegate.formats.text.cells import Dialect, from_code_page, is_comment, trim, warn_of_code_page
from pulsegate.formats.text.header import label_and_unit
from pulsegate.formats.text.opening import open_lines
from pulsegate.formats.text.times import SECONDS_PER_UNIT
from pulsegate.pipeline.errors import UserError

NAMELESS = "event"
_TIMED = re.compile(rf"(onset|duration)s?(?:(?: in |[\W_]+)(?:{'|'.join(SECONDS_PER_UNIT)}))?")
_VALUES = ("trial_type", "value", "condition")
_CHANNELS = ("source", "channel")


def read_events(path: Path) -> list[Marker]:
    """The columns are `onset` and perhaps `duration`, in seconds unless their names give a unit."""
    with reading(path), open_lines(path) as file:
        raw = [(number, line) for number, line in enumerate(file, 1) if trim(line) and not is_comment(line)]
    if (lines := [(number, from_code_page(line)) for number, line in raw]) != raw:
        warn_of_code_page(path)
    top = next((row for row, (_, line) in enumerate(lines) if re.search(r"(^|[\t;,])\W*onset", line.lower())), None)
    if top is None:
        raise UserError(f"{path} has no column called onset. Give it one, and one called duration, in seconds")
    delimiter = next((mark for mark in "\t;," if mark in lines[top][1]), "\t")
    titles = [label_and_unit(cell.lower(), "") for cell in Dialect(delimiter, ".").split(lines[top][1])]
    names = [found[1] if (found := _TIMED.fullmatch(title)) else title for title, _ in titles]
    units = {name: unit for name, (_, unit) in zip(names, titles, strict=True)}

    def seconds(row: dict[str, str], name: str, number: int) -> float:
        cell = row.get(name, "")
        value = Dialect(delimiter, "," if "," in cell and "." not in cell else ".").number(cell)
        if value is None:
            raise UserError(f"{path}, line {number}: the {name} '{cell[:40]}' is no number. Write it as in 12.5")
        return value * SECONDS_PER_UNIT.get(units.get(name, ""), 1.0)

    if "onset" not in names:
        raise UserError(f"{path}, line {lines[top][0]}: no column is called onset. Rename the one that holds them")
    markers = []
    for number, line in lines[top + 1 :]:
        row = {n: cell for n, cell in zip(names, Dialect(delimiter, ".").split(line), strict=False) if cell != "n/a"}
        onset, duration = seconds(row, "onset", number), seconds(row, "duration", number)
        value, channel = (next(filter(None, map(row.get, keys)), "") for keys in (_VALUES, _CHANNELS))
        if not math.isnan(onset):
            markers.append(Marker(onset, value or NAMELESS, 0.0 if math.isnan(duration) else duration, channel))
        elif any(row.values()):
            log.warning("%s: leaving out line %d, which has no onset", path, number)
    return markers
