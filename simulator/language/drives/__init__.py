"""Expressions in the time `t`, turned into sums of fixed operators times functions."""
