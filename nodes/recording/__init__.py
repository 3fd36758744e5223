"""The node that stores a run."""
