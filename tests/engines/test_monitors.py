"""Quantum jumps and pointers, against closed forms and QuTiP."""

import re
from math import exp, sqrt
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import simulator
from simulator import Monitor, Scenario, ScenarioError, ScenarioWarning, Source
from tests.support import ENGINES, GALLERY, agrees, gallery, one_qubit, random_kraus, random_observable, rows

FLUORESCENCE = GALLERY / "antibunching.yaml"


def atom(state="ket('1')", top=None, statistics=None, dimension=2, **keys):
    return simulator.load(
        {
            "period": "100 s",
            "sources": {"s": {"state": state, "dimension": dimension}},
            "monitors": {"pmt": {"jumps": {"photon": "sqrt(1 MHz) * destroy(2)"}, "duration": "10 us"} | keys},
            "paths": {"q": ["s", "pmt"]},
            "statistics": statistics or {"n": "mean(pmt)"},
        }
        | (top or {})
    )


@pytest.mark.parametrize("seed", range(3))
def test_random_monitors_agree_with_mesolve_and_mcsolve(seed):
    qutip = pytest.importorskip("qutip")
    rng, times = np.random.default_rng(seed), np.linspace(0, 3, 601)
    hamiltonian, start = qutip.Qobj(random_observable(rng, [0, 1, 3])), qutip.basis(3, 1)
    jump, loss = (qutip.Qobj(it @ np.diag([0.5, 1, 2])) for it in random_kraus(rng, 3, 2))
    monitor = Monitor("pmt", hamiltonian=hamiltonian, jumps=[jump], losses=[loss], duration="3 s")
    source = Source("s", state=start, dimension=3)
    scenario = Scenario([source, monitor], {"q": ["s", "pmt"]}, statistics={"n": "mean(pmt)"}, period="4 s", seed=seed)
    result = scenario.run(trials=20_000)
    rate = qutip.mesolve(hamiltonian, start, times, [jump, loss], e_ops=[jump.dag() * jump]).expect[0]
    assert agrees(result.statistics["n"], result.statistics["n"].exact)
    assert result.statistics["n"].exact == pytest.approx(np.trapezoid(rate, times), rel=1e-4)
    theirs = qutip.mcsolve(
        hamiltonian, start, [0, 3], [jump, loss], ntraj=300, seeds=seed, options={"progress_bar": ""}
    )
    trains = [np.array(at)[np.array(which) == 0] for at, which in zip(theirs.col_times, theirs.col_which, strict=True)]
    assert stats.ks_2samp(result["pmt"], list(map(len, trains))).pvalue > 1e-3
    firsts = result["pmt.time"]
    assert stats.ks_2samp(firsts[~np.isnan(firsts)], [it[0] for it in trains if len(it)]).pvalue > 1e-3


def test_a_drive_at_which_the_generator_cannot_be_diagonalised():
    # At Ω = γ/2 the first click from the ground state has the density t²·exp(−t/2)/16.
    scenario = atom("ket('0')", hamiltonian="0.25 MHz * X", duration="200 us")
    result = scenario.run(trials=20_000)
    assert stats.kstest(result["pmt.time"] * 1e6, stats.gamma(3, scale=2).cdf).pvalue > 1e-3
    assert scenario.run(trials=5, engine="events").clicks.equals(scenario.run(trials=5, engine="compiled").clicks)


@pytest.mark.parametrize(("rate", "duration"), [("1e-2", "100 s"), ("1e9", "1 ns")])
def test_decay_at_any_scale(rate, duration):
    scenario = atom(jumps={"photon": f"sqrt({rate}) * destroy(2)"}, duration=duration)
    assert agrees(scenario.run().statistics["n"], 1 - exp(-1))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_dark_state_never_jumps(engine):
    result = atom("ket('0')", duration="1 s").run(trials=50, engine=engine)
    assert result.clicks.num_rows == 0
    assert np.isnan(result["pmt.time"]).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"jumps": {"photon": "1 MHz * destroy(2)"}}, "root"),
        ({"top": {"clock": "sine"}}, "one dial"),
        ({"jumps": {"photon": "destroy(3)"}}, "3"),
        ({"hamiltonian": "destroy(2)"}, "Hermitian"),
        ({"jumps": {"photon": "sqrt(1 GHz) * X"}, "duration": "1 s"}, "jumps"),
    ],
)
def test_what_is_wrong_is_named(keys, message, recwarn):
    try:
        atom(**keys).run(trials=2)
        said = " ".join(str(it.message) for it in recwarn)
    except ScenarioError as error:
        said = str(error)
    assert re.search(message, said)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_oscillator_that_fills_its_top_level_is_warned_of(engine):
    keys = {"hamiltonian": "3 MHz * (destroy(5) + create(5))", "jumps": {"out": "sqrt(1 MHz) * destroy(5)"}}
    with pytest.warns(ScenarioWarning, match="top level"):
        atom("[1, 0, 0, 0, 0]", dimension=5, **keys).run(trials=5, engine=engine)


