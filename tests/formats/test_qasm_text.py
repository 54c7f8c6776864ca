"""What is done to a circuit's text before the reference parser sees it."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openqasm3
import pytest

import simulator
from simulator import ScenarioError, ScenarioWarning
from simulator.formats.qasm.text import shapes
from simulator.formats.qasm.text.parsing import Reader
from tests.support import ENGINES, plan_of

HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] q;\nbit c;\n'
BODY = """// a comment
rx(0.5) q[0];
/* two
lines */ h q[1];
pragma files a/*.csv { (
@note one */ two
x q[0];
gate g(t) a { rz(t) a; }
for int i in {0, 1}
x q[i];
if (c)
x q[1];
else
y q[1];
box {
cx q[0], q[1];
}
#pragma last // words
c = measure q[0];
"""
PIECES = ["/*", "*/", "//", "\n", "{", "}", ";", "pragma ", "@a ", '"', " ", "else ", "if (c) ", "1", "x q[0];\n", "#"]


def as_text(statements):
    """Without the words of annotations, which mean nothing here."""
    texts = []
    for it in statements:
        if isinstance(it, shapes.Shaped):
            text = openqasm3.dumps(it.statement)
            for name in reversed(it.numbers):
                text = text.replace(name, repr(it.numbers[name]))
        else:
            text = openqasm3.dumps(it)
        texts.append([line.split()[0] if line.strip().startswith("@") else line for line in text.splitlines()])
    return texts


@pytest.mark.parametrize("fewest_lines", [0, 200])
def test_a_mutated_circuit_is_refused_or_has_the_statements_of_the_reference_parser(fewest_lines, monkeypatch, capsys):
    monkeypatch.setattr(shapes, "FEWEST_LINES", fewest_lines)
    generator, taken = np.random.default_rng(fewest_lines), 0
    for mutations in [0, *generator.integers(1, 4, 400)]:
        text = HEAD + BODY
        for _ in range(mutations):
            at, cut = generator.integers(len(text)), generator.choice([0, 0, 1, 3])
            at = text.find("\n", at) + generator.integers(2) if generator.random() < 0.6 else at
            text = text[:at] + generator.choice([*PIECES, ""]) + text[at + cut :]
        try:
            ours = Reader(Path("c.qasm")).statements(text, "c.qasm")
        except ScenarioError:
            assert mutations
            continue
        taken += 1
        assert as_text(ours) == as_text(openqasm3.parse(text, ignore_version=True).statements), text
    assert taken > 50


def circuit(tmp_path, body, name="c.qasm"):
    (tmp_path / name).write_text(HEAD + body)
    return simulator.load(tmp_path / name)


@pytest.mark.parametrize(
    "block", ["{ %s }", "{ { %s } }", "switch (1) { case 1 { %s } }", "switch (1) { case 2 {} default { %s } }"]
)
def test_a_noise_pragma_acts_inside_braces_too(tmp_path, block):
    noise = block % "\n#pragma braket noise bit_flip(0.25) q[0]\n"
    assert circuit(tmp_path, f"{noise}\nc = measure q[0];").exact["c"] == pytest.approx(0.25)


def test_a_comment_that_is_never_closed_is_refused(tmp_path):
    with pytest.raises(ScenarioError, match=r"c.qasm:5: this comment is never closed"):
        circuit(tmp_path, "/* flip it * /\nx q[0];\nc = measure q[0];")


def test_no_comment_starts_in_an_annotation(tmp_path):
    assert circuit(tmp_path, "@files data/*.csv\nx q[0];\nc = measure q[0];").exact["c"] == 1


def test_no_comment_starts_in_a_pragma(tmp_path):
    with pytest.warns(ScenarioWarning, match="pragma"):
        assert circuit(tmp_path, "pragma user files data/*.csv\nx q[0];\nc = measure q[0];").exact["c"] == 1


def test_a_comment_may_follow_a_pragma_of_braket(tmp_path):
    noisy = circuit(tmp_path, "#pragma braket noise bit_flip(0.25) q[0] // why (not)\nc = measure q[0];")
    assert noisy.exact["c"] == pytest.approx(0.25)


def test_threads_leave_standard_error_alone(tmp_path, capfd):
    before = sys.stderr

    def refused(number):
        with pytest.raises(ScenarioError, match="not valid OpenQASM"):
            circuit(tmp_path, "h q[0];\n" * 30 + "x q[0] ? ;", f"{number}.qasm")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(refused, range(16)))
    assert (sys.stderr, capfd.readouterr().err) == (before, "")


OUTPUTS = "output int n;\noutput float f;\nh q;\nfor int i in [0:1] { c = measure q[i]; if (c) n -= 3; }\nf = n / 2.0;"


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("suffix", [".parquet", ".csv"])
def test_an_output_is_a_column(engine, suffix, tmp_path):
    scenario = circuit(tmp_path, OUTPUTS)
    result = scenario.run(trials=200, engine=engine, out=tmp_path / f"r{suffix}", keep_records=True)
    assert (set(result["n"]), set(result.counts())) == ({0, -3, -6}, {"0", "1"})
    np.testing.assert_array_equal(result["f"], result["n"] / 2)
    assert result.statistics["n"].exact == pytest.approx(-3)
    scenario.save(tmp_path / "saved.yaml")
    np.testing.assert_array_equal(simulator.load(tmp_path / "saved.yaml").run(trials=200)["n"], result["n"])


def test_an_output_works_in_every_command(tmp_path, simulate):
    (path := tmp_path / "c.qasm").write_text(HEAD.replace("bit c;", "") + "output int n;\nx q[0];\nn = measure q[0];")
    for words in (
        ["check", path],
        ["explain", path, "--trial", 0],
        [path, "--trials", 9, "--report", tmp_path / "r.html"],
    ):
        status, out, _ = simulate(*words)
        assert (status, " n " in f" {out}".replace("\n", " ")) == (0, True)


def test_an_output_that_has_no_column_says_so(tmp_path):
    with pytest.warns(ScenarioWarning, match="not recorded"):
        circuit(tmp_path, "output complex z;\nc = measure q[0];")


def test_a_box_lasts_its_duration_for_the_qubits_inside(tmp_path):
    body = "qubit r;\ndelay[30ns] q[1];\nbox[100ns] { x q[0]; delay[20ns] q[0]; cx q[0], q[1]; }\nx q[1];\nx r;"
    times = [(step.apparatus.name[7:], step.end // 1000) for step in plan_of(circuit(tmp_path, body)).steps]
    assert times[3:] == [("x", 0), ("x", 30), ("cx", 50), ("x", 130)]
    with pytest.raises(ScenarioError, match="take longer than its duration"):
        circuit(tmp_path, "box[10ns] { delay[20ns] q[0]; }")
