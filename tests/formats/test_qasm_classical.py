"""The classical side of OpenQASM 3, with the values of its specification."""

from math import cos, pi, sin

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simulator
from simulator import ScenarioWarning
from simulator.errors import unwarned
from simulator.formats.qasm.text import shapes
from tests.support import ENGINES, is_near, plan_of

HEADER = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    def load_text(text, header=HEADER, **parameters):
        path = tmp_path_factory.mktemp("circuit") / "c.qasm"
        path.write_text(header + text, encoding="utf-8")
        return simulator.load(path, parameters)

    return load_text


def chances(scenario):
    """Of each bit's being 1. Exact values, both engines and a saved copy must agree."""
    result = scenario.run(trials=4000, engine="compiled")
    assert simulator.load(scenario.to_dict()).run(trials=8, engine="events").records.equals(result.records.slice(0, 8))
    assert all(is_near(it.value * 4000, 4000, min(1, it.exact)) for it in result.statistics.values())
    return scenario.exact


@pytest.mark.parametrize(
    ("declared", "claim"),
    [
        ('bit[8] a = "10001111";', '(a << 1) == "00011110" && rotl(a, 2) == "00111110" && ~a == "01110000"'),
        ("uint[6] b = 37;", "popcount(b) == 3 && rotl(b, 3) == 44 && rotr(b, 1) == 50 && b[2] && !b[1]"),
        ("angle[4] a = 9 * (pi / 8);", "(a << 2) == pi / 2 && (a >> 2) == pi / 4"),
        (
            "angle[4] a = 7*(pi/8); angle[4] b = pi/8; uint[4] t = 2;",
            "a + b == pi && b - a == 5*pi/4 && a / t == 3*pi/8",
        ),
        ("angle[4] b = pi/8; angle[4] c = 5*pi/4; uint[4] t = 2;", "t * c == pi/2 && c / b == 10 && -b == 15*pi/8"),
        ("angle[2] a = pi/4; angle[2] b = 3*pi/4;", 'bit[2](a) == "00" && bit[2](b) == "10"'),
        ("int[4] k = 7; k += 1;", "k == -8 && uint[4](k) == 8 && int[8](k) == -8 && (k >> 1) == -4"),
        ("int a = -7;", "a / 2 == -3 && a % 2 == -1 && int(-2.7) == -2 && 2 ** 3 == 8 && ~a == 6"),
        ("uint[64] a = 18446744073709551615; a += 2;", "a == 1 && 9007199254740993 / 1 == 9007199254740993"),
        ("float[32] f = 0.1; float g = 1; g /= 4;", "f != 0.1 && g == 0.25 && mod(5.5, 2) == 1.5"),
        ('int[32] n = 15; n[4:7] = "1010";', "n == 175 && n[0:2:6] == 3"),
        ("complex z = 10 + 5im; z *= -2 - 7im;", "real(z) == 15 && imag(z) == -80"),
        ("duration d = 500ns;", "d / 1us == 0.5 && d < 1us"),
        ("array[int[8], 2, 2] a = {{1, 2}, {3, 4}}; a[0, 1] = a[1][0];", "a[0, 1] == 3 && sizeof(a, 1) == 2"),
        ("array[int, 3] a = {1, 2, 3}; a[1:2] = a[0:1]; int s; for int k in a s += k;", "s == 4"),
        ("int k = 1; { int k = 2; k += 1; } for int k in [0:3] { k = 9; }", "k == 1"),
        ("int i; int s; while (i < 300) { i += 1; if (i == 2) continue; s += i; }", "s == 45148"),
        ("def f(int k) -> int { if (k == 0) return 1; return k * f(k - 1); }", "f(5) == 120"),
        (
            "def f(mutable array[int, 1] a, int k) { a[0] = 4; k = 4; } array[int, 1] a; int k; f(a, k);",
            "a[0] == k + 4",
        ),
        ('bit[3] r = "101"; let e = r[0] ++ r[2]; int s; for bit b in e s += b;', "s == 2"),
    ],
)
def test_values_of_the_specification(load, declared, claim):
    with unwarned():
        assert load(f"{declared} bit yes = {claim}; bit no = !({claim});").exact.items() >= {("yes", 1), ("no", 0)}


def expressions():
    names, kinds = (
        st.sampled_from(["a", "b", "m[0]", "3", "1"]),
        st.sampled_from(["int[3]", "uint[2]", "uint[40]", "int"]),
    )
    signs = st.sampled_from(["+", "-", "*", "&", "|", "^", "<", "==", ">=", "&&", "||"])
    return st.recursive(
        names,
        lambda inner: st.one_of(
            st.builds("({} {} {})".format, inner, signs, inner),
            st.builds("({} {})".format, inner, st.sampled_from(["/ 2", "% 3", "/ -2", ">> 1", "<< m[1]", "** 2"])),
            st.builds("{}({})".format, kinds | st.sampled_from(["-", "!"]), inner),
        ),
        max_leaves=4,
    )


