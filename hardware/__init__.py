"""The stimulus description and the host side of each device. Knows nothing of graphs or LSL."""
