"""The steps of one trial: their graph, their times and their order."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import networkx as nx

from simulator.clocks.dials import dial
from simulator.errors import ScenarioError, at, listing
from simulator.experiment.apparatus import Apparatus
from simulator.experiment.devices import Stage
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.source import Emitter
from simulator.experiment.paths import Route
from simulator.language.binding import Binder, tree_of
from simulator.language.formulas import Formula, reads

A = TypeVar("A", bound=Apparatus, covariant=True)


@dataclass(eq=False, slots=True)
class Step(Generic[A]):
    """One visit of one device. `awaits` names the detectors that it reads, and `index` is its place in the order.

    Times count from the start of the trial.
    """

    apparatus: A
    visit: int
    label: str
    when: Formula | None = None
    choose: Formula | None = None
    awaits: tuple[str, ...] = ()
    start: int = 0
    end: int = 0
    index: int = 0

    def dial(self, draw: str = "") -> int:
        name = self.apparatus.name
        return dial(f"{name}.{draw}" if draw else name, self.visit)


def step_graph(visits: Mapping[str, list[Step]], routes: Mapping[str, Route], binder: Binder) -> nx.DiGraph:
    """Steps as nodes. An edge carries `flight`, the longest of the flights along it, or 0 for a result."""
    graph = nx.DiGraph()
    graph.add_nodes_from(step for steps in visits.values() for step in steps)
    flights: dict[tuple[Step, Step], int] = {}
    for route in routes.values():
        coming = {name: iter(visits[name]) for name in route.visits}
        previous = None
        for flight, name in route.stops():
            step = next(coming[name])
            if previous:
                flights[previous, step] = max(flight, flights.get((previous, step), 0))
            previous = step
    for steps in visits.values():
        for step, awaited in _bind_conditions(steps, binder):
            step.awaits += tuple(awaited)
            for name, visit in awaited.items():
                flights.setdefault((visits[name][visit], step), 0)
    graph.add_weighted_edges_from(((*edge, flight) for edge, flight in flights.items()), weight="flight")
    return graph


def _bind_conditions(steps: list[Step], binder: Binder) -> Iterable[tuple[Step, dict[str, int]]]:
    """Sets `when` and `choose`, and gives for each step the last visit of each device that it reads."""
    if not steps or not isinstance(device := steps[0].apparatus.device, Stage):
        return
    apparatus = steps[0].apparatus
    given = [("when", device.when), ("choose", getattr(device, "choose", None))]
    given += [("reads", f"clicked({name})") for name in device.reads()]
    for key, text in given:
        if text is None:
            continue
        with at(*apparatus.key, key):
            tree = tree_of(text)
            for step in steps:
                formula = (binder.condition if key == "when" else binder.formula)(tree, step.visit)
                if key == "choose" and isinstance(formula, float) and isinstance(apparatus, Meter):
                    apparatus.setting(formula)
                if key != "reads":
                    setattr(step, key, formula)
                yield step, {read.device: read.visit for read in sorted(reads(formula))}


def schedule(graph: nx.DiGraph) -> list[Step]:
    """Times every step, and puts them in order: of those that are ready, the least (end, device name, visit)."""
    try:
        for step in nx.topological_sort(graph):
            arrivals = (earlier.end + edge["flight"] for earlier, edge in graph.pred[step].items())
            step.start = step.apparatus.birth if isinstance(step.apparatus, Emitter) else max(arrivals)
            step.end = step.start + step.apparatus.duration
    except nx.NetworkXUnfeasible:
        raise _circle(graph) from None
    order = list(nx.lexicographical_topological_sort(graph, lambda step: (step.end, step.apparatus.name, step.visit)))
    for index, step in enumerate(order):
        step.index = index
    return order


def _circle(graph: nx.DiGraph) -> ScenarioError:
    steps = [step for step, _ in nx.find_cycle(graph)]
    if len(steps) == 1:
        return ScenarioError("this device waits for its own result. Read an earlier one.", steps[0].apparatus.key)
    labels = listing(step.label for step in [*steps, steps[0]]).replace(", ", " → ")
    return ScenarioError(
        f"these steps wait on each other in a circle: {labels}. "
        "Put shared devices in the same order on every path, and read only results that come earlier.",
        ("paths", steps[0].apparatus.particles[0]),
    )
