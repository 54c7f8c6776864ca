"""From a plan to a finished run: the choice of engine, chunks, workers, clusters and resuming."""
