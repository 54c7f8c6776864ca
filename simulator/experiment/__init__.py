"""Devices and paths, and the checked plan that the engines run."""
