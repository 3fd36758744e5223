"""Sanworks Pulse Pal 2, into an isolator or as a trigger."""
