import os
import signal

import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster

import simulator
from simulator.engines import choice
from simulator.engines.work import chunk_size
from tests.support import EPR, gallery


def test_processes_give_the_same_run():
    scenario = gallery("chsh")
    trials = 3 * chunk_size(scenario._plan, "events") // 2
    spread = scenario.run(trials=trials, engine="events", workers=2)
    assert spread.records.equals(scenario.run(trials=trials, engine="compiled", workers=1).records)


def test_bad_input_comes_back_from_a_worker_with_its_line(simulate, tmp_path):
    text = EPR.read_text().replace(
        "bob: {observable: cos(theta2)*sx - sin(theta2)*sy}", "bob: {settings: [Z, X], choose: alice}"
    )
    (tmp_path / "s.yaml").write_text(text)
    status, _, err = simulate("s.yaml", "--trials", "2e4", "--engine", "events", "--workers", 2)
    assert status == 2
    assert err.startswith("s.yaml:16: detectors.bob.choose")


def test_the_default_engine():
    plan = gallery("epr")._plan
    assert choice.choose_engine(plan, 0, 10, None) == "events"
    assert choice.choose_engine(plan, 0, 10**7, None) == "compiled"
    assert choice.choose_engine(plan, 0, 10**7, None, logs_events=True) == "events"


@pytest.fixture(scope="module")
def cluster():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    choice.load_kernels()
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
    assert pq.read_table(tmp_path / "r.parquet").equals(local.records)


def test_the_commands_take_an_address(cluster, simulate):
    for words in ((EPR, "--trials", "3e6"), ("sweep", EPR, "--over", "theta2=0:1:3", "--trials", "1e5")):
        words = (*words, "--json", "--engine", "compiled")
        assert simulate(*words, "--scheduler", cluster.scheduler.address).json == simulate(*words).json


def test_a_scheduler_must_be_one():
    with pytest.raises(simulator.ScenarioError, match="an address or a Dask Client"):
        gallery("epr").run(scheduler=5)
