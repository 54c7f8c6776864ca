import math
import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simulator
from simulator import ScenarioError, ScenarioWarning
from simulator.language.constant.library import CONSTANTS, FUNCTIONS
from simulator.language.constant.scope import Scope
from tests.support import ENGINES, one_qubit


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("-2**2", -4),
        ("2**-1", 0.5),
        ("2^3^2", 512),
        ("2*3^2", 18),
        ("8/2/2", 2),
        ("2**64 - 1", 2**64 - 1),
        ("1_000", 1000),
        ("1e3", 1000),
        ("0x10", 16),
        ("2i*1j", -2),
        ("sqrt(-4)", 2j),
        ("180 deg", math.pi),
        ("180°", math.pi),
        ("−π × 2", -2 * math.pi),
        ("1/2 ms", 500),
        ("1 MHz * 3 µs", 3),
        ("3 μs", 3e-6),
        ("abs(3+4j)", 5),
        ("log(exp(2))", 2),
        ("acos(0)", math.pi / 2),
        ("+".join("1" * 5000), 5000),
        ("X*Z", [[0, -1], [1, 0]]),
        ("X@X", np.eye(2)),
        ("S**2", np.diag([1, -1])),
        ("dagger(T)*T", np.eye(2)),
        ("rx(pi)", [[0, -1j], [-1j, 0]]),
        ("expm(-1j*0.3*sy) - ry(0.3)", np.zeros((2, 2))),
        ("jz(1)", np.diag([1, 0, -1])),
        ("jx(1/2) - sx", np.zeros((2, 2))),
        ("jy(3/2)*jz(3/2) - jz(3/2)*jy(3/2) - 1j*jx(3/2)", np.zeros((4, 4))),
        ("CX*ket('10')", [0, 0, 0, 1]),
        ("SWAP*singlet + singlet", np.zeros(4)),
        ("sqrt(2)*ket(‘−’)", [1, -1]),
        ("kron(basis(3, 1), [1, 2])", [0, 0, 1, 2, 0, 0]),
        ("proj([2, 0])", np.diag([1, 0])),
        ("CZ*ghz(2)*sqrt(2)", [1, 0, 0, -1]),
    ],
    ids=lambda item: str(item)[:30],
)
def test_values(text, value):
    found = Scope().value(text).content
    assert (
        found == value
        if isinstance(value, int) and value > 2**53
        else np.allclose(found, value, rtol=1e-14, atol=1e-14)
    )


@pytest.mark.parametrize(
    ("text", "ticks"),
    [("10ns", 10**4), ("1 ns/3", 333), ("1/(4 MHz)", 250_000), (0, 0), ("123456.789 s", 123456789 * 10**9)],
)
def test_times(text, ticks):
    assert Scope().ticks(text) == ticks


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5", "with a point"),
        ("2 pi", r"write `\*`"),
        ("sinn(1)", "Did you mean `sin`"),
        ("x", "Did you mean `X`"),
        ("1/0", "divides by zero"),
        ("X/0", "divides by zero"),
        ("1e999", "overflows"),
        ("9**9**9", "overflows"),
        ("exp(1000)", "overflows"),
        (".inf", "finite"),
        ("nan", "finite"),
        ("X + 1", r"x\*I"),
        ("exp(X)", "use expm"),
        ("X*CX", "kron"),
        ("ket('2')", "0 1 \\+ -"),
        ("rx(1, 2)", r"Write rx\(angle\)"),
        ("5 ns + 1", "needs a unit"),
        ("expm(eye(4097))", "4,096"),
        ("kron(eye(640), eye(650))", "262,144"),
        ("ghz(25)", r"2\^24"),
        ("basis(1e12, 0)", r"2\^24"),
        ("(" * 65 + "1" + ")" * 65, "64"),
        ("-" * 70 + "1", "64"),
        ("[[1, 0], [1]]", "differ in size"),
        ("__import__('os')", "no function"),
        ("X.T", "read results"),
        ("depolarize(2)", "from 0 to 1"),
    ],
    ids=lambda item: item[:30],
)
def test_errors(text, message):
    with pytest.raises(ScenarioError, match=message):
        Scope().value(text)


def test_parameters_may_hide_built_in_names_and_use_python_keywords():
    scope = Scope({"T": "2 ns", "lambda": 3, "θ1": "lambda * T"})
    assert scope.ticks("θ1") == 6000
    with pytest.raises(ScenarioError, match="above it"):
        Scope({"a": "b", "b": 1})


def test_a_large_angle_without_a_unit_earns_a_warning():
    with pytest.warns(ScenarioWarning, match="45 deg"):
        Scope({"theta": 45}).value("cos(theta)")
    for text in ("cos(45 rad)", "rx(3*pi)", "sin(1 MHz * 1 ms)", "cos(6.2832)"):
        Scope().value(text)


