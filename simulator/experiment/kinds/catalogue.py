"""The list of kinds, by their section in a file."""

from simulator.errors import ScenarioError, quote
from simulator.experiment.kinds.channel import CHANNEL
from simulator.experiment.kinds.detector import DETECTOR
from simulator.experiment.kinds.gate import GATE
from simulator.experiment.kinds.monitors.monitor import MONITOR
from simulator.experiment.kinds.source import SOURCE
from simulator.experiment.kinds.watch import WATCH
from simulator.experiment.reader import Kind

KINDS: dict[str, Kind] = {
    "sources": SOURCE,
    "gates": GATE,
    "channels": CHANNEL,
    "detectors": DETECTOR,
    "watches": WATCH,
    "monitors": MONITOR,
}


def kind_of(device: object) -> Kind:
    for kind in KINDS.values():
        if isinstance(device, kind.declared):
            return kind
    *others, last = (kind.declared.__name__ for kind in KINDS.values())
    raise ScenarioError(f"expected a {', '.join(others)} or {last}, found {quote(device)}.")
