import networkx as nx
from hypothesis import given

import simulator
from tests.random_scenarios import scenarios
from tests.support import gallery, one_qubit


def steps(scenario):
    return [(step["step"], step["time"]) for step in simulator.explain(scenario, 0).steps]


def test_ties_go_by_name_among_steps_that_are_ready():
    scenario = simulator.load(
        {
            "sources": {"m": {"state": [1, 1]}, "n": {"state": [1, 1]}},
            "detectors": {name: {"observable": "Z"} for name in ("z", "a", "b")},
            "paths": {"p": ["m", "z", "a"], "q": ["n", "b"]},
        }
    )
    assert [name for name, _ in steps(scenario)] == ["m", "n", "b", "z", "a"]


def test_a_step_waits_for_the_results_that_it_reads():
    assert steps(gallery("teleportation"))[2:] == [
        ("bell", 35_000),
        ("fix_x", 40_000),
        ("fix_z", 45_000),
        ("check", 50_000),
    ]


def test_repeats_nest_and_may_be_empty():
    inner = {"repeat": 2, "path": ["1 ps", "d"]}
    path = [{"repeat": 2, "path": [inner, {"repeat": "1e15", "path": ["1 ps"]}]}, {"repeat": 0, "path": ["e"]}]
    document = one_qubit(path, statistics={"none": "mean(sum(e))"}, d={"observable": "Z"}, e={"observable": "Z"})
    scenario = simulator.load(document)
    assert steps(scenario)[1:] == [("d[0]", 1), ("d[1]", 2), ("d[2]", 10**15 + 3), ("d[3]", 10**15 + 4)]
    for engine in ("events", "compiled"):
        result = scenario.run(trials=3, engine=engine)
        assert result.records.num_columns == 5
        assert result.statistics["none"].value == result.statistics["none"].exact == 0


@given(scenarios())
def test_the_order_in_the_file_changes_nothing(document):
    mirrored = {
        key: dict(reversed(value.items())) if isinstance(value, dict) else value for key, value in document.items()
    }
    first, second = (simulator.load(each).run(trials=8, engine="events").records for each in (document, mirrored))
    assert first.equals(second)


def test_the_topology_is_a_graph_of_ones_own():
    scenario = gallery("teleportation")
    graph = scenario.topology
    assert isinstance(graph, nx.MultiDiGraph)
    assert graph.edges["pair", "fix_x", 0] == {"kind": "flight", "particle": "b", "flight": 20_000}
    assert graph.edges["bell", "fix_z", 0] == {"kind": "result"}
    graph.clear()
    assert len(scenario.topology) == 6
