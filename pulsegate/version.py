"""The release number. Both machines of a run must have the same."""

__version__ = "0.1.0"
