import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster

import simulator
from simulator.errors import warn
from simulator.results import tally, threads
from simulator.results.files import tables
from simulator.runs import choice
from simulator.runs.jobs import Job
from simulator.runs.workers import executors, spreading
from simulator.runs.workers.spreading import Work, local_workers
from tests.support import EPR, GALLERY, gallery, plan_of

SCRIPT = """
import os, simulator
from simulator.runs.workers import executors
from simulator.runs.workers import spreading
spreading.MOST_THREADS = 0
assert executors.can_fork()
executors.can_fork = lambda: {forks}

class Local(simulator.Detector):
    def adapt(self, visit):
        return "Z" if os.getpid() != parent else "X"

parent = os.getpid()
# Fresh processes take seconds to start, so they get the circuit alone, which is the harder one to send.
for path in ("{gallery}/feedback.qasm", "{gallery}/chsh.yaml")[: 1 + {forks}]:
    scenario = simulator.load(path)
    for engine, trials in (("events", 2500), ("compiled", 2_200_000)):
        one, two = (scenario.run(trials, engine=it, workers=n) for it, n in (("compiled", 1), (engine, 2)))
        assert one.records.equals(two.records)
    assert scenario.run(trials, workers=2, keep_records=False).to_dict() == one.to_dict()
own = simulator.Scenario([simulator.Source("s", state=[1, 0]), Local("d", observable="Z")], {{"q": ["s", "d"]}})
assert (own.run(5000, workers=2)["d"] == 1).all()
"""


@pytest.mark.parametrize("forks", [True, False])
def test_processes_give_the_same_run(tmp_path, forks):
    """In a script of its own, since a test runner has threads, and without a guard for `__main__`."""
    (tmp_path / "script.py").write_text(SCRIPT.format(forks=forks, gallery=GALLERY))
    finished = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=200)
    assert (finished.returncode, finished.stderr) == (0, "")


def crew(scenario, trials, asked=None, engine="compiled", **job):
    plan, engine = plan_of(scenario), choice.ENGINES[engine]
    found = local_workers([Work(Job(plan, 0, engine, choice.chunk_size(plan, engine), **job), 0, trials)], asked)
    return found.workers, found.start.__name__ if found.workers > 1 else None


def test_threads_take_short_runs_and_those_that_keep_their_records(monkeypatch):
    monkeypatch.setattr(executors, "cores", lambda: 2)
    monkeypatch.setattr(executors, "can_fork", lambda: True)
    epr = gallery("epr")
    assert crew(epr, 10**6) == (1, None)
    assert crew(epr, 2 * 10**7) == crew(epr, 10**9, keeps_records=True) == (2, "threads")
    assert crew(epr, 10**9) == crew(epr, 10**5, engine="events") == (2, "forked_processes")
    assert crew(epr, 10**9, 16, keeps_records=True) == (16, "forked_processes")


def test_threads_give_the_same_run():
    scenario = gallery("chsh")
    one, two = (scenario.run(2_200_000, engine="compiled", workers=count) for count in (1, 2))
    assert one.records.equals(two.records)
    assert scenario.run(2_200_000, engine="compiled", workers=2, keep_records=False).to_dict() == one.to_dict()


def test_a_warning_comes_back_from_threads_once(monkeypatch):
    pieces = Job.pieces
    monkeypatch.setattr(Job, "pieces", lambda *arguments: warn("mind this.") or pieces(*arguments))
    with pytest.warns(simulator.ScenarioWarning, match="mind this") as given:
        gallery("epr").run(3 * 2**20, engine="compiled", workers=2)
    assert len(given) == 1


