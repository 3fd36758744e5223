"""Nodes that decide when to stimulate."""
