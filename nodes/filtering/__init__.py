"""Nodes that turn a signal into a cleaner one."""
