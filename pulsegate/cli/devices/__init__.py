"""The commands that talk to devices outside a run."""
