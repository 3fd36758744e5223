"""Spike2's event channels, which its own files and its MATLAB export share."""

from collections.abc import Iterator, Sequence

from pulsegate.formats.recording import Marker


def marker_code(code: int) -> str:
    """As Spike2 shows it: the key that was pressed, or else the number."""
    return chr(code) if 32 < code < 127 else str(code)


def level_markers(edges: Sequence[float], starts_low: bool, title: str) -> Iterator[Marker]:
    """One for each time that the level is high."""
    times = list(edges) if starts_low else [0.0, *edges]
    for index in range(0, len(times), 2):
        rise, fall = times[index], times[min(index + 1, len(times) - 1)]
        yield Marker(rise, title, fall - rise, title)
