"""`pulsegate doctor`."""
