"""What a live run asks of the operating system, in each system's own way."""
