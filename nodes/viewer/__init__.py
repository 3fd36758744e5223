"""The node that shows a run."""
