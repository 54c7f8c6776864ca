"""The live page's charts. Users' names reach them only through text glyphs, which never read markup."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, Div, NoOverlap, Span
from bokeh.plotting import figure

from simulator.errors import printable, shorten
from simulator.studies.explain import Data
from simulator.views.diagram import BLUE, GREEN, GREY, INK, KIND_COLOURS, ORANGE, PURPLE, RED, SKY, YELLOW, Diagram
from simulator.views.wording import number, result_text

BROWN = "#8c510a"
_WEDGE_COLOURS = (SKY, ORANGE, PURPLE, GREEN, YELLOW)
_MARKERS = {"source": "circle", "gate": "square", "channel": "diamond", "detector": "triangle", "monitor": "hex"}
_CENTRED = {"text_align": "center", "text_baseline": "middle", "text_color": INK}


def panel(name: str, **options: Any) -> Div:
    """`name` is also its CSS class."""
    styles = {"font-size": "15px", "color": INK, "overflow-wrap": "anywhere"} | options.pop("styles", {})
    return Div(name=name, css_classes=[name], disable_math=True, styles=styles, **options)


def chart(width: int, height: int, **options: Any) -> Any:
    plot = figure(width=width, height=height, tools="", toolbar_location=None, outline_line_color=None, **options)
    for axis in plot.axis:
        axis.update(
            axis_label_text_font_style="normal", axis_label_text_font_size="14px", major_label_text_font_size="13px"
        )
    return plot


def canvas(width: int, height: int, x: tuple[float, float], y: tuple[float, float]) -> Any:
    plot = chart(width, height, x_range=x, y_range=y, min_border=0)
    plot.axis.visible = plot.grid.visible = False
    return plot


def source(*columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns})


def fill(target: ColumnDataSource, rows: Sequence[Sequence[Any]]) -> None:
    target.data = {name: [row[position] for row in rows] for position, name in enumerate(target.column_names)}


class Dials:
    """A row of unit circles, each cut into the intervals of ρ, with a hand at ξ. The outcome's arc is the bold one."""

    def __init__(self, width: int, height: int, count: int, font: int) -> None:
        self.count = count
        self.width = width
        self.top = height - 1.0 * font
        self.radius = min(width / count / 2 - 1.7 * font, height / 2 - 3.4 * font)
        self.centre, self.font = height / 2, font
        self.plot = plot = canvas(width, height, (0, width), (0, height))
        self.wedges, self.hands = source("x", "start", "end", "colour", "alpha"), source("x", "x1", "y1")
        self.words = source("x", "y", "text", "style")
        plot.annular_wedge(
            "x", self.centre, 0.68 * self.radius, self.radius, "start", "end",
            fill_color="colour", fill_alpha="alpha", line_color="white", source=self.wedges,
        )  # fmt: skip
        plot.segment("x", self.centre, "x1", "y1", color=INK, line_width=3, source=self.hands)
        plot.scatter("x1", "y1", color=INK, size=9, source=self.hands)
        plot.text("x", "y", "text", text_font_size=f"{font}px", text_font_style="style", source=self.words, **_CENTRED)

    def show(self, steps: Sequence[Data]) -> None:
        wedges, hands, words = [], [], []
        for position, step in enumerate(steps[: self.count]):
            x = (position + 0.5) * self.width / min(len(steps), self.count)
            words.append((x, self.top, shorten(printable(step["step"]), 18), "bold"))
            if "xi" not in step:
                words.append((x, self.centre, "did not act", "italic"))
                continue
            if "intervals" not in step:
                # A pointer or a monitor has too many intervals to draw.
                wedges.append((x, 0, math.tau * 0.9999, SKY, 0.6))
            for order, interval in enumerate(step.get("intervals", [])[:256]):
                start, end, occurred = (
                    interval["start"],
                    interval["end"],
                    interval["start"] <= step["xi"] < interval["end"],
                )
                colour = _WEDGE_COLOURS[order % len(_WEDGE_COLOURS)]
                wedges.append(
                    (x, math.tau * start, math.tau * min(end, start + 0.9999), colour, 1.0 if occurred else 0.35)
                )
                if end - start > 0.06:
                    text, middle = result_text(interval["value"]), (start + end) / 2
                    # Beside the circle, a label needs room for half its length.
                    gap = self.font * (0.8 + 0.2 * (len(text) - 1) * abs(math.cos(math.tau * middle)))
                    words.append(
                        (*self._on_circle(x, self.radius + gap, middle), text, "bold" if occurred else "normal")
                    )
            hands.append((x, *self._on_circle(x, 0.84 * self.radius, step["xi"])))
            found = result_text(step["outcome"]) if "intervals" in step else number(step.get("result"), 3)
            words.append((x, self.font, f"ξ = {step['xi']:.3f} → {found}", "normal"))
        for target, rows in ((self.wedges, wedges), (self.hands, hands), (self.words, words)):
            fill(target, rows)

    def _on_circle(self, x: float, radius: float, turns: float) -> tuple[float, float]:
        return x + radius * math.cos(math.tau * turns), self.centre + radius * math.sin(math.tau * turns)


