"""From a circuit's text to its statements."""
