"""What a scenario needs for its records to have a likelihood, and for devices to act on the observer's state."""

from collections.abc import Mapping, Sequence

import networkx as nx

from simulator.errors import ScenarioError, at, listing, quote, warn
from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step


def check_has_likelihood(plan: Plan) -> None:
    """The observer's state needs the same, since it is the state given the record."""
    needs = "A likelihood and an observer's state need"
    for name, apparatus in plan.apparatus.items():
        if apparatus.device.adapts or name in plan.description.lacking:
            raise ScenarioError(f"this device decides in Python what it does. {needs} its operators.", apparatus.key)
    for meter in plan.detectors.values():
        if meter.electronics.dead_time:
            problem = f"dead time links each trial to earlier ones. {needs} independent trials, so leave it out."
            raise ScenarioError(problem, (*meter.key, "dead_time"))
        if meter.electronics.dark_rate and (plan.dependence.block > 1 or plan.dependence.sharing_within_trial):
            problem = f"windows overlap, so that visits share dark clicks. {needs} them apart: shorten the `window`."
            raise ScenarioError(problem, meter.key)


def link_distant_detectors(graph: nx.DiGraph, steps: Sequence[Step], recording: Mapping[str, object]) -> None:
    """A device that reads the observer's state hears from every earlier detector, and so gets an edge from each."""
    latest: dict[str, Step] = {}
    heard: dict[tuple[str, int], list[Step]] = {}
    for step in steps:
        latest.update({step.apparatus.name: step} if step.apparatus.name in recording else {})
        for watch in (it for it in step.watches if it.apparatus.is_observer):
            own = set(watch.apparatus.particles)
            heard[watch.apparatus.name, watch.visit] = [
                it for it in latest.values() if own.isdisjoint(it.apparatus.particles)
            ]
    distant: dict[tuple[str, str], tuple[Step, dict[str, None]]] = {}
    for step in steps if heard else ():
        for name, visit in step.watches_read:
            graph.add_edges_from(((it, step) for it in heard[name, visit] if not graph.has_edge(it, step)), flight=0)
            names = dict.fromkeys(it.apparatus.name for it in heard[name, visit])
            step.awaits += tuple(names)
            distant.setdefault((step.apparatus.name, name), (step, {}))[1].update(names)
    for (_, name), (step, names) in distant.items():
        with at(*step.apparatus.key):
            if names:
                warn(
                    f"this reads {quote(name)}, which knows the results of {listing(names)} on other paths. That is "
                    "classical communication, and it takes no time here."
                )
