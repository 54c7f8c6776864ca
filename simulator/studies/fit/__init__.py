"""Fits a scenario to data: the likelihood at any parameters, its top, the errors, and the test of the hidden phases."""
