"""Nodes that find events in signals."""
