"""What each kind of device does to the branches, and the layer that does the same to their states."""

import math
from collections.abc import Callable, Hashable, Sequence
from enum import Enum
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from simulator.clocks.ticks import PER_SECOND
from simulator.engines.exact.actions import stopped_key
from simulator.engines.exact.memory import recall
from simulator.engines.exact.monitors.counters import listing_counters
from simulator.engines.exact.pointers import grid_of
from simulator.engines.kernels.filter_kernels import Trains
from simulator.engines.likelihood import maps
from simulator.engines.likelihood.branches import LOG_CHANCE, SOURCE, Branches, distinct, spread
from simulator.engines.likelihood.kraus import KrausMaps
from simulator.engines.likelihood.layers import KrausLayer, Layer, Origins, Recipe
from simulator.engines.likelihood.maps import IDLE, MeterCase
from simulator.engines.likelihood.monitors import ClickLayer, CountLayer, NoClickEvolution, count_maps
from simulator.engines.likelihood.sample import NO_CLICKS, Sample, rank_table
from simulator.engines.likelihood.stages import Stage, Stages
from simulator.engines.likelihood.states import TooLarge
from simulator.errors import ScenarioError
from simulator.experiment.apparatus import Apparatus
from simulator.experiment.kinds.channel import UnreadMeter
from simulator.experiment.kinds.gate import FeedbackGate, FixedGate
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.monitor import JumpMeter
from simulator.experiment.kinds.pointer import Pointer
from simulator.experiment.kinds.source import Emitter
from simulator.experiment.steps import Step
from simulator.language.formulas import Formula
from simulator.language.operations import Numbers
from simulator.language.registers import NO_RESULT

MOST_BRANCHES = 2**23
# Keys in memory while a step is being made.
_SETTING, _PRESENT, _LUCKY = "setting", "present", "lucky"
_NO_CONTROLS = np.zeros((0, 1))


class Mode(Enum):
    """Which records a stage follows: those of the data, all that come before them in the order of ρ, or all."""

    SEEN, BELOW, ALL = range(3)


class Successor(NamedTuple):
    """One way in which a step can go: its case, and what to remember of it."""

    case: Hashable
    values: tuple[float, ...]


def _origins(branches: Branches) -> Origins:
    return Origins(len(branches), branches.memory.pop(SOURCE, None), branches.memory.pop(LOG_CHANCE, None))


