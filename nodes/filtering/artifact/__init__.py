"""Takes stimulation artifacts out of a signal."""

from pulsegate.nodes.filtering.artifact.node import Artifact

__all__ = ["Artifact"]
