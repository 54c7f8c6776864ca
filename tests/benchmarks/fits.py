"""The speed of the likelihood beside a NumPy filter, and how often a fit's intervals and its test are right."""

import math
import tracemalloc
import warnings
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits
from timing import best, machine

import simulator

ANGLE, SHARPNESS = 0.3, 0.4


def looks(count):
    return simulator.load(
        {
            "parameters": {"angle": ANGLE, "s": SHARPNESS},
            "sources": {"atom": {"state": "ket('0')"}},
            "gates": {"turn": {"unitary": "rx(angle)"}},
            "detectors": {"m": {"observable": "Z", "sharpness": "s"}},
            "paths": {"q": ["atom", {"repeat": count, "path": ["turn", "m"]}]},
        }
    )


def numpy_filter(records):
    """State vectors as [trial, level], each with the Kraus operator of its result."""
    cosine, sine = math.cos(ANGLE / 2), math.sin(ANGLE / 2)
    kraus = np.array([np.diag(np.sqrt([1 + side * SHARPNESS, 1 - side * SHARPNESS])) for side in (-1, 1)]) / 2**0.5
    kraus, states, total = (
        kraus @ [[cosine, -1j * sine], [-1j * sine, cosine]],
        np.tile([1 + 0j, 0], (len(records), 1)),
        0.0,
    )
    for column in records.T:
        states = np.einsum("nij,nj->ni", kraus[(column > 0).astype(int)], states)
        chances = (states.real**2 + states.imag**2).sum(axis=1)
        states /= np.sqrt(chances)[:, None]
        total += np.log(chances).sum()
    return total


def tuned_filter(records):
    """The same for this scenario alone: states as [level, trial], and the diagonal operators written out."""
    cosine, sine = math.cos(ANGLE / 2), math.sin(ANGLE / 2)
    turn, states = np.array([[cosine, -1j * sine], [-1j * sine, cosine]]), np.zeros((2, len(records)), complex)
    states[0], total = 1, 0.0
    for column in records.T:
        states = turn @ states
        states *= np.sqrt((1 + SHARPNESS * np.array([column, -column])) / 2)
        chances = (states.real**2 + states.imag**2).sum(axis=0)
        states /= np.sqrt(chances)
        total += np.log(chances).sum()
    return total


def speed():
    print("| trials | looks | Phasestamp, s | over NumPy | over tuned NumPy | peak memory, MB |")
    print("|---" * 6 + "|")
    for trials, count in ((10**5, 100), (10**6, 100), (10**5, 1000), (10**3, 100)):
        scenario = looks(count)
        records = scenario.run(trials=trials, engine="compiled", workers=1)["m"]

        def judged(scenario=scenario, records=records):
            return simulator.fit(scenario, {"m": records}).log_likelihood

        ours, value = best(judged, 5)
        peers = [
            best(partial(peer, records), 3 if trials * count < 10**8 else 1) for peer in (numpy_filter, tuned_filter)
        ]
        assert all(math.isclose(value, expected, rel_tol=1e-9) for _, expected in peers)
        tracemalloc.start()
        judged()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        ratios = " | ".join(f"{theirs / ours:.1f}×" for theirs, _ in peers)
        print(f"| {trials:,} | {count:,} | {ours:.3f} | {ratios} | {peak / 1e6:.0f} |")


def calibration(sets=400):
    atom = {"hamiltonian": "omega * sx", "jumps": {"photon": "sqrt(1 MHz) * destroy(2)"}, "efficiency": "eta"}
    clicks = {
        "period": "10 us",
        "parameters": {"omega": "2 MHz", "eta": 0.5},
        "sources": {"atom": {"state": "ket('0')"}},
        "monitors": {"pmt": atom | {"duration": "8 us"}},
        "paths": {"q": ["atom", "pmt"]},
    }
    print("| data | sets | intervals that cover | p < 0.1 | p < 0.001 |\n|---|---|---|---|---|")
    for name, scenario in (("10 unsharp looks", looks(10)), ("clicks of an atom", simulator.load(clicks))):
        covered, p_values = [], []
        for seed in range(sets):
            fit = simulator.fit(
                scenario, scenario.run(trials=500, seed=seed, engine="compiled"), list(scenario.parameters)
            )
            covered += [
                it.interval[0] < scenario.parameters[key] < it.interval[1] for key, it in fit.parameters.items()
            ]
            p_values.append(fit.test.p)
        alarms = (sum(p < rate for p in p_values) for rate in (0.1, 0.001))
        print(f"| {name} | {sets} | {np.mean(covered):.1%} | {' | '.join(map(str, alarms))} |")


if __name__ == "__main__":
    print(machine())
    warnings.simplefilter("ignore", simulator.ScenarioWarning)
    with threadpool_limits(1):
        speed()
        calibration()
