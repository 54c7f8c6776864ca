"""Outcomes from the first 32 bits of the readings are those of the whole readings, or none."""

import numpy as np
import pytest

import simulator
from simulator.clocks.clock import Philox
from simulator.engines.compiled.actions.choosing import Choice
from simulator.engines.compiled.states.ray_tables import in_words
from simulator.engines.compiled.states.rays import INDEX, NO_INDICES, OutcomeTable
from simulator.engines.compiled.states.readings import Readings
from tests.support import one_qubit, plan_of

PLAN = plan_of(simulator.load(one_qubit(["d", "d"])))
STAMPS, METER = tuple(PLAN.steps), PLAN.apparatus["d"]


def choice_among(rays, trials):
    generator = np.random.default_rng(trials)
    ends = np.array([generator.random(rays), np.full(rays, 2.0)])
    ends[0, -2:] = 0.0, 2.0
    table = OutcomeTable(range(rays), 1 + generator.random(rays), ends)
    table = table._replace(successors=generator.integers(9, size=(2, rays), dtype=INDEX), following=True)
    ray = np.arange(trials, dtype=INDEX) % rays
    return Choice(METER, table, ray, NO_INDICES, np.zeros(trials, np.uint8))


def both_ways(choice, readings):
    choice = choice._replace(table=choice.table._replace(in_words=in_words(choice.table, METER)))
    quick, codes = choice.from_words(readings.unread(STAMPS)), choice.codes.copy()
    exact = choice.exactly(readings.phases(STAMPS))
    return None if quick is None else (quick.tolist(), codes.tolist()), (exact.tolist(), choice.codes.tolist())


@pytest.mark.parametrize("trials", [32, 45, 1024, 1030, 2100])
@pytest.mark.parametrize("rays", [5, 8])
def test_choices_from_words_are_exact_or_withheld(rays, trials):
    readings = Readings(Philox(), 2**64 - 3, 2**61 + 10**9 * np.arange(trials))
    quick, exact = both_ways(choice_among(rays, trials), readings)
    assert quick == exact
    assert set(exact[1]) == {1, 2}
    for trial in (0, trials - 1):
        for gap in (-1e-11, 1e-11):
            for is_at_one in (False, True):
                choice, phase = choice_among(rays, trials), readings.phases(STAMPS)[trial]
                ray, table = choice.ray[trial], choice.table
                if is_at_one:
                    table.offsets[ray] = 1 + (gap - phase) % 1
                else:
                    table.ends[0, ray] = (phase + table.offsets[ray]) % 1 + gap
                assert both_ways(choice, readings)[0] is None


@pytest.mark.parametrize("gap", [-1e-11, 1e-11])
def test_a_trial_beside_a_boundary_gets_the_outcome_of_its_whole_reading(gap):
    def scenario(chance):
        return simulator.load(one_qubit(state=[(1 - chance) ** 0.5, chance**0.5]))

    xi = simulator.explain(scenario(0.5), 7).steps[-1]["xi"]
    assert scenario(xi + gap).run(100, engine="compiled")["d"][7] == (-1 if gap > 0 else 1)
