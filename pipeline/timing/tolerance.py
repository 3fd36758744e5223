"""By how much a sample's time may be in doubt before stimulation is held."""

TOLERANCE = 0.015
RATE_TOLERANCE = 0.1  # filters and detectors bear a rate that is off by less
_BY_SPECIES = {"dog": 0.0108, "rabbit": 0.0072, "rat": 0.0051, "mouse": 0.0036}  # 6 % of the shortest heartbeat


def tolerance_for(species: str) -> float:
    """A graph that only records may name any species. One that has no preset gets a human's."""
    return _BY_SPECIES.get(species, TOLERANCE)