def test_g2_and_waiting_times_of_resonance_fluorescence():
    result = atom("ket('0')", hamiltonian="1 MHz * X", duration="400 us").run(trials=4000)
    g2, waits = result.g2(bins=50, longest="5 us"), result.waiting_times(bins=100, longest="10 us")
    t, turn = g2.time * 1e6, sqrt(4 - 1 / 16)
    expected = 1 - np.exp(-3 * t / 4) * (np.cos(turn * t) + 3 / (4 * turn) * np.sin(turn * t))
    assert (np.abs(g2.value - expected) < 5 * g2.error + 0.004).all()
    assert 0.5 < np.std((g2.value - expected)[5:] / g2.error[5:]) < 1.6
    t, turn = waits.time * 1e6, sqrt(4 - 1 / 4)
    expected = 4 / turn**2 * np.exp(-t / 2) * np.sin(turn * t / 2) ** 2
    assert (np.abs(waits.value / 1e6 - expected) < 5 * waits.error / 1e6 + 0.004).all()


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_clicks_are_the_same_over_workers_engines_and_resumed_runs(simulate, suffix):
    def read(name):
        import pyarrow.parquet

        return Path(name).read_text() if suffix == "csv" else pyarrow.parquet.read_table(name).to_pylist()

    for name, more in {"a": ("--engine", "events"), "b": ("--engine", "compiled", "--workers", 2)}.items():
        assert simulate(FLUORESCENCE, "--trials", 30, "--clicks", f"{name}.{suffix}", *more)[0] == 0
    assert read(f"a.{suffix}") == read(f"b.{suffix}")
    if suffix == "parquet":
        for trials in (12, 30):
            files = "--out", "r.parquet", "--clicks", "c.parquet"
            assert simulate(FLUORESCENCE, "--trials", trials, *files, "--resume")[0] == 0
        assert read("c.parquet") == read("a.parquet") == gallery("antibunching").run(trials=30).clicks.to_pylist()


def test_the_log_has_every_jump_in_order_of_time(simulate):
    simulate(FLUORESCENCE, "--trials", 3, "--events", "e.csv", "--clicks", "c.csv")
    log = rows("e.csv")
    assert [int(row["time"]) for row in log] == sorted(int(row["time"]) for row in log)
    assert [row["time"] for row in log if row["kind"] == "jump"] == [row["time"] for row in rows("c.csv")]


def test_explain_gives_each_click_its_reason(simulate):
    (count,) = gallery("antibunching").run(trials=1, first=4)["pmt"]
    status, out, _ = simulate("explain", FLUORESCENCE, "--trial", 4)
    assert status == 0
    assert out.count("falls to 1 − ") == count > 0


def test_the_report_has_the_pictures_of_clicks(simulate):
    assert simulate(FLUORESCENCE, "--trials", 200, "--report", "r.html")[0] == 0
    assert "g2 of pmt" in Path("r.html").read_text()


@pytest.mark.parametrize("scale", [1e-34, 1, 1e15])
def test_a_pointer_adds_its_own_variance(scale):
    scenario = one_qubit(d={"observable": f"{scale} * Z", "pointer": 2 * scale}, statistics={"v": "mean(d**2)"})
    estimate = simulator.load(scenario).run().statistics["v"]
    assert estimate.exact / scale**2 == pytest.approx(5)
    assert abs(estimate.value - estimate.exact) < 5 * estimate.error


def test_a_wrong_variance_of_counts_would_show(simulate):
    out = simulate(FLUORESCENCE, "--engine", "compiled")[1]
    value, error, exact, off = map(float, re.search(r"fano +(\S+) +± (\S+) +(\S+) +(\S+)σ", out).groups())
    assert off == pytest.approx((value - exact) / error, rel=0.4)
