import http.client
import math
import re
import socket
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest
from playwright.sync_api import expect

import simulator
from simulator import paper
from simulator.scenario.front import model_of
from simulator.views.bloch import projected
from simulator.views.live.paper_page import RunningCorrelation
from simulator.views.live.playback import MOST_CHECKPOINTS, Playback
from simulator.views.live.tiles import choices
from tests.support import COMMAND, GALLERY, gallery, rows

EXACT_LINE = "Bokeh.documents[0].get_model_by_name('exact').location"


@contextmanager
def serving(*words):
    with subprocess.Popen(
        [*COMMAND, "live", *words, "--port", "0", "--no-browser"], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            yield server.stdout.readline().split()[1]
        finally:
            server.terminate()
            try:
                assert server.wait(20) == 0
            finally:
                server.kill()


@pytest.fixture(scope="module")
def address():
    with serving() as found:
        yield found


def enter(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.get_by_label(label, exact=True).press("Enter")


def jump(page, trial):
    enter(page, "Jump to trial", str(trial))
    expect(page.locator(".status")).to_contain_text(f"n = {trial:,} (1 counted")


def fits(page):
    return page.evaluate("[document.documentElement.scrollWidth, document.documentElement.scrollHeight]") == [1280, 720]


def test_a_slider_restarts_the_run_and_moves_the_exact_line(tab, address):
    page, other = tab(address), tab(address)
    jump(other, 77)
    jump(page, 500)
    assert page.evaluate(EXACT_LINE) == pytest.approx(-math.cos(math.radians(10)))
    page.locator(".theta2 .noUi-base").click()
    expect(page.locator(".status")).to_contain_text("n = 0 (1 counted)")
    page.wait_for_function(f"{EXACT_LINE} > 0.99")
    page.get_by_label("State").select_option("triplet, m = 0")
    page.wait_for_function(f"{EXACT_LINE} < -0.99")
    expect(other.locator(".status")).to_contain_text("n = 77 ")
    assert other.evaluate(EXACT_LINE) == pytest.approx(-math.cos(math.radians(10)))
    assert fits(page)


def test_stepping_finds_the_records_of_the_command(tab, address, simulate):
    simulate(GALLERY / "epr-composite.yaml", "--seed", 5, "--first", 10**9, "--trials", 6, "--out", "r.csv")
    page = tab(address)
    enter(page, "Seed", "5")
    jump(page, 10**9)
    for row in rows("r.csv"):
        a, b = float(row["station.a"]), float(row["station.b"])
        expect(page.locator(".status")).to_contain_text(
            re.compile(f"n = {int(row['trial']):,} .*" + re.escape(f"({a:+}, {b:+})"))
        )
        tip = page.evaluate("['x', 'y'].map(key => Bokeh.documents[0].get_model_by_name('b').data_source.data[key][0])")
        assert tip == pytest.approx([b * math.cos(math.radians(100)), b * math.sin(math.radians(100))])
        page.get_by_role("button", name="Step").click()


def test_flat_out(tab, address):
    page = tab(address)
    page.locator(".speed .noUi-handle").press("End")
    expect(page.locator(".status")).to_contain_text(re.compile(r"n = \d+,\d{3},\d{3}"), timeout=120_000)


def test_a_file_with_a_bad_value_and_hostile_names(tab, tmp_path):
    name = "<img src=//example.invalid/x> $$x$$"
    document = gallery("zeno").to_dict()
    simulator.load(document | {"name": name, "description": name, "statistics": {name: "mean(probe[-1])"}}).save(
        tmp_path / "s.yaml"
    )
    with serving(tmp_path / "s.yaml") as found:
        page = tab(found)
        expect(page.locator(".title")).to_have_text(name)
        enter(page, "n", "2.5")
        expect(page.locator(".message")).to_contain_text("expected a whole number")
        before = page.locator(".status b").inner_text()
        assert before.startswith("Trial n")
        expect(page.locator(".status b")).not_to_have_text(before)
        assert fits(page)
        enter(page, "n", "3")
        expect(page.locator(".main .statistic")).to_contain_text("exact (straight line): 0.1250")
        expect(page.locator(".message")).to_have_text("")
        page.locator(".slider-n .noUi-handle").press("ArrowLeft")
        expect(page.get_by_label("n", exact=True)).to_have_value("2")
        page.close()


def test_trials_pause_the_page(tab):
    with serving("feedback", "--trials", "7") as found:
        page = tab(found)
        expect(page.get_by_role("button", name="Play")).to_be_visible()
        expect(page.locator(".status")).to_contain_text("(7 counted)")
        page.close()


def test_other_origins_and_hosts_are_refused(address):
    host = address.split("/")[2]
    for headers, status in (({}, 200), ({"Origin": "http://example.invalid"}, 403), ({"Host": "example.invalid"}, 403)):
        connection = http.client.HTTPConnection(host)
        connection.request("GET", "/", headers=headers)
        assert connection.getresponse().status == status
        connection.close()


def test_a_port_in_use(simulate):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, err = simulate("live", "--no-browser", "--port", taken.getsockname()[1])
    assert status == 2
    assert "is in use" in err


def test_the_curve_is_the_running_correlation_and_history_stays_bounded():
    scenario = gallery("epr-composite")
    correlation = RunningCorrelation(model_of(scenario).plan)
    playback = Playback(model_of(scenario), 1, 0, correlation.see)
    for _ in range(700):
        playback.advance(3)
    result = scenario.run(trials=playback.tally.trials)
    np.testing.assert_allclose(
        correlation.values(), paper.running_correlation(result["station.a"], result["station.b"])[-200:]
    )
    assert len(playback.checkpoints) <= MOST_CHECKPOINTS


@pytest.mark.parametrize("name", ["antibunching", "dispersive-readout", "mollow", "hindsight", "first-detection"])
def test_every_tile_in_the_menu_draws(name):
    playback = Playback(model_of(gallery(name)), 1, 0)
    tiles = [choice.make() for choice in choices(playback.plan)[0].values()]
    for _ in range(2):
        captions = [tile.draw(playback, playback.run()) for tile in tiles]
        playback.advance(1)
    for tile, (headline, _) in zip(tiles, captions, strict=True):
        drawn = [it.data_source.data for it in getattr(tile.plot, "renderers", ())]
        assert (headline and any(len(column) for it in drawn for column in it.values())) or tile.plot.text


def test_trajectories_series_and_the_bloch_sphere(tab):
    data = "Bokeh.documents[0].get_model_by_name('bloch').data_source.data"
    with serving(GALLERY / "gradual-collapse.yaml") as found:
        page = tab(found)
        page.locator(".second select").select_option("Bloch sphere of q")
        jump(page, 7)
        states = gallery("gradual-collapse").run(trials=1, first=7).states("look")[0]
        assert page.evaluate(f"Array.from({data}.y)") == pytest.approx(projected(states)[1].tolist())
        expect(page.locator(".statistic").first).to_contain_text("exact: blue line")
        assert page.evaluate("document.documentElement.scrollWidth") == 1280
        page.close()
