"""Scenarios, the files they come from, and the results of running them."""
