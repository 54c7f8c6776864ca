"""Ticks, dials and the pseudo-random clocks χ."""
