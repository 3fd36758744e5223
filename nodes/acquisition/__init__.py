"""Nodes that bring signals in."""
