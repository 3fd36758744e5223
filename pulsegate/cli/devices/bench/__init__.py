"""`pulsegate bench`: plays known trains into a resistor, and compares what a source saw with what was reported."""
