"""Tells the state of an organ from its nerve."""

from pulsegate.nodes.detection.decoder.node import Decoder

__all__ = ["Decoder"]
