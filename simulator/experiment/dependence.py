"""How detectors link trials: through dead time, and through dark clicks that two windows share."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from simulator.experiment.apparatus import Meter
from simulator.experiment.schedule import Step

# A block of trials is this many times as long as one click's influence, so that blocks are nearly independent.
BLOCK_LENGTHS = 16


class Dependence:
    """`dead` are the detectors whose dead time can hide a click. `block` trials make one independent unit."""

    def __init__(
        self, detectors: Mapping[str, Meter], visits: Mapping[str, list[Step]], steps: Sequence[Step], period: int
    ) -> None:
        self.dead: list[Meter] = []
        self.sharing_within_trial: list[Meter] = []
        reach = 0
        for name, meter in detectors.items():
            sheet = meter.sheet
            if not visits[name] or not (sheet.dead_time or sheet.dark_rate):
                continue
            ends = [step.end for step in visits[name]]
            in_period = sorted(end % period for end in ends)
            closest = min(b - a for a, b in pairwise([*in_period, in_period[0] + period]))
            memory = sheet.dead_time + (sheet.window if sheet.dark_rate else 0)
            if sheet.dead_time > (0 if sheet.dark_rate else closest):
                self.dead.append(meter)
            if sheet.dark_rate and any(b - a < sheet.window for a, b in pairwise(ends)):
                self.sharing_within_trial.append(meter)
            if meter in self.dead or memory > closest:
                reach = max(reach, memory + ends[-1] - ends[0])
        self.block = BLOCK_LENGTHS * (1 + reach // period) if reach else 1
        names = {meter.name for meter in self.dead}
        self.feeds_forward = bool(names) and any(not names.isdisjoint(step.awaits) for step in steps)
