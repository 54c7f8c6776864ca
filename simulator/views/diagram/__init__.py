"""Diagrams: the wires and devices of an experiment, and the phases of one trial as gauges."""
