"""Checks that belong to a run, since loading a scenario cannot make them."""
