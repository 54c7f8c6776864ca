"""Each fault is made by one change to a sound file, and must be reported with its line, its key and its cure."""

import pytest

import simulator
from simulator import ScenarioWarning

SOUND = """\
name: Sound
parameters:
  angle: 10 deg
sources:
  pair: {particles: [a, b], state: singlet}
gates:
  turn: {unitary: ry(angle)}
detectors:
  alice: {observable: Z}
  bob: {settings: [Z, X]}
  both:
    particles: [a, b]
    observables: {zz: "kron(Z, Z)", xx: "kron(X, X)"}
paths:
  a: [pair, 10 ns, turn, alice, both]
  b: [pair, 12 ns, bob, both]
statistics:
  c: correlation(alice, bob)
"""
NESTED = "{repeat: 1000, path: [{repeat: 1001, path: [turn]}]}"
LAUGHS = "\n".join(
    ["  x0: &x0 [1, 1, 1, 1]", *(f"  x{n + 1}: &x{n + 1} [*x{n}, *x{n}, *x{n}, *x{n}]" for n in range(20))]
)
FAULTS = [
    ("observable: Z", "observable: X*Z", "9: detectors.alice.observable: not Hermitian", "use `kraus`"),
    ("kron(X, X)", "kron(X, I)", "13: detectors.both.observables: `zz` and `xx` do not commute", "two detectors"),
    ("ry(angle)", "X + Z", "7: gates.turn.unitary: not unitary", "by 1"),
    ("state: singlet", "state: singlet - singlet", "5: sources.pair.state: the state is zero", "must differ"),
    ("state: singlet", "state: ket('0')", "5: sources.pair.state: this has dimension 2", "2×2 = 4"),
    ("state: singlet", "state: CZ", "5: sources.pair.state: not a density matrix", "negative"),
    ("observable: Z", "observable: CZ", "9: detectors.alice.observable: this has dimension 4", "`particles`"),
    ("ry(angle)", "ry(angel)", "7: gates.turn.unitary: unknown name `angel`", "Did you mean `angle`"),
    ("turn, alice", "turn, alise", "15: paths.a[3]: unknown device", "Did you mean `alice`"),
    ("alice, bob)", "alice, bop)", "18: statistics.c: unknown name", "Did you mean `bob`"),
    ("alice, bob)", "alice, both)", "18: statistics.c: `both` is not a result", "both.zz"),
    ("alice, bob)", "alice, bob[1])", "18: statistics.c: `bob` has no visit `1`", "counted from 0"),
    ("correlation(alice, bob)", "alice*bob", "18: statistics.c: a result belongs inside", "mean"),
    ("observable: Z", "observabel: Z", "9: detectors.alice.observabel: unknown key", "Did you mean `observable`"),
    ("statistics:", "statistic:", "17: statistic: unknown key", "Did you mean `statistics`"),
    ("  bob: {", "  alice: {", "10: detectors.alice: this key is repeated", "line 9"),
    ("  turn: {", "  bob: {", "10: detectors.bob: this name is taken by a gate", "its own"),
    ("ry(angle)", "X, when: both.zz > 0", "15: paths.a: these steps wait on each other", "turn → alice → both"),
    ("observable: Z", "observable: Z, when: alice > 0", "9: detectors.alice: this device waits for its own", "earlier"),
    ("    particles: [a, b]\n", "", "11: detectors.both: this detector is on several paths", "particles: [a, b]"),
    ("bob, both]", "bob, both, both]", "12: detectors.both.particles: the device must appear equally", "2 on b"),
    ("  turn: {", "  bob.setting: {", "7: gates.bob.setting: this name could be taken", "dial of `bob`"),
    ("turn, alice", "alice", "7: gates.turn: this gate is on no path", "remove it"),
    ("[pair, 12 ns,", "[12 ns, pair,", "16: paths.b: a path starts with its source", "pair"),
    ("10 ns", "10", "15: paths.a[1]: expected a time", "`10 ns`"),
    ("10 ns", "-1 ns", "15: paths.a[1]: a time cannot be negative", "-1 ns"),
    ("10 ns", "1,5 ns", "15: paths.a[1]", "write `1.5`"),
    ("10 deg", "10,5 deg", "3: parameters.angle", "with a point"),
    ("observable: Z", "observable: Z, efficiency: 0,8", "9: detectors.alice.8", "write `0.8`"),
    ("  angle", "\tangle", "3: not valid YAML", "a tab"),
    ("observable: Z", "observable: kron(Z, Z)", "9: detectors.alice.observable: inside [ ] or { }", '"kron(Z, Z)"'),
    ("[Z, X]", "[Z, kron(X, X)]", "10: detectors.bob.settings[1]: inside", '"kron(X, X)"'),
    ("ry(angle)", "X, when: bob[0] == 1", "7: not valid YAML", "quotes"),
    ("observable: Z", "observable: Z, keep: [0.5]", "9: detectors.alice.keep: `0.5` is not an outcome", "-1, 1"),
    ("observable: Z", "observable: I, absorb: true", "9: detectors.alice.absorb", "has rank 2"),
    ("observable: Z", "observable: I, sharpness: 0.5", "9: detectors.alice.sharpness", "two outcomes"),
    ("observable: Z", "observable: Z, efficiency: 80", "9: detectors.alice.efficiency", "from 0 to 1"),
    ("observable: Z", "kraus: {0: X, 1: Z}", "9: detectors.alice.kraus: not complete", "add up to 1"),
    ("observable: Z", "observable: Z, kraus: {0: X}", "9: detectors.alice: a detector needs exactly one", "kraus"),
    ("[Z, X]", "[Z, X], choose: 2", "10: detectors.bob.choose: this gives 2", "0 to 1"),
    ("[Z, X]", "[Z, X], choose: alice", "10: detectors.bob.choose: this gives -1", "alice == 1"),
    ("name: Sound", "clock: sin", "1: clock", "Did you mean `sine`"),
    ("name: Sound", "format: 2\nnovelty: 1", "1: format: format 2 is newer", "reads format 1"),
    ("name: Sound", "seed: 18446744073709551616", "1: seed", "2^64"),
    ("name: Sound", "trials: 0", "1: trials", "at least 1"),
    ("name: Sound", "name: !!python/object/apply:os.getcwd []", "1: name: a scenario is plain data", "tag"),
    ("name: Sound", "name: " + "[" * 70 + "]" * 70, "1: name", "limit of 64"),
    ("  angle: 10 deg", LAUGHS, "1", "limit of 16 MB"),
    ("10 deg", ".nan", "3: parameters.angle", "finite"),
    ("10 ns", "1e7 s", "15: paths.a[1]", "2^63"),
    ("10 ns", NESTED, "15: paths.a[1]", "limit of 10^6"),
    ("state: singlet", "state: singlet, dimension: 5000", "5: sources.pair.dimension", "limit of 2^24"),
]


