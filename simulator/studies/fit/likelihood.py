"""The log-likelihood of a dataset as a function of the free parameters, here or on workers."""

import math
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cached_property
from typing import TypeVar

import numpy as np

from simulator.engines.blas import one_thread
from simulator.engines.likelihood.actions.context import Mode
from simulator.engines.likelihood.filter import Filter, Trace
from simulator.engines.likelihood.layers import Changed
from simulator.engines.likelihood.sample import Sample
from simulator.engines.likelihood.stages import Stages
from simulator.engines.likelihood.states import LARGEST_DENSITY, TooLarge
from simulator.errors import ScenarioError, at, located, unwarned
from simulator.experiment.observer import check_has_likelihood
from simulator.experiment.plan import Plan
from simulator.experiment.planning import condition_on_records
from simulator.experiment.variation import Settings, Variation
from simulator.formats.data.tables import fault
from simulator.language.formulas import Formula, evaluate, reads
from simulator.runs.workers.cluster import Cluster
from simulator.studies.data.dataset import Dataset, Point

T = TypeVar("T")
# Fewer rows than this are not worth dividing among workers.
FEWEST_FOR_A_WORKER = 2048


class PointModel:
    """The scenario at one point of a scan, as a function of the free parameters."""

    def __init__(self, plan: Plan, free: Collection[str], only: str | None) -> None:
        self.plan, self.free, self.only = plan, free, only
        with located(plan.description.locator):
            check_has_likelihood(plan)
            if only is not None and plan.fed_back_watches:
                raise ScenarioError("--only needs the chance of all records, which feedback from a watch rules out.")
        self.variation = Variation(plan, free, only)
        self._last: tuple[Settings, Plan] | None = None

    def __reduce__(self) -> tuple[type["PointModel"], tuple[Plan, Collection[str], str | None]]:
        return PointModel, (self.plan, self.free, self.only)

    def planned(self, settings: Settings) -> Plan:
        if (last := self._last) is None or last[0] != settings:
            self._last = last = settings, self.variation.planned(settings) if settings else self.plan
        return last[1]

    def changed(self, settings: Settings) -> Changed | None:
        """None if the whole plan has to be made again."""
        return None if self.variation.needs_planning else self.variation.apparatus(settings)

    def condition(self, plan: Plan) -> Formula | None:
        with at("only"):
            return None if self.only is None else condition_on_records(plan, self.only)

    def stages(self, plan: Plan, sample: Sample) -> Stages:
        return Stages(plan, sample.columns, sample.clicks is not None, self.condition(plan))


class Portion:
    """Some rows with their model. It divides itself if their states do not fit, and keeps its layers if asked to."""

    def __init__(self, model: PointModel, sample: Sample, keeps_layers: bool) -> None:
        self.model, self.sample, self.keeps_layers = model, sample, keeps_layers
        self._halves: list[Portion] = []
        self._traces: list[Trace] = []
        # The devices whose parameters went into the layers.
        self._built_in: set[str] = set()

    def __reduce__(self) -> tuple[type["Portion"], tuple[PointModel, Sample, bool]]:
        return Portion, (self.model, self.sample, self.keeps_layers)

    def total(self, settings: Settings, changed: Changed | None) -> float:
        sums = (
            (-1) ** place * float(trace.counts[trace.counts > 0] @ logs[trace.counts > 0])
            for own in self._evaluated(settings, changed)
            for place, (trace, logs) in enumerate(own)
        )
        return total if (total := sum(sums)) < math.inf else -math.inf

    def by_row(self, settings: Settings, changed: Changed | None) -> np.ndarray:
        found = []
        for own in self._evaluated(settings, changed):
            record, *condition = (logs[trace.branches.group_of_row] for trace, logs in own)
            found.append(record - (np.where(np.isfinite(record), condition[0], 0.0) if condition else 0.0))
        return np.concatenate(found)

    def _evaluated(self, settings: Settings, changed: Changed | None) -> list[list[tuple[Trace, np.ndarray]]]:
        """For each part: the logarithms of its groups' probabilities, and then those of the condition, if any."""
        if not self._halves:
            try:
                return [self._at_once(settings, changed)]
            except TooLarge:
                self._traces, self._halves = (
                    [],
                    [Portion(self.model, it, self.keeps_layers) for it in halves(self.sample)],
                )
        return [own for half in self._halves for own in half._evaluated(settings, changed)]

    def _at_once(self, settings: Settings, changed: Changed | None) -> list[tuple[Trace, np.ndarray]]:
        if changed is not None and self._traces and self._built_in.isdisjoint(changed):
            return [(trace, trace.log_chances(changed)) for trace in self._traces]
        is_reusable = changed is not None and self._built_in.isdisjoint(changed)
        plan = self.model.plan if is_reusable else self.model.planned(settings)
        stages, found = self.model.stages(plan, self.sample), []
        passes = [(len(stages.list), Mode.SEEN), (stages.until_condition, Mode.ALL)]
        for stop, mode in passes[: 1 + bool(stages.until_condition)]:
            follower = Filter(
                stages, self.sample, changed if is_reusable and changed else {}, is_reusable and self.keeps_layers
            )
            found.append((follower.advance(stop, mode).trace(), follower.log_chances_of_groups()))
            self._built_in |= follower.context.depends_on
        if is_reusable and not self._built_in.isdisjoint(changed or ()):
            return self._at_once(settings, changed)
        self._traces = [trace for trace, _ in found] if is_reusable and self.keeps_layers else []
        return found


