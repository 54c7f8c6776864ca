"""The exact statistics of clicks, from the master equation."""
