"""Brings in another program's LSL stream."""

from pulsegate.nodes.acquisition.lsl.node import Lsl

__all__ = ["Lsl"]