@pytest.mark.parametrize(("engine", "trials"), [("events", "2e4"), ("compiled", "3e6")])
def test_bad_input_comes_back_from_a_worker_with_its_line(simulate, tmp_path, engine, trials):
    text = EPR.read_text().replace(
        "bob: {observable: cos(theta2)*sx - sin(theta2)*sy}", "bob: {settings: [Z, X], choose: alice}"
    )
    (tmp_path / "s.yaml").write_text(text)
    status, _, err = simulate("s.yaml", "--trials", trials, "--engine", engine, "--workers", 2)
    assert status == 2
    assert err.startswith("s.yaml:17: detectors.bob.choose")


def test_the_default_engine():
    plan = plan_of(gallery("epr"))
    assert choice.choose_engine(plan, 0, 10, None).name == "events"
    assert choice.choose_engine(plan, 0, 10**7, None).name == "compiled"
    assert choice.choose_engine(plan, 0, 10**7, None, logs_events=True).name == "events"


@pytest.fixture(scope="module")
def cluster():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    choice.COMPILED.prepare()
    with LocalCluster(**options) as local, Client(local, set_as_default=False) as client:
        yield client


def test_a_cluster_survives_a_killed_worker(cluster, tmp_path):
    scenario, victims = gallery("chsh"), list(cluster.run(os.getpid).values())[:1]

    def kill_one(done, total):
        while victims:
            assert done < total
            os.kill(victims.pop(), signal.SIGKILL)

    options = {"trials": 12 * 2**20, "engine": "compiled"}
    remote = scenario.run(**options, scheduler=cluster, out=tmp_path / "r.parquet", progress=kill_one)
    local = scenario.run(**options)
    assert not victims
    assert remote.to_dict() == local.to_dict()
    assert pq.read_table(tmp_path / "r.parquet").cast(local.records.schema).equals(local.records)


def test_the_commands_take_an_address(cluster, simulate):
    for words in ((EPR, "--trials", "3e6"), ("sweep", EPR, "--over", "theta2=0:1:3", "--trials", "1e5")):
        words = (*words, "--json", "--engine", "compiled")
        assert simulate(*words, "--scheduler", cluster.scheduler.address).json == simulate(*words).json


def test_a_scheduler_must_be_one():
    with pytest.raises(simulator.ScenarioError, match="an address or a Dask Client"):
        gallery("epr").run(scheduler=5)


def test_a_cluster_that_loses_its_last_worker(simulate):
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, silence_logs=50, **options) as local:
        scenario, address = gallery("epr"), local.scheduler.address
        with (
            pytest.warns(simulator.ScenarioWarning, match="waiting for one"),
            pytest.raises(RuntimeError, match="no worker"),
        ):
            scenario.run(1e9, scheduler=address, wait="1 s", out="r.parquet", progress=lambda *_: local.scale(0))
        trials = simulator.open_result("r.parquet").trials + 5
        status, _, err = simulate(
            EPR, "--trials", trials, "--scheduler", address, "--wait", 0, "--out", "r.parquet", "--resume"
        )
    assert (status, "--resume" in err) == (1, True)
    assert (
        scenario.run(trials, out="r.parquet", resume=True).statistics["c"].value
        == scenario.run(trials).statistics["c"].value
    )


@pytest.mark.parametrize("name", ["epr", "bb84-lossy", "weak-value"])
def test_threads_make_the_same_table_and_sums(monkeypatch, name):
    monkeypatch.setattr(spreading, "RESULTS_WORTH_THREADS", 1)
    monkeypatch.setattr(tables, "SLAB", 1000)
    monkeypatch.setattr(tally, "MOST_TRIALS_AT_ONCE", 2**10)
    monkeypatch.setattr(tally, "WORTH_A_THREAD", 1)
    pools = []
    monkeypatch.setattr(threads, "ThreadPoolExecutor", lambda count: pools.append(count) or ThreadPoolExecutor(count))
    one, three = (gallery(name).run(100_001, first=7, engine="compiled", workers=count) for count in (1, 3))
    expected = one.records, one.to_dict()
    assert not pools
    assert three.records["trial"].to_pylist() == list(range(7, 100_008))
    assert (three.records, three.to_dict()) == expected
    assert set(pools) == {3}
