"""Monitors: their keys, and the apparatus for jumps and for currents."""
