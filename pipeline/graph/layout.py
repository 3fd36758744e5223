"""Places a graph's nodes on a grid, for whatever draws it."""

from collections import Counter
from collections.abc import Mapping, Sequence


def grid_places(feeders: Mapping[str, Sequence[str]]) -> dict[str, tuple[int, int]]:
    """Each node's column and row. `feeders` lists the nodes upstream first; an edge from a later one is feedback."""
    columns: dict[str, int] = {}
    for name, sources in feeders.items():
        columns[name] = max((columns[source] + 1 for source in sources if source in columns), default=0)
    for name in reversed(columns):  # each moves up to the first node that it feeds, which shortens the edges
        fed = [columns[other] for other in feeders if name in feeders[other] and columns[other] > columns[name]]
        columns[name] = min(fed, default=columns[name] + 1) - 1
    filled: Counter[int] = Counter()
    places = {}
    for name, column in columns.items():
        places[name] = column, filled[column]
        filled[column] += 1
    return places
