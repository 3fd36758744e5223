"""Tells the text formats apart."""

import re
from itertools import chain
from pathlib import Path

from pulsegate.formats.madrid import is_events, is_timeline, open_timeline, timeline_beside
from pulsegate.formats.recording import Recording
from pulsegate.formats.text.blocks import open_in_blocks
from pulsegate.formats.text.layout import find_layout
from pulsegate.formats.text.opening import open_lines, read_head
from pulsegate.formats.text.reader import TextRecording
from pulsegate.formats.text.table import Table
from pulsegate.formats.text.vendors import biopac
from pulsegate.formats.text.vendors.empatica import empatica_layout
from pulsegate.formats.text.vendors.labchart import open_labchart
from pulsegate.formats.text.vendors.openbci import open_openbci
from pulsegate.formats.text.vendors.opensignals import open_opensignals

_TITLE_LINES, _TITLE_LETTERS = 20, 200


def open_text_recording(path: Path, rate: float | None) -> Recording:
    with open_lines(path) as file:
        head = read_head(path, file)
        top = "".join(f"{line[:_TITLE_LETTERS].rstrip()}\n" for line in head[:_TITLE_LINES]).lower()
        if re.search(r"^\W*interval=", top, re.MULTILINE):
            return open_labchart(path, rate, chain(head, file))
        if is_events(top):
            return open_text_recording(timeline_beside(path), rate)
        if "openbci raw" in top:
            return open_openbci(path, rate, head, file)
        if period := biopac.PERIOD.search(top):
            layout = biopac.biopac_layout(path, head, period)
        else:
            layout = empatica_layout(path, head) or find_layout(path, head)
        lines = chain(head[layout.first_row :], file)
        if is_timeline(layout):
            return open_timeline(path, rate, layout, lines)
        if "opensignals" in top and "endofheader" in top:
            return open_opensignals(path, rate, head[: layout.first_row], Table(path, layout, lines).values)
        encoding = getattr(file, "encoding", "")  # a spreadsheet has none
        return open_in_blocks(path, rate, layout, encoding) or TextRecording(path, rate, layout, lines)
