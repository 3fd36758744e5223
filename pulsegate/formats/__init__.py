"""Streams at rest: readers of recordings and the XDF writer."""
