"""Operations that jump do not magnify rounding, and whole numbers are exact."""

import math

import pytest

import simulator
from simulator import ScenarioWarning
from tests.support import ENGINES, one_qubit


def watched(expression):
    """The entropy `e` is 1 and `z` is ±1, but for rounding."""
    return {
        "trials": 200,
        "sources": {"pair": {"particles": ["p", "q"], "state": "ket('00')"}},
        "gates": {
            "h": {"unitary": "H"},
            "c": {"particles": ["p", "q"], "unitary": "CX"},
            "r": {"unitary": "ry(0.7)"},
        },
        "detectors": {"m": {"observable": "Z"}},
        "watches": {"e": {"after": "r", "entropy": 1}, "z": {"after": "m", "expectation": "Z"}},
        "paths": {"p": ["pair", "h", "c", "r", "m"], "q": ["pair", "c"]},
        "statistics": {"it": f"mean({expression})"},
    }


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("expression", "right"),
    [
        ("floor(e)", 1),
        ("floor(-e)", -1),
        ("floor(3 * e) + floor(e / 0.1)", 13),
        ("e % 1", 0),
        ("(z + 2 * e) % 0.5", 0),
        ("acos(abs(z))", 0),
        ("asin(z) * z", math.pi / 2),
        ("sqrt(1 - z**2)", 0),
        ("floor(e - 1e-6)", 0),
    ],
)
def test_watches(expression, right, engine):
    found = simulator.load(watched(expression)).run(engine=engine).statistics["it"]
    assert (found.value, found.counted) == (pytest.approx(right, abs=1e-7), 200)


def measured(expression, observable="[[0.1, 0], [0, 0.3]]", state="ket('1')"):
    scenario = one_qubit(state=state, statistics={"it": f"mean({expression})"}, d={"observable": observable})
    return simulator.load(scenario).run(trials=20).statistics["it"]


@pytest.mark.parametrize(
    ("expression", "right"),
    [
        ("floor(d / 0.1)", 3),
        ("d % 0.1", 0),
        ("floor(d * 1e-34 / 1e-35)", 3),
        ("acos(d / 0.1 / 3)", 0),
        ("acos(1 - d * 1e-12)", math.sqrt(6e-13)),
        ("where(d > 0, d - 0.1 - 0.2, 1) == 0", 1),
        ("d * 2 * pi * 5e14 == 0.1 * 3 * 2 * pi * 5e14", 1),
    ],
)
def test_results_that_are_not_whole(expression, right):
    found = measured(expression)
    assert (found.value, found.exact) == (pytest.approx(right, rel=1e-3, abs=1e-12),) * 2


def test_a_divisor_that_cancels_is_zero():
    assert measured("1 / (d - 0.1 - 0.2)").value is None


def word(statistic, bits=40, **top):
    """All bits are 1 but the lowest, which is random."""
    return {
        "trials": 400,
        "parameters": {"full": "2.0**40 - 1"},
        "sources": {"s": {"state": "ket('+')"}},
        "gates": {"x": {"unitary": "X", "when": "visit == 0 and m[0] == 0"}},
        "detectors": {"m": {"observable": "number(2)"}},
        "paths": {"q": ["s", "m", {"repeat": bits - 1, "path": ["x", "m"]}]},
        "statistics": {"it": statistic.replace("WORD", "sum(m * 2**visit)")},
        **top,
    }


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "condition",
    [
        "WORD == 2**40 - 1",
        "WORD == full",
        "WORD > 2**40 - 2",
        "WORD % 2 == 1",
        "WORD - 2**40 == -1",
        "2 * floor(WORD / 2) != WORD",
    ],
)
def test_long_words_differ_from_their_neighbours(condition, engine):
    result = simulator.load(word(f"probability({condition})")).run(engine=engine)
    assert result.statistics["it"].value == pytest.approx(result["m"][:, 0].mean())
    assert result.statistics["it"].exact == pytest.approx(0.5)


def test_a_quotient_just_short_of_a_whole_number_is_not_rounded_up():
    found = simulator.load(word("mean(floor(WORD / 2**20))")).run().statistics["it"]
    assert found.value == 2**20 - 1


def test_neighbouring_words_are_rows_of_their_own():
    result = simulator.load(word("mean(m[0])", distributions={"words": "sum(m * 2**visit)"})).run()
    assert [row["values"] for row in result.distributions["words"]] == [[2**40 - 2], [2**40 - 1]]


@pytest.mark.parametrize(
    "given",
    [word("probability(WORD == 2**60 - 1)", 60), word("mean(m[0])", 60, distributions={"w": "sum(m * 2**visit)"})],
)
def test_words_beyond_double_precision_get_a_warning(given):
    with pytest.warns(ScenarioWarning, match="Beyond 2⁵³"):
        simulator.load(given)
