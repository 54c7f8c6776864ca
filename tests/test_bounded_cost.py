"""Small inputs that would hold a machine for long end in an answer, or in a refusal that names the limit."""

import math
import signal
import subprocess
import sys
from unittest import mock

import pytest

import simulator
from simulator import ScenarioError, limits
from simulator.engines import clicks
from tests.support import gallery, one_qubit

SATURATED = {"observable": "Z", "dark_rate": "200 MHz", "dead_time": "2 us"}
INTERRUPTED = """
import os, signal, sys, threading, numpy, simulator
from simulator.cli import check, main
from simulator.engines.compiled.blocks import chunks
def interrupt_soon():
    threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
signal.alarm(100)
"""


@pytest.mark.parametrize(
    "change",
    [
        {"parameters": {f"p{n}": "eye(256)" for n in range(30)}},
        {"parameters": {"p": ["eye(256)"] * 30}},
        {"parameters": {"p": f"kron({', '.join(['eye(256)'] * 30)})"}},
        {"parameters": {"p": "eye(256)"}, "sources": {"s": {"state": "basis(256, 0)"}},
         "detectors": {"d": {"settings": ["p"] * 30}}},
    ],
)  # fmt: skip
def test_arrays_count_together(change, monkeypatch):
    monkeypatch.setattr(limits, "HELD_ENTRIES", 2**18)
    with pytest.raises(ScenarioError, match="over the limit of 2"):
        simulator.load(one_qubit() | change)


def test_work_on_matrices_is_counted_before_it_is_done():
    with pytest.raises(ScenarioError, match="limit of 24 products"):
        simulator.load(one_qubit(top={"parameters": {"p": "eye(2048)**1e40"}}))


@pytest.mark.parametrize("extra", ["0", "mean(d*{n}) - mean(d)*{n}"])
def test_statistics_that_use_the_one_before_twice(extra):
    count = 1500 if extra == "0" else 200
    statistics = {"s0": "mean(d)"} | {
        f"s{n}": f"(s{n - 1} + s{n - 1})/2 + {extra.format(n=n)}" for n in range(1, count)
    }
    first, *_, last = simulator.load(one_qubit(statistics=statistics)).run(trials=500).statistics.values()
    assert (last.value, last.error, last.exact) == pytest.approx((first.value, first.error, 0), rel=1e-4)


def test_long_expressions():
    with pytest.raises(ScenarioError, match="over the limit of 1,000,000"):
        simulator.load(one_qubit(statistics={"m": f"mean({'d + ' * 10**6}d)"}))
    with pytest.raises(ScenarioError, match="covariances"):
        simulator.load(one_qubit(statistics={"m": " + ".join(f"mean(d*{n})" for n in range(2001))}))


def test_the_budget_of_exact_values_can_be_raised(simulate):
    scenario = gallery("zeno", n=300)
    scenario.exact_budget = 0.001
    assert "--exact-budget" in scenario.run(trials=2).statistics["survival"].note
    assert scenario.with_parameters({"n": 299}).exact["survival"] is None
    scenario.exact_budget = 1
    assert scenario.exact["survival"] == pytest.approx(math.cos(math.pi / 600) ** 600)
    scenario.save("s.yaml")
    assert simulate("check", "s.yaml", "--json", "--exact-budget", 0).json["statistics"]["flipped"]["exact"] is None


def test_ctrl_c_stops_the_kernel_of_a_saturated_detector():
    document = one_qubit(d=SATURATED, top={"period": "1000 s"})
    script = (
        f"{INTERRUPTED}\ninterrupt_soon()\nsimulator.load({document!r}).run(trials=5000, engine='compiled', workers=1)"
    )
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert finished.returncode == -signal.SIGINT


def test_ctrl_c_stops_the_command_inside_a_long_call():
    endless = "numpy.einsum('i,j,k->', *[numpy.ones(10**5)] * 3)"
    script = f"{INTERRUPTED}\nmain.app = lambda *_, **__: (interrupt_soon(), {endless})\nmain.main(['check'])"
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (finished.returncode, finished.stderr) == (130, "Interrupted.\n")


def test_a_kernel_that_pauses_gives_the_same_clicks():
    scenario = simulator.load(
        one_qubit(d=SATURATED | {"dead_time": "100 ns", "window": "30 ns"}, top={"period": "3 ms"})
    )
    compiled = scenario.run(trials=120, engine="compiled")
    assert compiled.records.slice(0, 2).equals(scenario.run(trials=2, engine="events").records)
    assert compiled.records.slice(70).equals(scenario.run(trials=50, first=70, engine="compiled").records)


@pytest.mark.parametrize("engine", ["events", "compiled"])
def test_the_search_for_a_restart_is_done_once(engine):
    scenario = simulator.load(one_qubit(d=SATURATED))
    with mock.patch.object(clicks, "_free_of_real_clicks", wraps=clicks._free_of_real_clicks) as search:
        scenario.run(trials=10, first=200, engine=engine, workers=2)
    assert search.call_count == 1
