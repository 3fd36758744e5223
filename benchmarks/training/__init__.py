"""Scripts that train the detectors' networks."""
