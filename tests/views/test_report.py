import shlex

import matplotlib
import pytest
from matplotlib import pyplot

import simulator
from simulator import plot
from tests.support import EPR, GALLERY, gallery, one_qubit

matplotlib.use("agg")


def test_the_report_reproduces_its_run(tab, simulate, tmp_path):
    first = simulate(
        GALLERY / "zeno.yaml",
        "--set",
        "n=8",
        "--seed",
        3,
        "--first",
        9,
        "--trials",
        200,
        "--report",
        "r.html",
        "--json",
    ).json
    page = tab((tmp_path / "r.html").as_uri())
    drawn = page.evaluate(
        "[...document.images].filter(image => image.naturalWidth > 0).map(image => image.alt.split(' ')[0])"
    )
    assert set(drawn) == {"statistics", "topology", "timeline", "convergence", "histogram", "raster"}
    assert page.evaluate("document.documentElement.scrollWidth") == 1280
    assert f"survival = {first['statistics']['survival']['value']:.4f}" in page.locator(".answer").inner_text()
    assert page.locator(".gauge").count() == 6
    assert "trial 9, seed 3" in page.locator("section pre").inner_text()
    (tmp_path / "scenario.yaml").write_text(page.locator("#scenario").inner_text())
    assert (
        simulate(*shlex.split(page.locator("#command").inner_text())[1:], "--json").json["outcomes"]
        == first["outcomes"]
    )


def test_names_stay_text(tab, tmp_path):
    name = r"<script>alert(1)</script> $\nonsense$ 測"
    document = one_qubit(
        [name] * 7, statistics={name: "1"}, top={"name": name, "description": name}, **{name: {"observable": "Z"}}
    )
    result = simulator.load(document).run(trials=20)
    result.report(tmp_path / "r.html")
    page = tab((tmp_path / "r.html").as_uri())
    assert page.locator("h1").inner_text() == page.title() == name
    assert page.locator("script").count() == 0
    assert "<script>" not in result._repr_html_() + result.scenario._repr_html_()
    assert "&lt;script&gt;" in result._repr_html_()


def test_a_timeline_in_which_nothing_takes_time_is_left_out(tmp_path):
    simulator.load(one_qubit()).run(trials=5).report(tmp_path / "r.html")
    assert 'alt="topology"' in (tmp_path / "r.html").read_text()
    assert 'alt="timeline"' not in (tmp_path / "r.html").read_text()


def test_the_size_does_not_grow_with_the_trials(simulate, tmp_path):
    for trials in ("1e4", "1e7"):
        simulate(EPR, "--trials", trials, "--report", f"{trials}.html", "--engine", "compiled")
    assert (tmp_path / "1e7.html").stat().st_size < 1.2 * (tmp_path / "1e4.html").stat().st_size


def test_figures_show_the_results_own_numbers():
    result = gallery("zeno").run(trials=300, keep_records=False)
    measured, exact = plot.convergence(result, "survival").axes[0].lines
    assert (measured.get_xdata()[-1], measured.get_ydata()[-1]) == (300, result.statistics["survival"].value)
    assert exact.get_ydata()[0] == result.statistics["survival"].exact
    bars = plot.histogram(result, "probe[3]").axes[0].patches
    assert [bar.get_height() for bar in bars] == [row["count"] / 300 for row in result.outcomes["probe[3]"]]
    assert (
        plot.raster(result).axes[0].images[0].get_array()[:, -1].tolist()
        == (result.rerun()["probe[15]"][:100] > 0).tolist()
    )
    assert plot.timeline(result.scenario).axes[0].get_xlabel() == "time in the trial (ms)"
    assert (
        plot.sweep(simulator.sweep(gallery("epr"), {"theta2": ["0 deg", "9 deg"]}, trials=9)).axes[0].get_xlabel()
        == "theta2 (deg)"
    )
    with pytest.raises(simulator.ScenarioError, match="Did you mean `survival`"):
        plot.convergence(result, "survivel")
    pyplot.close("all")
