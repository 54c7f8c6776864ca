"""The report's figures, as matplotlib calls. Each draws on `ax`, or on a new pyplot figure, and returns the figure."""

from simulator.views.figures import convergence, histogram, raster, statistics, sweep, timeline, topology

__all__ = ["convergence", "histogram", "raster", "statistics", "sweep", "timeline", "topology"]
