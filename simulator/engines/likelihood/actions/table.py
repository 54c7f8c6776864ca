"""The action of each kind of device."""

from collections.abc import Callable

from simulator.engines.likelihood.actions import counting, currents, detectors, gates
from simulator.engines.likelihood.actions.context import (
    Mode,
    StepContext,
)
from simulator.engines.likelihood.branches import Branches
from simulator.engines.likelihood.layers import Layer
from simulator.engines.likelihood.stages import Stage
from simulator.experiment.apparatus import Apparatus
from simulator.experiment.kinds.channel import UnreadMeter
from simulator.experiment.kinds.draw import Randomiser
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.monitors.current_meter import CurrentMeter
from simulator.experiment.kinds.monitors.jump_meter import JumpMeter
from simulator.experiment.kinds.pointer import Pointer
from simulator.experiment.kinds.source import Emitter
from simulator.experiment.kinds.unitaries import EvolvingGate, FeedbackGate, FixedGate, RandomGate
from simulator.experiment.steps import Step

ACTIONS: dict[type[Apparatus], Callable[[StepContext, Stage, Step, Branches, Mode], tuple[Branches, Layer]]] = {
    Emitter: gates.emit,
    FixedGate: gates.turn,
    FeedbackGate: gates.turn,
    EvolvingGate: gates.turn,
    RandomGate: gates.turn,
    Randomiser: gates.draw,
    CurrentMeter: currents.listen,
    UnreadMeter: detectors.detect,
    Meter: detectors.detect,
    Pointer: detectors.point,
    JumpMeter: counting.count,
}
