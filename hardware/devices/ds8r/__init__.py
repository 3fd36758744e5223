"""The Digitimer DS8R, set over USB and triggered by another device."""
