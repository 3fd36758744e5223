"""`Train` is written beside the stimulus that it describes, since devices' options use it too."""

from pulsegate.hardware.train import Train

__all__ = ["Train"]
