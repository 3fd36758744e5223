"""The host's side of devices that labs already own: for each a codec, an emulator and, to stimulate, a driver."""
