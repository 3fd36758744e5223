"""Watches the heart's rhythm for the stimulator. docs/heart.md gives the rules."""
