"""A causal filter."""

from pulsegate.nodes.filtering.filter.node import Filter

__all__ = ["Filter"]
