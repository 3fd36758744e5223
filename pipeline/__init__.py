"""The node contract, the graph and the two runners. Knows nothing of physiology or devices."""
