"""Watches the heart's rhythm for the stimulator. docs/safety.md gives the rules."""
