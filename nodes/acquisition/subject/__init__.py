"""A simulated subject."""

from pulsegate.nodes.acquisition.subject.node import Subject

__all__ = ["Subject"]
