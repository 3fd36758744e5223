"""Senders as apps and devices really are, against the `lsl` source: `python -m benchmarks.streams`."""
