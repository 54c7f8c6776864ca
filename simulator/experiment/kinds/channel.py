"""Channels."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from simulator.clocks.ticks import PER_SECOND
from simulator.errors import ScenarioError, at, warn
from simulator.experiment.devices import ARRAY, Stage, key
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.reactions import reacting
from simulator.experiment.reader import DeviceReader, Kind
from simulator.language.constant.values import Noise
from simulator.quantum import standard, validity
from simulator.quantum.instruments import Kraus

PRESETS = "depolarize(p), dephase(p), damp(p), bitflip(p), relax(T1, T2) or reset()"


@dataclass(eq=False, kw_only=True)
class Channel(Stage):
    """Noise: a measurement whose outcome is not recorded."""

    kraus: object = key(ARRAY, f"A list of operators, or {PRESETS}.", required=True)

    kind = "channel"


class UnreadMeter(Meter):
    """The apparatus of a channel."""

    recorded = False


def _build(reader: DeviceReader[Channel]) -> Meter:
    duration = reader.duration()
    with at(reader.main_key(CHANNEL.main_keys)):
        value = reader.value(reader.device.kraus)
        if isinstance(preset := value.content, Noise):
            seconds = (*preset.arguments[2:], duration / PER_SECOND)[0]
            operators = standard.noise(preset.name, preset.arguments[:2], reader.dimension, seconds)
            reader.afford(operators)
            if preset.name == "relax" and len(preset.arguments) == 2 and reader.device.duration is None:
                warn("the channel has no `duration`, so nothing relaxes.")
        elif value.rank == 3:
            operators = validity.complete(np.array([reader.operator(each) for each in value.array]), value.precision)
        else:
            raise ScenarioError(f"expected a list of operators, or {PRESETS}, found {value.describe()}.")
    instrument = Kraus([(float(position),) for position in range(len(operators))], operators)
    return UnreadMeter(reader.device, reader.particles, duration, [instrument])


CHANNEL: Kind[Channel] = Kind(
    Channel, "Devices that add noise.", ("kraus",), partial(reacting, keys=["kraus"], build=_build)
)
