"""Byte links to devices, and the means to place a device's clock on the host's. They know no device's protocol."""