_ATOMS = st.sampled_from(
    [
        *CONSTANTS,
        "0",
        "1",
        "2",
        "3",
        "0.5",
        "1e308",
        "1e-320",
        "2j",
        "1 ns",
        "2 Hz",
        "'0+'",
        "d",
        "d[0]",
        "d[-1]",
        "d.setting",
        "d[1].setting",
        "m",
        "p",
    ]
)
_SIGNS = st.sampled_from(["+", "-", "*", "/", "**", "@", "==", "<", " and ", " or "])
_CALLS = st.sampled_from([*FUNCTIONS, "mean", "probability", "correlation", "sum", "clicked", "either", "not ", "-"])
expressions = (
    st.recursive(
        _ATOMS,
        lambda inner: (
            st.builds("({}{}{})".format, inner, _SIGNS, inner)
            | st.builds("{}({})".format, _CALLS, st.lists(inner, max_size=3).map(",".join))
            | st.lists(inner, max_size=3).map(lambda items: f"[{','.join(items)}]")
        ),
        max_leaves=6,
    )
    | st.text("0123456789.e+-*/^()[],' jXZdns°π=<", max_size=14)
    | st.text(max_size=8)
)
_PLACES = [
    ("trials",),
    ("seed",),
    ("period",),
    ("parameters", "p"),
    ("sources", "s", "state"),
    ("sources", "s", "dimension"),
    ("statistics", "n"),
    ("statistics", "n"),
    ("gates", "g", "hamiltonian"),
    ("gates", "g", "when"),
    ("channels", "c", "kraus"),
    *[
        ("detectors", "e", key)
        for key in ("choose", "keep", "sharpness", "dead_time", "duration", "efficiency", "jitter", "when")
    ],
    ("detectors", "e", "settings", 0),
    ("paths", "q", 1),
]


@settings(max_examples=settings().max_examples * 15)
@given(expressions, st.sampled_from(_PLACES), st.sampled_from(["{}", "mean({})", "{} * Z", "mean(d[0]) * {}"]))
def test_any_expression_anywhere_gives_a_scenario_or_a_scenario_error(text, place, form):
    top = {
        "parameters": {"p": 2},
        "gates": {"g": {"hamiltonian": "X", "duration": "1 ns"}},
        "channels": {"c": {"kraus": "damp(0.1)"}},
    }
    detectors = {name: {"settings": ["Z", "X"]} for name in "de"}
    document = target = one_qubit(["1 ns", "d", "d", "g", "c", "e"], statistics={"m": "mean(e)"}, top=top, **detectors)
    for key in place[:-1]:
        target = target[key]
    target[place[-1]] = form.format(text)
    with warnings.catch_warnings(), suppress(ScenarioError):
        warnings.simplefilter("ignore", ScenarioWarning)
        found = simulator.load(document).run(trials=3, engine="events").to_dict()
        numbers = [it[key] for it in found["statistics"].values() for key in ("value", "error", "exact")]
        assert all(number is None or math.isfinite(number) for number in numbers)


def operator_in(section, expression):
    """Three visits of one device, at the second of which the expression flips the qubit."""
    device = {
        "gates": {"unitary": expression},
        "channels": {"kraus": [expression]},
        "monitors": {"hamiltonian": f"pi/2 * 1 MHz * ({expression})", "losses": ["0 * Z"], "duration": "1 us"},
    }[section]
    return {
        "period": "1 ms",
        "sources": {"s": {"state": "ket('0')"}},
        "detectors": {"m": {"observable": "Z"}},
        section: {"g": device},
        "paths": {"q": ["s", {"repeat": 3, "path": ["g", "m"]}]},
    }


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("section", ["gates", "channels", "monitors"])
@pytest.mark.parametrize(
    "expression",
    [
        "where(visit == 1, X, I)",
        "(0 < visit < 2) * X + (not visit == 1) * I",
        "X**where(visit > 0 and 1/visit > 0.7, 1, 0)",
        "X**whole(sin(visit * pi / 2 - 0.1))",
        "where(0.1 * visit + 0.2 == 0.3, X, I)",
    ],
)
def test_conditions_work_in_every_operator(expression, section, engine):
    assert (
        simulator.load(operator_in(section, expression)).run(trials=2, engine=engine)["m"].tolist() == [[1, -1, -1]] * 2
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_where_chooses_between_operators_and_ignores_the_other_branch(engine):
    scenario = {
        "sources": {"a": {"state": "ket('+')"}, "b": {"state": "ket('0')"}},
        "gates": {"g": {"unitary": "where(m == 1, ry(pi / (m + 1)), where(clicked(m), I, X))"}},
        "detectors": {"m": {"observable": "Z", "efficiency": 0.5}, "n": {"observable": "Z"}},
        "paths": {"p": ["a", "m"], "q": ["b", "g", "n"]},
        "statistics": {"up": "mean(n, m == 1)", "down": "mean(n, m == -1)", "lost": "mean(n, not clicked(m))"},
    }
    found = simulator.load(scenario).run(trials=2000, engine=engine).statistics
    assert [it.exact for it in found.values()] == pytest.approx([0, 1, -1], abs=1e-12)
    assert [it.value for it in found.values()] == pytest.approx([0, 1, -1], abs=5 / 500**0.5)
