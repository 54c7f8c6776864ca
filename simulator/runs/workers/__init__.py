"""Where the chunks of a run are worked out: threads, processes or a cluster."""
