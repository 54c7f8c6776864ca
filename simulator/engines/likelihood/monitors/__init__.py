"""The layers of monitors."""
