"""Streams over Lab Streaming Layer."""
