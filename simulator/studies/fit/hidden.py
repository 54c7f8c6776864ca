"""What real trials do not show: the observer's states along them, and the results that nobody recorded."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from simulator.engines.blas import one_thread
from simulator.engines.likelihood.filter import Filter
from simulator.engines.likelihood.sample import Sample
from simulator.engines.likelihood.smoothing import chances_in_hindsight
from simulator.engines.likelihood.stages import Stages
from simulator.engines.likelihood.states import TooLarge
from simulator.errors import ScenarioError, quote, suggest, unwarned
from simulator.experiment.kinds.watch import OBSERVER
from simulator.language.formulas import Read
from simulator.runs.states import StateReplay, picked
from simulator.studies.fit.fitting import Fitted
from simulator.studies.fit.likelihood import halves


def _in_parts(work: Callable[[Sample], np.ndarray], sample: Sample) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The places of some rows, with what they give."""
    try:
        with one_thread(), unwarned():
            found = work(sample)
    except TooLarge:
        for half in halves(sample):
            yield from _in_parts(work, half)
    else:
        yield sample.places, found


def observer_states(fitted: Fitted, after: str, particles: Sequence[str] | None, trials: object) -> np.ndarray:
    """As [row, visit, row of the matrix, column]. Rows count from 0."""
    replays = {point: StateReplay(fitted.plan_at(point), after, particles, OBSERVER) for point in fitted.data.plans}
    wanted, which = np.unique(np.array(picked(range(fitted.data.rows), trials), int), return_inverse=True)
    longest = max(replays.values(), key=lambda it: it.visits)
    longest.check_room(len(which))
    found = np.full((len(wanted), longest.visits, longest.dimension, longest.dimension), np.nan, complex)
    for point, sample in fitted.data.samples():
        replay, rows = replays[point], np.flatnonzero(np.isin(sample.places, wanted))
        if not len(rows):
            continue
        stages = Stages(replay.plan, sample.columns, sample.clicks is not None, None, replay.plan.visits[replay.name])

        def follow(own: Sample, stages: Stages = stages, name: str = replay.name) -> np.ndarray:
            follower, kept = Filter(stages, own, {}), np.isin(own.places, wanted)
            ends = (number + 1 for number, it in enumerate(stages.list) if it.what in stages.plan.visits[name])
            return np.array([follower.advance(end).watched[:, kept] for end in ends])

        for places, values in _in_parts(follow, sample.between(rows[0], rows[-1] + 1)):
            matrices = np.ascontiguousarray(values.transpose(2, 0, 1)).view(complex)
            own = wanted.searchsorted(places[np.isin(places, wanted)])
            found[own, : replay.visits] = matrices.reshape(len(own), replay.visits, *found.shape[2:])
    return found[which]


def inferred(fitted: Fitted, result: str) -> dict[float, np.ndarray]:
    """For each value of a result, its chance in each row and at each visit, given that row's whole record."""
    outputs = fitted.model.plan.coded_outputs
    known = {
        f"{name}.{field}".removesuffix("."): (name, place)
        for name, it in outputs.items()
        for place, field in enumerate(it.fields)
    }
    if result not in known:
        problem = f"expected a detector or a bit, which has a list of values, found {quote(result)}."
        raise ScenarioError(f"{problem} {suggest(str(result), known)}")
    (name, field), plans = known[result], {point: fitted.plan_at(point) for point in fitted.data.plans}
    values = outputs[name].values[field]
    found = np.zeros((len(values), fitted.data.rows, max(it.outputs[name].visits for it in plans.values())))
    for point, sample in fitted.data.samples():
        plan = plans[point]
        reads = [Read(name, visit, field) for visit in range(plan.outputs[name].visits)]
        only = fitted.likelihood.models[point].condition(plan)
        stages = Stages(plan, sample.columns, sample.clicks is not None, only, inferred=reads)

        def smooth(own: Sample, stages: Stages = stages, reads: list[Read] = reads) -> np.ndarray:
            return chances_in_hindsight(stages, own, reads, values)

        for places, chances in _in_parts(smooth, sample):
            found[:, places, : len(reads)] = chances
    return dict(zip(values.tolist(), found, strict=True))
