"""Phasestamp: a deterministic discrete-event simulator of chained quantum measurements.

The names here and in `simulator.paper` and `simulator.plot` are the whole public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

from simulator.version import __version__ as __version__

if TYPE_CHECKING:
    from simulator import paper as paper
    from simulator import plot as plot
    from simulator.clocks.clock import Clock, Philox, Sine, WeightedClock
    from simulator.errors import ScenarioError, ScenarioWarning
    from simulator.experiment.devices import Visit
    from simulator.experiment.kinds.channel import Channel
    from simulator.experiment.kinds.detector import Detector
    from simulator.experiment.kinds.gate import Gate
    from simulator.experiment.kinds.monitors.monitor import Monitor
    from simulator.experiment.kinds.source import Source
    from simulator.experiment.kinds.watch import Watch
    from simulator.scenario.fit import fit
    from simulator.scenario.front import Result, Scenario, load, open_result
    from simulator.scenario.studies import audit, compare, explain, optimize, sweep

__all__ = [
    "Channel", "Clock", "Detector", "Gate", "Monitor", "Philox", "Result", "Scenario", "ScenarioError",
    "ScenarioWarning", "Sine", "Source", "Visit", "Watch", "WeightedClock", "audit", "compare", "explain", "fit",
    "load", "open_result", "optimize", "sweep",
]  # fmt: skip

# Each name is imported when it is first used, so that `simulate --help` need not load NumPy.
_HOMES = {
    **dict.fromkeys(("Clock", "Philox", "Sine", "WeightedClock"), "clocks.clock"),
    **dict.fromkeys(("ScenarioError", "ScenarioWarning"), "errors"),
    **{name: f"experiment.kinds.{name.lower()}" for name in ("Channel", "Detector", "Gate", "Source", "Watch")},
    "Monitor": "experiment.kinds.monitors.monitor",
    **dict.fromkeys(("Result", "Scenario", "load", "open_result"), "scenario.front"),
    **dict.fromkeys(("audit", "compare", "explain", "optimize", "sweep"), "scenario.studies"),
    "fit": "scenario.fit",
    "Visit": "experiment.devices",
}


def __getattr__(name: str) -> Any:
    if name in ("paper", "plot"):
        return importlib.import_module(f"simulator.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'simulator' has no attribute {name!r}")
    return getattr(importlib.import_module(f"simulator.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "paper", "plot", "__version__"]
