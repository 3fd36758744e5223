"""The reference board: the host's side of its firmware, and in README.md how to build it."""