def _expanded(branches: Branches, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For so many successors of each branch: the branch of each, and its number among them."""
    if counts.sum() > MOST_BRANCHES:
        raise TooLarge
    return spread(np.zeros(len(branches), int), counts)


def _fitting(ranks: np.ndarray, seen: np.ndarray, mode: Mode) -> np.ndarray:
    """Which columns of `ranks[field, result]` a stage follows. Earlier fields count first, as they do for ρ."""
    if mode is Mode.ALL or not len(seen):
        return np.full(ranks.shape[1], mode is not Mode.BELOW)
    differs = ranks != seen[:, None]
    first = differs.argmax(axis=0)
    return ~differs.any(axis=0) if mode is Mode.SEEN else ranks[first, np.arange(len(first))] < seen[first]


class Actions:
    """The steps of one plan, on the rows of one sample."""

    def __init__(self, stages: Stages, sample: Sample) -> None:
        self.stages, self.plan, self.sample = stages, stages.plan, sample
        # Whether a layer holds something that was worked out from the parameters.
        self.depends_on: set[str] = set()
        self._recipes: dict[Hashable, Recipe] = {}
        self._successors: dict[Hashable, list[Successor]] = {}

    def do(self, stage: Stage, step: Step, branches: Branches, mode: Mode) -> tuple[Branches, Layer]:
        return self._ACTIONS[type(step.apparatus)](self, stage, step, branches, mode)

    def _recipe(self, step: Step, make: Callable, *arguments: Hashable) -> Recipe:
        if (key := (step.apparatus, make, arguments)) not in self._recipes:
            self._recipes[key] = Recipe(partial(make, *arguments))
        return self._recipes[key]

    def _value(self, formula: Formula, branches: Branches) -> Numbers:
        return formula if isinstance(formula, float) else recall(branches, self.stages.held[formula])

    def _situations(self, step: Step, branches: Branches, given: np.ndarray | None = None) -> Branches:
        """Remembers each branch's setting, or IDLE, and whether its particles are there, unless nothing can differ.

        `given` has for each row the setting that the clock picked, or −1 if that is unknown.
        """
        apparatus = step.apparatus
        stoppable = [key for key in map(stopped_key, apparatus.particles) if key in branches.memory]
        if apparatus.setting_count == 1 and not stoppable and not step.formulas:
            return branches
        branches, enabled = self._enabled(step, branches)
        chosen = np.zeros(len(branches)) + (0 if step.choose is None else self._value(step.choose, branches))
        enabled &= ~np.isnan(chosen)
        for value in set(chosen[enabled].tolist()):
            apparatus.setting(value)
        branches.remember(_SETTING, np.where(enabled, np.rint(chosen), IDLE).astype(int))
        branches.remember(_PRESENT, ~np.any([branches.memory[key] for key in stoppable], axis=0))
        if apparatus.setting_count > 1 and step.choose is None:
            picked = np.where(enabled, -1 if given is None else branches.seen(given), IDLE)
            counts = np.where(enabled & (picked < 0), apparatus.setting_count, 1)
            which, number = _expanded(branches, counts)
            branches = branches.take(which, 1 / counts[which]) if len(which) > len(counts) else branches
            branches.remember(_SETTING, np.where(counts[which] > 1, number, picked[which]))
        return branches

    def _enabled(self, step: Step, branches: Branches) -> tuple[Branches, np.ndarray]:
        if step.chance:
            chance = np.clip(np.nan_to_num(self._value(step.chance.probability, branches)), 0, 1) * np.ones(
                len(branches)
            )
            chances = np.column_stack([1 - chance, chance]).ravel()
            possible = np.flatnonzero(chances)
            branches = branches.take(possible // 2, chances[possible])
            branches.remember(_LUCKY, possible % 2)
        enabled = np.ones(len(branches), bool)
        for guard in step.guards:
            enabled &= self._value(guard.going, branches) > 0
        for needed in (*step.controls, *(step.chance or ())[:1]):
            enabled &= ~np.isnan(self._value(needed, branches))
        holds = 1.0 if step.when is None else self._value(step.when, branches)
        if step.chance:
            holds = np.where(branches.memory.pop(_LUCKY), holds, self._value(step.chance.otherwise, branches))
        return branches, enabled & (holds > 0)

    def _acting(self, branches: Branches) -> tuple[np.ndarray, np.ndarray]:
        """Takes each branch's situation out of its memory: its setting, and whether the device acts."""
        setting = branches.memory.pop(_SETTING, np.zeros(len(branches), int))
        return setting, (setting != IDLE) & branches.memory.pop(_PRESENT, True)

    def _emit(self, stage: Stage, step: Step, branches: Branches, mode: Mode) -> tuple[Branches, Layer]:
        return branches, KrausLayer(step, self._recipe(step, maps.of_source), _origins(branches), None)

    def _turn(self, stage: Stage, step: Step, branches: Branches, mode: Mode) -> tuple[Branches, Layer]:
        branches, cases = self._situations(step, branches), None
        recipe = self._recipe(step, _of_fixed_gate)
        if _SETTING in branches.memory:
            acts, controls, which = self._acting(branches)[1], _NO_CONTROLS, 0
            if step.controls and acts.any():
                values = np.array([np.broadcast_to(self._value(it, branches), len(acts))[acts] for it in step.controls])
                controls, which = np.unique(values, axis=1, return_inverse=True)  # type: ignore[assignment]
                recipe = Recipe(partial(maps.of_gate, controls))
            elif step.controls:
                size = math.prod(self.plan.dimensions[name] for name in step.apparatus.particles)
                recipe = Recipe(lambda _: KrausMaps.of([[np.eye(size)]] * 2, (size, size)))
            cases = np.full(len(acts), controls.shape[1])
            cases[acts] = np.ravel(which)
        return branches, KrausLayer(step, recipe, _origins(branches), cases)

    def _patterns(self, columns: Sequence[np.ndarray], sizes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rows of some columns of ranks, as [pattern, column], and the pattern of each row."""
        if len(columns) == 1 and sizes[0] <= 8:
            return np.arange(sizes[0])[:, None], columns[0]
        patterns, of_row = np.zeros((1, 0), int), np.zeros(len(self.sample), int)
        for column, size in zip(columns, sizes, strict=True):
            found, of_row = distinct(of_row * size + column, len(patterns) * size)
            patterns = np.column_stack([patterns[found // size], found % size])
        return patterns, of_row

    def _branched(
        self, branches: Branches, keys: Sequence[Hashable], pattern: np.ndarray, count: int,
        successors: Callable[[int, int, bool], list[Successor]], dead_end: Hashable,
    ) -> tuple[Branches, tuple, np.ndarray]:  # fmt: skip
        """Gives each branch the successors of its pattern, setting and presence, and remembers their values.

        It returns the new branches, the distinct cases, and the case of each.
        """
        if _SETTING in branches.memory:
            setting, present = branches.memory.pop(_SETTING) + 1, branches.memory.pop(_PRESENT)
            found, kind = distinct((setting * count + pattern) * 2 + present, 2 * count * (setting.max(initial=0) + 1))
            each = [successors(it // 2 % count, it // 2 // count - 1, bool(it % 2)) for it in found.tolist()]
        else:
            kind, each = pattern, [successors(it, 0, True) for it in range(count)]
            if branches.is_plain:
                # A row that cannot happen keeps a branch, with the state 0, so that the others need not move.
                each = [own or [Successor(dead_end, (math.nan,) * len(keys))] for own in each]
        flat, counts = [it for own in each for it in own], np.array([len(own) for own in each], int)
        if (counts != 1).any():
            which, number = _expanded(branches, counts[kind])
            branches, kind = branches.take(which), (np.cumsum(counts) - counts)[kind[which]] + number
        for place, key in enumerate(keys):
            branches.remember(key, np.array([it.values[place] for it in flat], float)[kind])
        return branches, tuple(it.case for it in flat) or (dead_end,), kind

    def _detect(self, stage: Stage, step: Step[Meter], branches: Branches, mode: Mode) -> tuple[Branches, Layer]:
        meter, wanted = step.apparatus, self.stages.memory.reads.get(stage.position, [])
        is_given = self._has_given_setting(stage, step)
        columns = stage.columns if mode is not Mode.ALL else stage.columns[-1:] * is_given
        sizes = [len(self.plan.coded(it.device).values[it.field]) + 1 for it in columns]
        patterns, of_row = self._patterns([self.sample.columns[it] for it in columns], sizes)
        branches = branches.split(of_row, len(patterns)) if columns else branches
        given = (patterns[:, -1] - 1)[of_row] if is_given else None
        branches = self._situations(step, branches, given)
        fields, needed = tuple(it.field for it in columns), tuple(read.field for _, read in wanted)

        def successors(pattern: int, setting: int, present: bool) -> list[Successor]:
            key = meter, fields, needed, mode, setting, present, *patterns[pattern].tolist()
            if key not in self._successors:
                fits = None
                if meter.recorded and (needed or (mode is not Mode.ALL and columns)):
                    fits = _fitting(rank_table(self.plan.coded(meter.name))[list(fields)], patterns[pattern], mode)
                self._successors[key] = _meter_successors(meter, setting, present, fits, needed)
            return self._successors[key]

        keys = [*(cell for cell, _ in wanted), *[_LUCKY] * meter.stops]
        dead_end = MeterCase(0, True, (), None)
        branches, cases, kind = self._branched(
            branches, keys, branches.seen(of_row), len(patterns), successors, dead_end
        )
        stopping = branches.memory.pop(_LUCKY, None)
        for key in map(stopped_key, meter.particles if stopping is not None else ()):
            branches.remember(key, (stopping == 1) | branches.memory.get(key, False))
        is_uniform = cases == (MeterCase(0, True, None, None),)
        recipe = self._recipe(step, maps.of_meter, cases)
        return branches, KrausLayer(step, recipe, _origins(branches), None if is_uniform else kind.astype(np.uint32))

    def _has_given_setting(self, stage: Stage, step: Step[Meter]) -> bool:
        """Whether the data have a setting that the clock picks. It is then the last of the stage's columns."""
        meter = step.apparatus
        has_column = bool(stage.columns) and stage.columns[-1].field == len(meter.parts)
        return has_column and step.choose is None and meter.setting_count > 1

    def _point(self, stage: Stage, step: Step[Pointer], branches: Branches, mode: Mode) -> tuple[Branches, Layer]:
        wanted, is_given = self.stages.memory.reads.get(stage.position, []), self._has_given_setting(stage, step)
        columns = stage.columns if mode is not Mode.ALL else stage.columns[-1:] * is_given
        known = {read.field: self.sample.columns[read] for read in columns}
        for column in known.values():
            branches = branches.split_by_values(column)
        branches = self._situations(step, branches, np.nan_to_num(known[1], nan=-1).astype(int) if is_given else None)
        setting, acts = self._acting(branches)
        seen = {} if mode is Mode.ALL else {field: branches.seen(column) for field, column in known.items()}
        ways = _pointer_ways(seen, np.where(acts, setting, np.nan), mode, any(not read.field for _, read in wanted))
        which = np.concatenate([np.flatnonzero(mask) for _, mask in ways])
        deeds = np.concatenate([np.full(mask.sum(), deed) for deed, mask in ways])
        x, chances = np.where(deeds == maps.READ_BELOW if mode is Mode.BELOW else deeds == maps.READ, 1, np.nan), None
        if 0 in seen:
            x *= seen[0][which]
        elif (is_open := deeds == maps.READ).any():
            self.depends_on.add(step.apparatus.name)
            grids = grid_of(step.apparatus, self.stages.continuous_use.cuts[step])
            sizes = np.array([grid.shape[1] for grid in grids])
            if (counts := np.where(is_open, sizes[setting[which]], 1)).sum() > MOST_BRANCHES:
                raise TooLarge
            place, node = spread((np.cumsum(sizes) - sizes)[setting[which]], counts)
            which, deeds = which[place], deeds[place]
            x, chances = np.where(deeds == maps.READ, np.hstack(grids)[:, node], [[np.nan], [1.0]])
        branches, setting = branches.take(which, chances), setting[which]
        for cell, read in wanted:
            branches.remember(cell, np.where(deeds == maps.UNTOUCHED, np.nan, setting) if read.field else x)
        recipe = Recipe(partial(maps.of_pointer, deeds, setting, x))
        return branches, KrausLayer(step, recipe, _origins(branches), np.arange(len(deeds)))

    def _monitor(self, stage: Stage, step: Step[JumpMeter], branches: Branches, mode: Mode) -> tuple[Branches, Layer]:
        monitor, wanted = step.apparatus, self.stages.memory.reads.get(stage.position, [])
        if self.sample.clicks is not None and monitor.counted and mode is Mode.SEEN:
            return self._follow_clicks(stage, step, branches)
        needed = [read.field for _, read in wanted]
        if len(monitor.fields) - 1 in needed:
            problem = f"a condition reads `{step.label}.time`, which only a table of clicks tells the likelihood."
            raise ScenarioError(problem, monitor.key)
        columns = () if mode is Mode.ALL else stage.columns
        ranks = [np.nan_to_num(self.sample.columns[it] + 1).astype(int) for it in columns]
        patterns, of_row = self._patterns(ranks, [own.max() + 1 for own in ranks])
        branches = self._situations(step, branches.split(of_row, len(patterns)))
        caps = {read.field: max(1, int(own.max())) for read, own in zip(columns, ranks, strict=True)}
        for field in (it for it in needed if it not in caps or mode is Mode.BELOW):
            caps[field] = max(caps.get(field, 0), self._enough_counts(step, field))
        values = listing_counters(monitor, caps, False)[1].values
        ranked = np.column_stack([values[[it.field for it in columns]] + 1, np.zeros(len(columns))])

        def successors(pattern: int, setting: int, present: bool) -> list[Successor]:
            fits = _fitting(ranked, patterns[pattern], mode)
            if setting == IDLE or not present:
                return [Successor(None, (math.nan,) * len(needed))] * int(fits[-1])
            return [Successor(it, key) for key, it in _by_values(np.flatnonzero(fits[:-1]), values[needed]).items()]

        keys = [cell for cell, _ in wanted]
        branches, cases, kind = self._branched(branches, keys, branches.seen(of_row), len(patterns), successors, ())
        return branches, CountLayer(
            step, self._recipe(step, _count_maps, tuple(caps.items()), cases), _origins(branches), kind
        )

    def _enough_counts(self, step: Step[JumpMeter], field: int) -> int:
        """How far a count must be listed, if conditions read it and the data lack it."""
        use = self.stages.continuous_use.counts[step]
        if not use.degree:
            return max(1, use.thresholds.get(field, 1))
        self.depends_on.add(step.apparatus.name)
        most = 2 * step.apparatus.usual_jumps
        return math.ceil(most + 8 * math.sqrt(most) + 12)

    def _follow_clicks(self, stage: Stage, step: Step[JumpMeter], branches: Branches) -> tuple[Branches, Layer]:
        monitor, rows = step.apparatus, len(self.sample)
        clicks = (self.sample.clicks or {}).get((monitor.name, step.visit), NO_CLICKS)
        starts = clicks.rows.searchsorted(np.arange(rows + 1))
        counts = np.diff(starts)
        is_missing = np.isnan(self.sample.columns[stage.columns[0]]) if stage.columns else np.zeros(rows, bool)
        branches = branches.split(np.where(counts, np.arange(rows) + 2, is_missing), rows + 2)
        branches = self._situations(step, branches)
        if stage.columns and _SETTING in branches.memory:
            acts = (branches.memory[_SETTING] != IDLE) & branches.memory[_PRESENT]
            branches = branches.only(acts != branches.seen(is_missing))
        elif stage.columns:
            branches = branches.only(~branches.seen(is_missing))
        acts, leaders = self._acting(branches)[1], branches.leaders[branches.group]
        for cell, read in self.stages.memory.reads.get(stage.position, ()):
            values = np.bincount(clicks.rows, clicks.jumps == read.field - 1, rows) if read.field else counts
            if read.field == len(monitor.fields) - 1:
                values = np.where(counts, np.append(clicks.ticks, 0)[starts[:-1]] / PER_SECOND, np.nan)
            branches.remember(cell, np.where(acts, values[leaders], np.nan))
        waits = counts[branches.leaders] + 1
        points = (np.cumsum(waits) - waits)[branches.group]
        trains = Trains(
            starts[leaders], starts[leaders + 1], acts, points, clicks.ticks, clicks.jumps, monitor.duration
        )
        return branches, ClickLayer(step, self._recipe(step, NoClickEvolution), _origins(branches), trains)

    _ACTIONS: ClassVar[dict[type[Apparatus], Callable[..., tuple[Branches, Layer]]]] = {
        Emitter: _emit,
        FixedGate: _turn,
        FeedbackGate: _turn,
        UnreadMeter: _detect,
        Meter: _detect,
        Pointer: _point,
        JumpMeter: _monitor,
    }


_of_fixed_gate = partial(maps.of_gate, _NO_CONTROLS)


def _count_maps(caps: Sequence[tuple[int, int]], cases: tuple, monitor: JumpMeter) -> np.ndarray:
    return count_maps(dict(caps), cases, monitor)


def _by_values(members: np.ndarray, values: np.ndarray) -> dict[tuple[float, ...], tuple[int, ...]]:
    """Sorts some results by their `values[field, result]`."""
    found: dict[tuple[float, ...], tuple[int, ...]] = {}
    for member in members.tolist():
        # NaN equals nothing, but one and the same object is one key.
        key = tuple(math.nan if math.isnan(it) else it for it in values[:, member].tolist())
        found[key] = (*found.get(key, ()), member)
    return found


def _meter_successors(
    meter: Meter, setting: int, present: bool, fits: np.ndarray | None, needed: Sequence[int]
) -> list[Successor]:
    """`fits` marks the codes that are followed, or is None if what is recorded does not matter.

    The values are the `needed` fields, and then whether the particles stop. The keys decide what is possible, and not
    their values, which a fit may change.
    """
    given = meter.device.declared()
    codes = [NO_RESULT] * (setting == IDLE or not present)
    if setting != IDLE and (present or "dark_rate" in given):
        codes += range(*meter.first_codes[setting : setting + 2])
        codes += [meter.silent_codes[setting]] * (present and "efficiency" in given)
    followed = np.array(codes) if fits is None else np.array(codes)[fits[codes]]
    found = []
    for values, own in _by_values(followed, meter.table[list(needed)]).items():
        fates: Sequence[bool | None] = [None]
        if meter.stops and setting != IDLE and present:
            is_true = not {"efficiency", "dark_rate", "readout_error"} & given.keys()
            fates = sorted(
                set(meter.passes[list(own) if is_true else slice(*meter.first_codes[setting:][:2])].tolist())
            )
        for passes in fates:
            case = MeterCase(setting, present, None if fits is None else own, passes)
            found.append(Successor(case, (*values, *[float(passes is False)] * meter.stops)))
    return found


def _pointer_ways(
    seen: dict[int, np.ndarray], setting: np.ndarray, mode: Mode, is_needed: bool
) -> list[tuple[int, np.ndarray]]:
    """For each thing that a pointer can do, the branches that follow it. `setting` is NaN where it does not act."""
    acts, never = ~np.isnan(setting), np.zeros(len(setting), bool)
    has_reading, has_setting = (~np.isnan(seen[field]) if field in seen else never for field in (0, 1))
    same = acts & (setting == seen[1]) if 1 in seen else acts
    if mode is Mode.BELOW:
        # No result comes first, then a lost reading, and then the readings in their order.
        lower = acts & (setting < seen[1]) if 1 in seen else never
        lost = [(maps.LOST, (acts & has_reading) | (lower if 0 in seen else never))]
        rest = (maps.READ_BELOW, acts & has_reading) if 0 in seen else (maps.ANY_READING, lower)
        return [(maps.UNTOUCHED, ~acts & (has_reading | has_setting)), *lost, rest]
    idle = maps.UNTOUCHED, ~(acts | has_reading | has_setting)
    if 0 in seen:
        return [idle, (maps.READ, same & has_reading), (maps.LOST, same & ~has_reading)]
    return [idle, (maps.READ, same), (maps.LOST, same)] if is_needed else [idle, (maps.ANY_READING, same)]
