"""What a measurement, a monitor, a watch or the electronics do to a block of trials."""
