"""Gauges: a measurement's hidden phase on a circle, as HTML with SVG inside.

A detector's circle is cut into the intervals of ρ, and a hand points at ξ. A monitor uses a new phase for each jump or
slice, so its circle has a tick for each, and no hand.
"""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

from simulator.errors import shorten
from simulator.experiment.plan import Plan
from simulator.studies.explain import Data
from simulator.views.colours import GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, YELLOW
from simulator.views.markup import text
from simulator.views.wording import counted, number

RADIUS, THICKNESS, FONT = 42, 14, 11
MOST_ARCS, MOST_TICKS = 256, 200
STYLE = """
.gauges { display: flex; gap: 10px; justify-content: center; width: 100%; height: 100% }
.gauge { flex: 0 1 22em; min-width: 0; margin: 0; display: flex; flex-direction: column; text-align: center }
.gauge:only-child { flex-basis: 40em }
.gauge svg { flex: 1 1 0; min-height: 0; width: 100% }
.gauge figcaption { font-weight: bold; overflow-wrap: anywhere }
"""
_ARC_COLOURS = (SKY, ORANGE, PURPLE, GREEN, YELLOW)


class _Label(NamedTuple):
    """The value of an interval, beside its arc."""

    x: float
    y: float
    half_width: float
    words: str
    is_bold: bool

    def meets(self, other: "_Label") -> bool:
        return abs(self.x - other.x) < self.half_width + other.half_width + 2 and abs(self.y - other.y) < FONT + 2


def measuring_steps(plan: Plan) -> list[int]:
    """The places of the steps in which a phase decides something."""
    return [step.index for step in plan.steps if step.apparatus.measures and step.apparatus.particles]


def gauges(steps: Sequence[Data]) -> str:
    """A row of them, for steps as an explanation gives them. It takes the height of what holds it."""
    return f'<div class="gauges">{"".join(map(_gauge, steps))}</div>'


def _gauge(step: Data) -> str:
    labels: list[_Label] = []
    if "xi" not in step:
        shapes, words = _arc(0, 1, GREY, 0.15), "did not act"
    elif "jumps" in step:
        phases = [it["xi"] for it in (*step["jumps"], step["last_wait"]) if it]
        shapes, words = _ticks(phases), f"{counted(len(step['jumps']) + step['omitted'], 'jump')}; one ξ for each wait"
    elif "slices" in step:
        shapes = _ticks([it["xi"] for it in step["slices"]])
        words = f"{counted(step['slice_count'], 'slice')}; one ξ for each"
    else:
        # A pointer's readings are continuous: the share ξ of them lies below its own.
        parts = step.get("intervals", ())
        shapes = _arcs(parts, step["xi"]) if parts else _arc(0, 1, SKY, 0.3) + _arc(0, step["xi"], SKY, 1)
        shapes, labels = shapes + _hand(step["xi"]), _labels(parts, step["xi"])
        words = f"ξ = {step['xi']:.3f} → {_value(step['outcome'])}"
    across = max([RADIUS + 4.0, *(abs(it.x) + it.half_width + 2 for it in labels)])
    up = RADIUS + 1.6 * FONT
    shapes += "".join(
        f'<text x="{it.x:.1f}" y="{it.y:.1f}" font-weight="{700 if it.is_bold else 400}">{it.words}</text>'
        for it in labels
    )
    return (
        f'<figure class="gauge"><figcaption>{text(shorten(step["step"], 24))}</figcaption>'
        f'<svg viewBox="{-across:.0f} {-up:.0f} {2 * across:.0f} {2 * up:.0f}" font-size="{FONT}" fill="{INK}" '
        f'text-anchor="middle" dominant-baseline="central">{shapes}</svg><div>{words}</div></figure>'
    )


def _value(value: float | list[float]) -> str:
    return shorten(f"({', '.join(map(_value, value))})", 16) if isinstance(value, list) else number(value, 4)


def _point(radius: float, turns: float) -> tuple[float, float]:
    return radius * math.cos(math.tau * turns), -radius * math.sin(math.tau * turns)


def _path(radius: float, turns: float) -> str:
    return "{:.2f} {:.2f}".format(*_point(radius, turns))


def _arc(start: float, end: float, colour: str, opacity: float) -> str:
    radius = RADIUS - THICKNESS / 2
    # In two halves, since one arc of SVG cannot be a whole circle.
    halves = "".join(f"A{radius} {radius} 0 0 0 {_path(radius, it)}" for it in ((start + end) / 2, end))
    return (
        f'<path d="M{_path(radius, start)}{halves}" fill="none" stroke="{colour}" stroke-width="{THICKNESS}" '
        f'opacity="{opacity}"/>'
    )


def _holds(interval: Data, xi: float) -> bool:
    return bool(interval["start"] <= xi < interval["end"])


def _arcs(intervals: Sequence[Data], xi: float) -> str:
    if len(intervals) > MOST_ARCS:
        return _arc(0, 1, SKY, 0.3)
    return "".join(
        _arc(it["start"], it["end"], colour, 1 if _holds(it, xi) else 0.3)
        for it, colour in zip(intervals, cycle(_ARC_COLOURS))
    )


def _hand(xi: float) -> str:
    x, y = _point(RADIUS - THICKNESS / 2, xi)
    return (
        f'<path d="M0 0L{x:.2f} {y:.2f}" stroke="{INK}" stroke-width="2"/><circle cx="{x:.2f}" cy="{y:.2f}" r="3.5"/>'
    )


def _ticks(phases: Sequence[float]) -> str:
    strokes = "".join(f"M{_path(RADIUS - THICKNESS, it)}L{_path(RADIUS, it)}" for it in phases[:MOST_TICKS])
    return f'{_arc(0, 1, GREY, 0.15)}<path class="ticks" d="{strokes}" stroke="{RED}" stroke-width="1.2"/>'


def _labels(intervals: Sequence[Data], xi: float) -> list[_Label]:
    """The outcome's label, and those of the longest other arcs for which there is room."""
    placed: list[_Label] = []
    for interval in sorted(intervals, key=lambda it: (not _holds(it, xi), it["start"] - it["end"]))[:8]:
        words, middle = _value(interval["value"]), (interval["start"] + interval["end"]) / 2
        (x, y), half_width = _point(RADIUS + 0.8 * FONT, middle), 0.34 * FONT * len(words)
        outwards = max(-1, min(1, 2 * math.cos(math.tau * middle))) * (half_width - 0.4 * FONT)
        label = _Label(x + outwards, y, half_width, words, _holds(interval, xi))
        is_visible = label.is_bold or interval["end"] - interval["start"] > 0.02
        if is_visible and not any(map(label.meets, placed)):
            placed.append(label)
    return placed
