import re

import pytest

import simulator
from simulator.language.constant.scope import Scope
from simulator.language.constant.units import quantity_text
from simulator.views.diagram.gauges import gauges
from simulator.views.live.parameters import slider_range
from tests.support import GALLERY, gallery, one_qubit, plan_of

NAME = "<script>alert(1)</script> [bold]$x$"
DELFT = GALLERY / "delft.csv"
# For each kind of answer: the Python call, and the command that should print the same.
STUDIES = {
    "result": (lambda it: it.run(trials=50, engine="events"), "s.yaml --trials 50 --engine events"),
    "explanation": (lambda it: simulator.explain(it, 3), "explain s.yaml --trial 3"),
    "comparison": (
        lambda it: simulator.compare(it, {"visibility": "0.5"}, trials=50, engine="events"),
        "explain s.yaml --versus visibility=0.5 --trials 50 --engine events",
    ),
    "audit": (lambda it: simulator.audit(it, trials=5000), "audit s.yaml --trials 5000"),
    "sweep": (
        lambda it: simulator.sweep(it, {"visibility": ["0.5", "1"]}, trials=50),
        "sweep s.yaml --over visibility=0.5,1 --trials 50",
    ),
    "fit": (lambda it: simulator.fit(it, DELFT, ["visibility"]), f"fit s.yaml {DELFT} --free visibility"),
    "optimum": (
        lambda it: simulator.optimize(it, {"visibility": (0.1, 0.9)}, maximize="S"),
        "optimize s.yaml --over visibility=0.1:0.9 --maximize S",
    ),
}


@pytest.mark.parametrize("kind", STUDIES)
def test_an_answer_shows_itself_as_the_terminal_does_and_names_stay_text(kind, simulate):
    scenario = simulator.load(gallery("delft").to_dict() | {"name": NAME})
    scenario.save("s.yaml")
    ask, command = STUDIES[kind]
    answer, printed = ask(scenario), simulate(*command.split()).out
    # Only the command knows the file's name, which it gives in a last line on how to run a point alone.
    assert str(answer).split("To run a point")[0].split() == printed.split("To run a point")[0].split()
    assert NAME in str(answer)
    page = answer._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "$x$" not in page
    assert set(re.findall(r"\d\.\d+", str(answer))) <= set(re.findall(r"\d\.\d+", page))


@pytest.mark.parametrize("given", ["2e14 / (1 s)**2", "3 * (1 us)**0.5", "5 ns", "10 deg"])
def test_a_quantity_is_shown_as_it_can_be_typed(given):
    value = Scope().value(given)
    assert Scope().value(quantity_text(value)).real() == pytest.approx(value.real(), rel=1e-9)


def test_progress_in_a_terminal(capsys):
    gallery("epr").run(trials=200, progress=True)
    assert "200 of 200 trials" in capsys.readouterr().err
    simulator.fit(gallery("delft"), DELFT, ["visibility"], progress=True)
    assert "points tried" in capsys.readouterr().err
    with pytest.raises(simulator.ScenarioError, match="expected True or a function"):
        gallery("epr").run(progress="yes")


def test_a_monitors_gauge_has_a_tick_for_each_phase_and_no_hand():
    step = next(it for it in simulator.explain(gallery("antibunching"), 0).steps if "jumps" in it)
    drawn = gauges([step])
    assert len(step["jumps"]) > 1
    assert re.search(r'class="ticks" d="([^"]*)', drawn)[1].count("M") == len(step["jumps"]) + 1
    assert "<circle" not in drawn
    assert "<circle" in gauges(simulator.explain(gallery("epr"), 0).steps[1:2])


@pytest.mark.parametrize(
    ("given", "ends"),
    [("10 deg", (0, 360)), (0.3, (0, 1)), (16, (1, 48)), ("2 MHz", (0, 6)), (-2.5, (-7.5, 7.5)), (1e-34, (0, 1e-33))],
)
def test_a_slider_reaches_beyond_the_files_value(given, ends):
    start, end, step = slider_range(plan_of(simulator.load(one_qubit(top={"parameters": {"x": given}}))), "x")
    assert (start, end) == pytest.approx(ends, rel=1e-9, abs=0)
    assert 20 <= (end - start) / step <= 2000
