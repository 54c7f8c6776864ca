"""The steps of one trial: their graph, their times and their order."""

from collections.abc import Mapping, Sequence
from functools import partial

import networkx as nx
import numpy as np

from simulator.errors import Key, ScenarioError, listing, quote
from simulator.experiment.steps import Step
from simulator.experiment.timing.conditions import bind_conditions
from simulator.experiment.timing.frontier import Frontier
from simulator.experiment.timing.loops import PathWalk
from simulator.experiment.timing.paths import Route
from simulator.experiment.timing.precedence import Precedence
from simulator.language.binding import Binder
from simulator.language.formulas import Apply, Formula, Read, is_small, parts, reads


def step_graph(
    visits: Mapping[str, list[Step]], routes: Mapping[str, Route], binder: Binder, hosts: Mapping[str, str]
) -> nx.DiGraph:
    """Steps as nodes. An edge carries `flight`, the longest of the flights along it, or 0 for a result.

    One that a loop's condition makes also carries `until`, the key of that condition. `hosts` gives the device
    that each watch follows, for which a reader of that watch waits.
    """
    graph = nx.DiGraph()
    graph.add_nodes_from(
        step
        for name in dict.fromkeys(name for route in routes.values() for name in route.visits)
        for step in visits[name]
    )
    graph.add_nodes_from(step for steps in visits.values() for step in steps if step.apparatus.is_draw)
    # How many visits each watch has for one of the device that it follows.
    samples = {name: len(visits[name]) // max(1, len(visits[host])) for name, host in hosts.items()}
    order = Precedence(routes, hosts, samples)
    flights: dict[tuple[Step, Step], int] = {}
    untils: dict[tuple[Step, Step], Key] = {}

    # The first path on which each step was met, and how far along.
    places: dict[Step, tuple[str, int]] = {}

    frontier = Frontier(lambda read: places.get(visits[read.device][read.visit]))
    has_draws = any(steps[0].apparatus.is_draw for steps in visits.values() if steps)

    def wait(step: Step, formula: Formula, awaited: set[Apply], until: Key = ()) -> None:
        # A device with one visit has no earlier one that has waited for most of a long formula.
        is_alone = not (until or has_draws) and len(visits[step.apparatus.name]) == 1
        found = sorted(frontier.reads(formula) if is_alone else _new_reads(formula, awaited))
        latest = {read.device: read.visit for read in found}
        # The values of a draw lie on no path, so none stands for the earlier ones.
        for draw in (visits[it.device][it.visit] for it in found if visits[it.device][0].apparatus.is_draw):
            flights.setdefault((draw, step), 0)
        step.awaits += tuple(hosts.get(name, name) for name in latest)
        step.watches_read += tuple(it for it in latest.items() if it[0] in hosts)
        sources = [visits[hosts.get(name, name)][visit // samples.get(name, 1)] for name, visit in latest.items()]
        for source in sources if until else _last_on_each_path(sources, places):
            flights.setdefault((source, step), 0)
            if until:
                untils[source, step] = until

    for particle, route in routes.items():
        coming = {name: iter(visits[name]) for name in route.visits}
        previous, awaited = None, set[Apply]()
        for flight, name, guards, conditions in PathWalk(binder, partial(order.places, particle)).stops(route):
            step = next(coming[name])
            step.guards += guards
            places.setdefault(step, (particle, len(places)))
            if previous:
                flights[previous, step] = max(flight, flights.get((previous, step), 0))
            for condition, key in conditions:
                wait(step, condition, awaited, key)
            previous = step
    for steps in visits.values():
        awaited = set()
        for step, formula in bind_conditions(steps, binder, order):
            wait(step, formula, awaited)
    graph.add_weighted_edges_from(((*edge, flight) for edge, flight in flights.items()), weight="flight")
    nx.set_edge_attributes(graph, untils, "until")
    return graph


def _last_on_each_path(steps: list[Step], places: Mapping[Step, tuple[str, int]]) -> list[Step]:
    """The others come before these anyway. An edge from each would make a written-out loop cost its length squared."""
    last = {places[step][0]: step for step in sorted(filter(places.__contains__, steps), key=places.__getitem__)}
    return [step for step in steps if step not in places or last[places[step][0]] is step]


def _new_reads(formula: Formula, awaited: set[Apply]) -> list[Read]:
    """Of a long formula, those that no earlier step in line has waited for. Going through all again would be slow."""
    if is_small([formula], 64):
        return reads(formula)
    new = list(parts([formula], awaited))
    awaited.update(new)
    return [operand for part in new for operand in part.operands if isinstance(operand, Read)]


def schedule(graph: nx.DiGraph) -> list[Step]:
    """Times every step, and puts them in order: of those that are ready, the least (end, device name, visit).

    Draws come before all others.
    """
    try:
        incoming = dict(graph.reverse(copy=False).adjacency())
        for step in nx.topological_sort(graph):
            arrivals = (earlier.end + edge["flight"] for earlier, edge in incoming[step].items())
            step.start = max(arrivals, default=step.apparatus.birth)
            step.end = step.start + step.apparatus.duration
    except nx.NetworkXUnfeasible:
        raise _circle(graph) from None
    order = list(nx.lexicographical_topological_sort(graph, _rank))
    for index, step in enumerate(order):
        step.index = index
    return order


def _rank(step: Step) -> tuple[int, str, int]:
    return -1 if step.apparatus.is_draw else step.end, step.apparatus.name, step.visit


def time_watches(steps: Sequence[Step]) -> None:
    """A watch has the index of its step, and the time at which it reads the state."""
    for step in (it for it in steps if it.watches):
        shares = step.apparatus.sample_shares(np.array([watch.share or 1.0 for watch in step.watches]))
        for watch, share in zip(step.watches, shares.tolist(), strict=True):
            watch.start = watch.end = step.end - round((1 - share) * (step.end - step.start))
            watch.index = step.index


def _circle(graph: nx.DiGraph) -> ScenarioError:
    edges = nx.find_cycle(graph)
    steps = [step for step, _ in edges]
    for earlier, later in edges:
        if key := graph.edges[earlier, later].get("until"):
            return ScenarioError(
                f"this reads {quote(earlier.label)}, which comes later than the round. `until` can only read what is "
                "done by then. For all visits so far, write a slice, as in count(m[:visit + 1] == 1).",
                key,
            )
    if len(steps) == 1:
        return ScenarioError("this device waits for its own result. Read an earlier one.", steps[0].apparatus.key)
    labels = listing(step.label for step in [*steps, steps[0]]).replace(", ", " → ")
    return ScenarioError(
        f"these steps wait on each other in a circle: {labels}. "
        "Put shared devices in the same order on every path, and read only results that come earlier.",
        ("paths", steps[0].apparatus.particles[0]),
    )
