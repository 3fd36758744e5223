"""The firmware's C sources, shipped so that the virtual board can be built on first use."""
