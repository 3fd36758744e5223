"""BITalino (r)evolution, as a source."""