@given(expressions(), st.integers(0, 31))
def test_measured_numbers_behave_as_known_ones(load, expression, number):
    rest = f"int[3] a = int[3](m[0:2]); uint[2] b = uint[2](m[3:4]); bit[6] r = bit[6](int[6]({expression}));"
    flips = "".join(f"x q[{place}];" for place in range(5) if number >> place & 1)
    with unwarned():
        known = load(f'bit[5] m = "{number:05b}"; {rest}')
        assert load(f"qubit[5] q; {flips} bit[5] m = measure q; {rest}").exact == pytest.approx(known.exact)


@pytest.mark.parametrize(
    ("program", "expected"),
    [
        ("def m(qubit a) -> bit { h a; return measure a; } c = m(q[0]) && m(q[1]); d = measure q[1];", (1 / 4, 1 / 4)),
        ("int n; while (n < 3) { h q[0]; c = measure q[0]; if (c) n += 1; d ^= 1; reset q[0]; }", (1, 14 / 27)),
        ("uint k = 2; while (k > 0) { reset q[0]; h q[0]; c = measure q[0]; if (c) k -= 1; } d = k == 0;", (1, 1)),
        ("while (true) { h q[0]; c = measure q[0]; if (!c) continue; x q[1]; break; } d = measure q[1];", (1, 1)),
        ("h q[0]; c = measure q[0]; if (c) end; x q[1]; d = measure q[1];", (1 / 2, 1 / 2)),
        ("h q; bit[2] m = measure q; switch (int(m)) { case 0, 3 { c = 1; } case 1 { } default { d = 1; } }",
         (0.5, 0.25)),
        ("h q[0]; c = measure q[0]; reset q; x q[c]; d = measure q[1];", (1 / 2, 1 / 2)),
        ("h q[0]; c = measure q[0]; for int k in [0:c] ry(1) q[1]; d = measure q[1];",
         (0.5, 0.5 - (cos(1) + cos(2)) / 4)),
        ("h q[0]; c = measure q[0]; float t = 0.3; if (c) t = sqrt(t + c); ry(t) q[1]; d = measure q[1];",
         (0.5, (sin(0.15) ** 2 + sin(1.3**0.5 / 2) ** 2) / 2)),
        ("def f(qubit a) -> int { for int k in [1:2] { h a; bit b = measure a; if (b) return k; } return 0; }"
         "int n = f(q[0]); c = n == 2; d = n > 0;", (1 / 4, 3 / 4)),
    ],
)  # fmt: skip
def test_control_flow(load, program, expected):
    found = chances(load(f"qubit[2] q; bit c; bit d; {program}"))
    assert (found["c"], found["d"]) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    "call", ["U(t, 2*t, 0.3) q[0]", "cu(t, 1, t, t) q[0], q[1]", "inv @ ctrl @ g(t) q[1], q[0]", "pow(-2) @ g(t) q[0]"]
)
def test_a_measured_angle_turns_as_a_known_one(load, call):
    rest = f"gate g(a) r {{ rx(a) r; t r; ry(a/2) r; }} h q; s q[1]; {call.replace('t,', 'w,').replace('t)', 'w)')};"
    known, measured = (
        load(f"qubit[2] q; qubit p; x p; bit m = measure p; float w = {angle}; {rest} h q; bit[2] c = measure q;")
        for angle in ("0.7", "0.7 * m")
    )
    assert chances(measured) == pytest.approx(known.exact, abs=1e-12)


def test_iterative_phase_estimation_in_an_angle(load):
    program = """
        qubit probe; qubit target; angle[6] found; x target;
        for uint k in [5:-1:0] {
            reset probe; h probe; ctrl @ pow(1 << k) @ p(2 * pi * 45 / 64) probe, target;
            found >>= 1; inv @ p(found) probe; h probe; measure probe -> found[5];
        }
        bit[6] digits = bit[6](found);"""
    assert load(program).run(trials=50).counts() == {f"{45:06b}": 50}


