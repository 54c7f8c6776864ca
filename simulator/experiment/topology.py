"""The topology: devices as the nodes of a networkx graph."""

from itertools import pairwise

import networkx as nx

from simulator.experiment.plan import Plan


def topology(plan: Plan) -> nx.MultiDiGraph:
    """An edge is a particle's flight from one device to the next, or a result that one device reads from another."""
    graph = nx.MultiDiGraph()
    for step in plan.steps:
        apparatus = step.apparatus
        if step.visit == 0:
            visits = len(plan.visits[apparatus.name])
            graph.add_node(apparatus.name, kind=apparatus.device.kind, particles=apparatus.particles, visits=visits)
    for particle, route in sorted(plan.routes.items()):
        legs = dict.fromkeys((start, end, flight) for (_, start), (flight, end) in pairwise(route.stops()))
        for start, end, flight in legs:
            graph.add_edge(start, end, kind="flight", particle=particle, flight=flight)
    for start, end in dict.fromkeys((name, step.apparatus.name) for step in plan.steps for name in step.awaits):
        graph.add_edge(start, end, kind="result")
    return graph
