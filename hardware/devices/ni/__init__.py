"""NI-DAQmx cards: triggers from a counter, waveforms from an analogue output, and analogue input."""