def halves(sample: Sample) -> list[Sample]:
    if len(sample) == 1:
        raise fault(
            sample.file,
            int(sample.lines[0]),
            None,
            f"this one trial needs too much memory. A mixed state may have up to {LARGEST_DENSITY:,} levels, and "
            "more only while it is a mixture of few vectors. Results that the data lack, and that conditions read, "
            "multiply the states.",
        )
    return [sample.between(0, len(sample) // 2), sample.between(len(sample) // 2, len(sample))]


def _remote_total(portion: Portion, settings: Settings) -> float:
    with unwarned(), np.errstate(all="ignore"):
        return portion.total(settings, portion.model.changed(settings))


class Likelihood:
    """The likelihood of a dataset. Threads share its portions, or a `cluster` does for as long as that is set."""

    def __init__(self, data: Dataset, free: Collection[str], only: str | None, workers: int = 1) -> None:
        self.data, self.workers = data, workers
        self.models = {point: PointModel(plan, tuple(free), only) for point, plan in data.plans.items()}
        self.cluster: Cluster | None = None
        self._scattered: list[object] = []
        self._keeps_layers = bool(free) and data.is_kept
        for portion in self.portions() if only is not None else ():
            _check_condition(portion.model, portion.sample)

    def portions(self) -> Iterator[Portion]:
        return iter(self._kept) if self.data.is_kept else self._new_portions()

    @cached_property
    def _kept(self) -> list[Portion]:
        return list(self._new_portions())

    def _new_portions(self, workers: int | None = None) -> Iterator[Portion]:
        size = max(FEWEST_FOR_A_WORKER, -(-self.data.rows // (workers or self.workers)))
        for point, sample in self.data.samples():
            for start in range(0, len(sample), size):
                yield Portion(
                    self.models[point], sample.between(start, start + size), self._keeps_layers or bool(workers)
                )

    def _each(
        self, work: Callable[[Portion, Settings, Changed | None], T], settings: Settings
    ) -> Iterator[tuple[Portion, T]]:
        changed: dict[PointModel, Changed | None] = {it: it.changed(settings) for it in self.models.values()}

        def done(portion: Portion) -> tuple[Portion, T]:
            with located(portion.model.plan.description.locator), unwarned(), np.errstate(all="ignore"):
                return portion, work(portion, settings, changed[portion.model])

        portions = self.portions()
        if self.workers == 1:
            yield from map(done, portions)
            return
        with ThreadPoolExecutor(self.workers) as threads:
            # Only a few are taken at a time, since they may come from a file that is larger than the memory.
            while some := [it for _, it in zip(range(4 * self.workers), portions, strict=False)]:
                yield from [task.result() for task in [threads.submit(copy_context().run, done, it) for it in some]]

    def total(self, settings: Settings) -> float:
        """It raises an error where the scenario is invalid."""
        if self.cluster:
            client = self.cluster.client
            self._scattered = self._scattered or [
                client.scatter(it, hash=False) for it in self._new_portions(self.cluster.workers)
            ]
            with client.get_executor(pure=False) as executor:
                tasks = [executor.submit(_remote_total, it, settings) for it in self._scattered]
                return sum(map(self.cluster.result, tasks))
        return sum(total for _, total in self._each(Portion.total, settings))

    def by_row(self, settings: Settings) -> np.ndarray:
        found = np.empty(self.data.rows)
        with one_thread():
            for portion, logs in self._each(Portion.by_row, settings):
                found[portion.sample.places] = logs
        return found

    def impossible_row(self, tried: list[Settings]) -> ScenarioError:
        """The error for data that have probability 0 at all these values of the parameters."""
        zeros, failure = [], None
        for settings in tried:
            try:
                zeros.append(self.by_row(settings) == -np.inf)
            except ScenarioError as error:
                failure = failure or error
        if not zeros:
            assert failure
            return ScenarioError(f"the scenario is invalid wherever the ranges were tried. {failure}", (), "")
        times = np.sum(zeros, axis=0)
        worst = max((it.sample for it in self.portions()), key=lambda it: (times[it.places] * (it.counts > 0)).max())
        row = int((times[worst.places] * (worst.counts > 0)).argmax())
        where = " at every value of the parameters that was tried" if any(tried) else ""
        advice = "Check the values and their order, or allow for it with `efficiency`, `readout_error` or noise."
        return fault(worst.file, int(worst.lines[row]), None, f"this record has probability 0{where}. {advice}")

    def at(self, settings: Settings) -> Iterator[tuple[Point, Stages, Sample]]:
        """Each sample, with the stages of its plan at these values."""
        for point, sample in self.data.samples():
            yield point, self.models[point].stages(self.models[point].planned(settings), sample), sample


def _check_condition(model: PointModel, sample: Sample) -> None:
    condition = model.condition(model.plan)
    if condition is not None and all(read in sample.columns for read in reads(condition)):
        holds = evaluate(condition, lambda read: sample.values(model.plan.outputs[read.device], read))
        if (wrong := ~(np.broadcast_to(holds, len(sample)) > 0) & (sample.counts > 0)).any():
            raise fault(sample.file, int(sample.lines[wrong][0]), None, "this row breaks the condition of --only.")
