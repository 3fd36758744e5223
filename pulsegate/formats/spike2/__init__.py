"""Spike2 files."""