class Curve:
    """A statistic against trials, with its exact value as a blue line."""

    def __init__(self, width: int, height: int, x_label: str, y_label: str, logarithmic: bool) -> None:
        scale = "log" if logarithmic else "linear"
        self.plot = plot = chart(width, height, x_axis_type=scale, x_range=(1, 10), y_range=(-1, 1))
        plot.xaxis.axis_label, plot.yaxis.axis_label = x_label, y_label
        plot.xaxis.ticker.desired_num_ticks = 4
        plot.xaxis.major_label_policy = NoOverlap(min_distance=8)
        plot.axis.minor_tick_line_color = None
        self.points = source("x", "y", "low", "high")
        self.exact = Span(dimension="width", location=0, line_color=BLUE, line_width=3, name="exact")
        plot.varea("x", "low", "high", color=ORANGE, alpha=0.3, source=self.points)
        plot.add_layout(self.exact)
        plot.line("x", "y", color=BROWN, line_width=2, source=self.points)

    def show(self, x: np.ndarray, y: np.ndarray, error: np.ndarray, exact: float | None, x_end: float) -> None:
        known = np.isfinite(y)
        low, high = (y + sign * np.nan_to_num(error) for sign in (-1, 1))
        self.points.data = {"x": x[known], "y": y[known], "low": low[known], "high": high[known]}
        self.exact.update(location=exact or 0, visible=exact is not None)
        # The first few trials swing so widely that they would flatten the rest.
        settled = known & (x >= min(x[-1] / 2, 30))
        span = np.concatenate([low[settled], high[settled], [] if exact is None else [exact]])
        if len(span):
            margin = 0.15 * np.ptp(span) or 0.1 * abs(span[0]) or 0.1
            self.plot.y_range.update(start=span.min() - margin, end=span.max() + margin)
        self.plot.x_range.update(start=x[0], end=x_end)


class SeriesChart:
    """A series against the visit, with its error band and the exact line."""

    def __init__(self, width: int, height: int) -> None:
        self.plot = plot = chart(width, height)
        plot.xaxis.axis_label, plot.axis.minor_tick_line_color = "visit", None
        plot.xaxis.ticker.desired_num_ticks, plot.xaxis.major_label_policy = 4, NoOverlap(min_distance=8)
        self.points, self.exact, self.trials = source("x", "y", "low", "high"), source("x", "y"), source("xs", "ys")
        plot.multi_line("xs", "ys", color=GREY, alpha=0.6, source=self.trials, name="trajectories")
        plot.varea("x", "low", "high", color=ORANGE, alpha=0.45, source=self.points)
        plot.line("x", "y", color=BLUE, line_width=3, source=self.exact, name="exact series")
        plot.line("x", "y", color=BROWN, line_width=2, source=self.points, name="series")

    def show(
        self,
        value: np.ndarray,
        error: np.ndarray,
        exact: np.ndarray,
        trials: Sequence[np.ndarray] = (),
        times: np.ndarray | None = None,
    ) -> None:
        visits, known, spread = (
            np.arange(len(value)) if times is None else times,
            np.isfinite(value),
            np.nan_to_num(error),
        )
        columns = {"x": visits, "y": value, "low": value - spread, "high": value + spread}
        self.points.data = {name: column[known] for name, column in columns.items()}
        self.exact.data = {"x": visits, "y": exact}
        self.trials.data = {"xs": [visits] * len(trials), "ys": list(trials)}


class BarChart:
    """A chart of shares of the trials, with a mark at each exact probability."""

    def __init__(self, width: int, height: int) -> None:
        self.plot = plot = chart(width, height)
        plot.xaxis.axis_label, plot.axis.minor_tick_line_color, plot.xgrid.visible = "value", None, False
        plot.xaxis.major_label_policy = NoOverlap(min_distance=8)
        self.bars = source("x", "share", "exact")
        plot.vbar("x", 0.7, "share", color=ORANGE, source=self.bars, name="bars")
        plot.scatter("x", "exact", marker="diamond", size=8, color=BLUE, source=self.bars)

    def show(self, labels: Sequence[str], shares: np.ndarray, exact: np.ndarray) -> None:
        self.bars.data = {"x": np.arange(len(labels)), "share": shares, "exact": exact}
        # The labels are numbers that we wrote, and no text of the user's.
        if (ticks := dict(list(enumerate(labels))[:: 1 + len(labels) // 12])) != self.plot.xaxis.major_label_overrides:
            self.plot.xaxis.update(ticker=list(ticks), major_label_overrides=ticks)


def topology_chart(diagram: Diagram, width: int, height: int) -> Any:
    x_span, y_span = diagram.width + 1.0, diagram.height + 1.2
    plot = canvas(width, height, (-0.5, x_span - 0.5), (0.65 - y_span, 0.65))
    font = {"text_font_size": "13px" if diagram.width < 7 else "10px"}
    for points, label, is_result in diagram.lines:
        colour = RED if is_result else GREY
        plot.line(*points.T.copy(), color=colour, line_width=2, line_dash="dashed" if is_result else "solid")
        dx, dy = (points[16] - points[14]) * (width / x_span, height / y_span)
        plot.scatter(
            *points[15:16].T.tolist(), marker="triangle", size=9, angle=math.atan2(dy, dx) - math.pi / 2, color=colour
        )
        plot.text(*points[10:11].T.tolist(), text=[label], y_offset=-10, **font, **_CENTRED)
    for x, y, kind, label in diagram.places.values():
        angle = -math.pi / 2 if kind == "detector" else 0
        plot.scatter([x], [y], marker=_MARKERS[kind], angle=angle, size=20, color=KIND_COLOURS[kind], line_color=INK)
        plot.text([x], [y], text=[label], y_offset=21, text_font_style="bold", **font, **_CENTRED)
    return plot
