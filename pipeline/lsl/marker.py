"""Publishes plain string markers, for an instrument that is triggered over LSL. They carry no signature."""

import pylsl


class MarkerOutlet:
    def __init__(self, name: str) -> None:
        # The source_id is the same in every run, so that the instrument's program finds the next one by itself.
        info = pylsl.StreamInfo(name, "Markers", 1, pylsl.IRREGULAR_RATE, "string", f"pulsegate-trigger-{name}")
        self._outlet = pylsl.StreamOutlet(info, max_buffered=1)

    @property
    def is_heard(self) -> bool:
        return bool(self._outlet.have_consumers())

    def push(self, marker: str) -> None:
        self._outlet.push_sample([marker])
