"""From paths to the steps of one trial, with their conditions, times and order."""
