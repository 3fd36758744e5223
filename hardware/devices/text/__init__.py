"""Any board that prints lines of numbers on a serial port."""
