"""The node that drives a stimulator, and its guards."""