@pytest.mark.parametrize(("old", "new", "start", "cure"), FAULTS, ids=[fault[1][:40] for fault in FAULTS])
def test_fault(simulate, tmp_path, old, new, start, cure):
    assert old in SOUND
    (tmp_path / "s.yaml").write_text(SOUND.replace(old, new, 1), encoding="utf-8")
    status, out, err = simulate("s.yaml", "--trials", 20)
    assert (status, out) == (2, "")
    assert err.startswith(f"s.yaml:{start}")
    assert cure in err


def test_too_many_trials_in_the_file(simulate, tmp_path):
    (tmp_path / "s.yaml").write_text(SOUND + "trials: 1e14")
    assert simulate("check", "s.yaml").err.startswith("s.yaml:19: trials: trial 99,999,999,999,999 would end past")


def test_merging_past_the_limit_is_refused_from_the_schedule():
    names = [f"q{n:02}" for n in range(25)]
    devices = [simulator.Source(f"s{name}", state="ket('+')") for name in names]
    devices += [simulator.Gate(f"g{name}", particles=["q00", name], unitary="CZ") for name in names[1:]]
    paths = {name: [f"s{name}", f"g{name}"] for name in names[1:]} | {
        "q00": ["sq00", *(f"g{name}" for name in names[1:])]
    }
    with pytest.raises(simulator.ScenarioError, match=r"gates.gq24: a system of 33,554,432 amplitudes .* 2\^24"):
        simulator.Scenario(devices, paths)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ry(angle)", "[[0.7071, 0.7071], [0.7071, -0.7071]]", "s.yaml:7: .* not unitary: .* nearest valid"),
        ("correlation(alice, bob)", "probability(alice == 0.5)", "s.yaml:18: .* never 0.5: its values are -1, 1"),
        ("ry(angle)", "X, when: bob", "always holds"),
        (
            '"kron(Z, Z)"',
            "[[0.3333, 0, 0, 0], [0, 0, 0.3334, 0], [0, 0.3334, 0, 0], [0, 0, 0, 0.3333]]",
            "count as two outcomes",
        ),
        (
            "observable: Z",
            "kraus: {0: [[0.25, 0.433], [0.433, 0.75]], 1: [[0.75, -0.433], [-0.433, 0.25]]}, absorb: true",
            "nearest valid operator",
        ),
        ("unitary: ry(angle)", "hamiltonian: X", "no `duration`"),
    ],
)
def test_warning(tmp_path, old, new, message):
    (tmp_path / "s.yaml").write_text(SOUND.replace(old, new, 1))
    with pytest.warns(ScenarioWarning, match=message):
        simulator.load(tmp_path / "s.yaml")
