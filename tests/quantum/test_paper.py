from collections import Counter
from itertools import product

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from qutip.measurement import measurement_statistics_observable, measurement_statistics_povm

import simulator
from simulator import ScenarioError, paper
from tests.support import is_near, one_qubit, random_kraus, random_observable, random_state, random_unitary

generators = st.integers(0, 2**32).map(np.random.default_rng)
readings = st.floats(0, 1 - 1e-9)
tied = st.sampled_from([[1, np.exp(0.25j * np.pi)], [1, 1j, -1, 1], [0, 1, -1, 0], [1, 1j, 1j], [1, 0, 0, 1j]]).map(
    np.array
)
states = tied | st.builds(random_state, generators, st.integers(1, 9))


@given(states, readings)
def test_theta_turns_with_the_state(state, turn):
    omega = paper.tau(turn)
    assert paper.theta(omega * state) == pytest.approx(omega * paper.theta(state))


@given(states, readings)
def test_a_stamp_reads_back(state, reading):
    assert paper.xi(paper.stamp(state, reading)) == pytest.approx(reading, abs=1e-11)


def test_theta_looks_only_at_the_first_half_of_the_norm():
    assert paper.theta([0.5, 0.55j, -0.6, 0.3]) == pytest.approx(1j)


@given(generators, st.lists(st.integers(-2, 2), min_size=1, max_size=6))
def test_a_spectrum_gives_its_observable_back(generator, values):
    observable = random_observable(generator, np.array(values, float)).reshape(len(values), -1)
    spectrum = paper.spectrum(observable)
    assert list(spectrum) == sorted(set(values))
    np.testing.assert_allclose(sum(spectrum.values()), np.eye(len(values)), atol=1e-12)
    np.testing.assert_allclose(sum(value * projector for value, projector in spectrum.items()), observable, atol=1e-12)


def test_values_are_rounded_relative_to_the_largest():
    assert [repr(value) for value in paper.spectrum("jx(1) / 2")] == ["-0.5", "0.0", "0.5"]
    assert list(paper.spectrum("1e-34 * Z")) == [-1e-34, 1e-34]
    with pytest.warns(simulator.ScenarioWarning, match="merged into one outcome"):
        assert len(paper.spectrum([[1, 0], [0, 1 + 5e-10]])) == 1
    assert len(paper.spectrum([[1, 0], [0, 1 + 2e-9]])) == 2


def test_intervals_are_half_open_and_skip_the_impossible():
    state = [1, 0, 1]
    assert [paper.rho("jz(1)", state, xi) for xi in (0, 0.4999, 0.5001, 1 - 2**-53)] == [-1, -1, 1, 1]
    assert paper.rho("Z", "ket('0')", 0) == 1
    assert paper.mu("Z", paper.stamp("ket('+')", 0.5)) == 1


def test_the_result_is_strictly_determined_by_the_vector():
    state = paper.stamp(paper.singlet(), 0.3)
    pair = list(paper.spin_pair(0, 1))
    assert {paper.mu(pair, state) for _ in range(5)} == {(-0.5, 0.5)}
    assert paper.mu(pair, -state) == (0.5, -0.5)


def test_born_frequencies():
    clock, observable, state = simulator.Philox(), "jx(1)", [3, 1j, -2]
    counts = Counter(paper.mu(observable, paper.stamp(state, clock.reading(0, tick, 0))) for tick in range(2000))
    born = {-1: 3 / 56, 0: 25 / 28, 1: 3 / 56}
    assert paper.probabilities(observable, state) == pytest.approx(born)
    assert all(is_near(counts[value], 2000, p) for value, p in born.items())
    assert not is_near(counts[0], 2000, 0.8)


@given(generators)
def test_chained_and_composite_measurements_agree_in_either_order(generator):
    basis, state = random_unitary(generator, 5), random_state(generator, 5)
    a, b = ((basis * generator.integers(0, 3, 5)) @ basis.conj().T for _ in range(2))
    for (x, y), p in paper.probabilities([a, b], state).items():
        for (first, u), (second, v) in (((a, x), (b, y)), ((b, y), (a, x))):
            between = paper.collapse(first, state, u)
            assert paper.probabilities(first, state)[u] * paper.probabilities(second, between)[v] == pytest.approx(p)
            np.testing.assert_allclose(
                paper.collapse(second, between, v), paper.collapse([a, b], state, (x, y)), atol=1e-9
            )


def test_the_model_of_section_3():
    np.testing.assert_allclose(paper.singlet(), np.array([0, 1, -1, 0]) / np.sqrt(2), atol=1e-15)
    for one, other in product((0, 0.4), (0.1, 2)):
        assert paper.correlation(*paper.spin_pair(one, other), paper.singlet()) == pytest.approx(-np.cos(one - other))
    np.testing.assert_allclose(paper.running_correlation([1, 1, np.nan, -1], [-1, 1, 1, 1]), [-1, 0, 0, -1 / 3])


@given(generators)
def test_probabilities_and_collapsed_states_are_those_of_qutip(generator):
    state, observable = random_state(generator, 4), random_observable(generator, np.array([-1.0, 0.5, 0.5, 2]))
    values, projectors, chances = measurement_statistics_observable(qutip.Qobj(state), qutip.Qobj(observable), tol=1e-9)
    for value, projector, chance in zip(values, projectors, chances, strict=True):
        assert paper.probabilities(observable, state)[round(value, 9)] == pytest.approx(chance)
        collapsed = (projector * qutip.Qobj(state)).unit().full().ravel()
        np.testing.assert_allclose(paper.collapse(observable, state, round(value, 9)), collapsed, atol=1e-9)


@given(generators)
def test_general_measurements_are_those_of_qutip(generator):
    state, kraus = random_state(generator, 2), random_kraus(generator, 2, 3)
    collapsed, chances = measurement_statistics_povm(qutip.Qobj(state), [qutip.Qobj(operator) for operator in kraus])
    scenario = simulator.load(one_qubit(state=state, d={"kraus": dict(enumerate(kraus))}))
    assert [row["exact"] for row in scenario.run(trials=1).outcomes["d"]] == pytest.approx(chances)
    step = simulator.explain(scenario, 3).steps[-1]
    ours = [complex(*parts) for parts in step["state_after"]["amplitudes"].values()]
    assert abs(np.vdot(ours, collapsed[int(step["outcome"])].full().ravel())) == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paper.mu(["X", "Z"], [1, 0]), "do not commute"),
        (lambda: paper.mu("X*Z", [1, 0]), "not Hermitian"),
        (lambda: paper.mu("Z", [1, 0, 0]), "dimension 2"),
        (lambda: paper.theta([0, 0]), "zero"),
        (lambda: paper.stamp([1, 0], 1.0), r"\[0, 1\)"),
        (lambda: paper.collapse("Z", [1, 0], -1), "cannot occur"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ScenarioError, match=message):
        call()
