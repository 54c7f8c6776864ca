"""Draws the manual's pictures again. It needs the extra `dev`, and Chromium for the two screenshots."""

import math
import shutil
import subprocess
import sys
from pathlib import Path

from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.patches import Wedge
from playwright.sync_api import sync_playwright

import simulator
from simulator import plot
from simulator.views.colours import INK, ORANGE, SKY

HERE = Path(__file__).parent
GALLERY = HERE.parents[1] / "scenarios"
CHAIN = {
    "sources": {"oven": {"state": "ket('0')"}},
    "detectors": {"tilted": {"observable": "cos(60 deg)*Z + sin(60 deg)*X"}, "upright": {"observable": "Z"}},
    "paths": {"atom": ["oven", "10 ns", "tilted", "10 ns", "upright"]},
}
LOOKS = {
    "trials": 2000,
    "sources": CHAIN["sources"],
    "gates": {"turn": {"unitary": "rx(20 deg)"}},
    "detectors": {"look": {"observable": "Z"}},
    "paths": {"atom": ["oven", {"repeat": 40, "path": ["turn", "10 ns", "look"]}]},
    "statistics": {"decay": "mean(look)"},
}


def on_circle(radius: float, turns: float) -> tuple[float, float]:
    return radius * math.cos(math.tau * turns), radius * math.sin(math.tau * turns)


def gauge(ax: Axes, xi: float, intervals: list[dict], title: str, caption: str) -> None:
    ax.add_patch(Wedge((0, 0), 1, 0, 360, width=0.28, color="#e8e8e8"))
    for part, colour in zip(intervals, (SKY, ORANGE), strict=False):
        ax.add_patch(Wedge((0, 0), 1, 360 * part["start"], 360 * part["end"], width=0.28, color=colour))
        words = f"{part['value']:+g}\np = {part['end'] - part['start']:g}".replace("-", "−")
        ax.text(*on_circle(1.42, (part["start"] + part["end"]) / 2), words, ha="center", va="center")
    ax.plot(*zip((0, 0), on_circle(0.86, xi), strict=True), "o-", color=INK, linewidth=2.5, markevery=[1], markersize=9)
    ax.text(1.06, 0, "0", va="center", color="#777777")
    ax.text(0, -1.5, caption, ha="center", va="top")
    ax.set(title=title, xlim=(-1.7, 1.7), ylim=(-2, 1.4), aspect="equal")
    ax.set_axis_off()


def idea() -> None:
    trials = (simulator.explain(simulator.load(CHAIN), number).steps[1] for number in range(1000))
    step = next(it for it in trials if 0.35 < it["xi"] < 0.45 and it["stamp"] > 0.7)
    xi, stamp = step["xi"], step["stamp"]
    figure, (first, second, third) = pyplot.subplots(1, 3, figsize=(10, 4.2), layout="constrained")
    gauge(first, xi, [], "1. The source stamps a phase", f"The clock reads {xi:.2f},\nso ξ = {xi:.2f}.")
    found = f"ξ lies in the interval of {step['outcome']:+g},\nso that is the outcome."
    gauge(second, xi, step["intervals"], "2. It falls into an interval", found)
    gauge(third, stamp, [], "3. It is stamped again", f"The state has collapsed.\nThe clock now reads {stamp:.2f}.")
    figure.savefig(HERE / "idea.png")


def figures() -> None:
    plot.series(simulator.load(LOOKS).run(), "decay").savefig(HERE / "series.png")
    plot.clicks(simulator.load("telegraph").run(trials=30)).savefig(HERE / "jumps.png")
    plot.trajectories(simulator.load("gradual-collapse").run()).savefig(HERE / "collapse.png")
    free = {"detuning": ("0 Hz", "1 MHz"), "T2": None}
    plot.fit(simulator.fit(simulator.load("ramsey"), GALLERY / "ramsey.csv", free)).savefig(HERE / "fit.png")


def screenshot(name: str, *words: str) -> None:
    command = [sys.executable, "-m", "simulator", "live", *words, "--port", "0", "--no-browser", "--trials", "400"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1280, "height": 720})
            page.goto(server.stdout.readline().split()[1])
            page.locator(".speed .noUi-handle").press("ArrowRight")
            page.locator(".speed .noUi-handle").press("ArrowRight")
            page.get_by_role("button", name="Play").wait_for()
            page.wait_for_timeout(500)
            page.screenshot(path=HERE / name)
        finally:
            server.terminate()


if __name__ == "__main__":
    pyplot.rcParams.update({"font.size": 12, "savefig.dpi": 110})
    idea()
    figures()
    screenshot("live.png")
    screenshot("live-chsh.png", "chsh")