@pytest.mark.parametrize("engine", ENGINES)
def test_a_while_that_reaches_its_bound_says_how_often(load, engine):
    program = "qubit q; bit c;\nwhile (!c) { h q; c = measure q; }"
    with pytest.warns(ScenarioWarning, match=r"c\.qasm:4: .*of 400 trials.*bound of 3 rounds.*while_rounds=15") as said:
        result = load(program, while_rounds=3).run(trials=400, engine=engine)
    assert f"in {result.counts()['0']} of 400" in str(said[0].message)
    assert result.statistics["cut_short"].exact == pytest.approx(1 / 8)
    assert any("cut short" in note for note in result.notes)


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("pragma qiskit.shots 5\n", "not known here"),
        ("float f = 1/2;", "1/2 is 0"),
        ("int n = 1; rx(n/2) q;", "1/2 is 0"),
        ("if (int[2](c) == 3) x q;", "never 3"),
    ],
)
def test_warnings(load, program, message):
    with pytest.warns(ScenarioWarning, match=rf"c\.qasm:4: .*{message}"):
        load(f"qubit q; bit[2] c;\n{program}")


@pytest.mark.parametrize("padding", [0, 300], ids=["short", "long"])
@pytest.mark.parametrize("angle", ["arccos(3 / 5)", "2 * arctan(-(1 + 1)/-4)", "arccos(6/2/5)"])
def test_plain_numbers_in_an_angle_give_a_fraction(load, angle, padding):
    with pytest.warns(ScenarioWarning, match="taken as a half"):
        scenario = load("qubit q; bit c;\n" + "id q;\n" * padding + f"ry({angle}) q;\nc = measure q;")
    assert scenario.exact["c"] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("pragma", "chance"),
    [
        ("noise depolarizing(0.3) q[0]", 0.8),
        ("noise pauli_channel(0.1, 0.2, 0.3) q[0]", 0.7),
        ("noise amplitude_damping(0.3) q[0]", 0.7),
        ("noise generalized_amplitude_damping(0.5, 0.2) q[0]", 0.9),
        ("noise two_qubit_depolarizing(0.15) q[0], q[1]", 0.92),
        ("noise kraus([[0.6, 0], [0, 0.6]], [[0, -0.8im], [0.8im, 0]]) q[0]", 0.36),
        ("unitary([[0, -1im], [1im, 0]]) q[0]", 0),
    ],
)
def test_pragmas_of_braket(load, pragma, chance):
    assert chances(load(f"qubit[2] q; x q[0];\n#pragma braket {pragma}\nbit c = measure q[0];"))["c"] == pytest.approx(
        chance
    )


def test_lines_of_one_shape_are_read_as_any_others(load, monkeypatch):
    rng = np.random.default_rng(1)
    forms = [
        "rx({t}) q[{a}];",
        "cx q[{a}], q[{b}];",
        "c[{a}] = measure q[{b}];",
        "if (c[{a}])\nx q[{b}];\nelse\nh q[0];",
        "for int k in [0:1] {{\nry(pi/3 + {t}e-1) q[k];\n}}",
        "delay[{a}ns] q;",
        "ctrl(1) @ s q[{a}], q[{b}];",
    ]
    lines = (rng.choice(forms).format(t=rng.random(), a=(a := rng.integers(3)), b=(a + 1) % 3) for _ in range(300))
    program = "qubit[3] q; bit[3] c;\n" + "\n".join(lines)
    quick = load(program).to_dict()
    monkeypatch.setattr(shapes, "FEWEST_LINES", 10**9)
    assert quick == load(program).to_dict()


def test_a_repeated_line_follows_what_has_changed_since(load, monkeypatch):
    gates = ["rx(a) q[i];", "x q[int(c[0])];", "ry(c[1]) q[0];", "h q;", "s q[2];"] * 2
    changes = ["a += 0.25;", "i = (i + 1) % 3;", "c[0] = measure q[1];", "c[1] = measure q[2];", "if (c[1]) { end; }"]
    lines = [line for change in changes * 4 for line in (*gates, change)]
    program = "qubit[3] q; bit[2] c; float a = 0; int i = 0;\n" + "\n".join(lines)
    assert len(lines) > shapes.FEWEST_LINES
    quick = load(program).to_dict()
    monkeypatch.setattr(shapes, "FEWEST_LINES", 10**9)
    assert quick == load(program).to_dict()


def test_an_angle_input_wraps(load):
    assert load("input angle t; qubit q; ry(t/2) q; bit c = measure q;", t=2.5 * pi).exact["c"] == pytest.approx(
        sin(pi / 8) ** 2
    )


def test_a_step_of_a_while_waits_only_for_the_latest_round(load):
    graph = plan_of(load("qubit q; bit c; while (!c) { h q; c = measure q; }")).graph
    assert len(graph) == 201
    assert graph.number_of_edges() < 2 * len(graph)
