"""What the devices' drivers, sources and emulators are built from."""
