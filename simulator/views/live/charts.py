"""The live page's charts. Users' names never reach their labels, which would read them as formulas."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from bokeh.models import Column, ColumnDataSource, Div, NoOverlap, Row, Span, UIElement
from bokeh.plotting import figure

from simulator.views.colours import BLUE, BROWN, GREY, INK, ORANGE
from simulator.views.diagram import gauges

# Text grows with the window, so that a projector shows it as large as a laptop does.
FONT_SIZE = "clamp(13px, min(1.1vw, 1.95vh), 26px)"
_PANEL_STYLE = f"""
.bk-clearfix {{ display: block !important; width: 100%; height: 100% }}
table {{ border-collapse: collapse; width: 100%; margin-bottom: 0.8em; font-variant-numeric: tabular-nums }}
td, th {{ padding: 0.1em 0.3em; border-bottom: 1px solid #e4e4e4 }}
th, td + td {{ white-space: nowrap }}
td:first-child {{ overflow-wrap: normal }}
img {{ width: 100%; height: 100%; object-fit: contain; display: block; margin: auto }}
{gauges.STYLE}"""


def panel(name: str, size: float = 1, **options: Any) -> Div:
    """Text as wide as what holds it, in a font of `size` times the page's. `name` is also its CSS class."""
    styles = {"font-size": f"calc({size} * {FONT_SIZE})", "color": INK, "overflow-wrap": "anywhere"}
    options = {"sizing_mode": "stretch_width", "margin": 0} | options | {"styles": styles | options.get("styles", {})}
    return Div(name=name, css_classes=[name], disable_math=True, stylesheets=[_PANEL_STYLE], **options)


def filling_panel(name: str, size: float = 1) -> Div:
    """A panel that takes the room which is left, and scrolls if that is too little."""
    return panel(name, size, sizing_mode="stretch_both", styles={"overflow": "auto", "min-height": "0"})


def _share(children: Sequence[UIElement], share: float) -> dict[str, object]:
    styles = {"flex": f"{share} 1 0", "min-width": "0", "min-height": "0"}
    return {"children": list(children), "sizing_mode": "stretch_both", "styles": styles}


def stacked(*children: UIElement, share: float = 1, spacing: int = 4) -> Column:
    """A column that takes `share` parts of the room in what holds it."""
    return Column(spacing=spacing, **_share(children, share))


def side_by_side(*children: UIElement, share: float = 1) -> Row:
    return Row(spacing=20, **_share(children, share))


def chart(**options: Any) -> Any:
    """A plot that fills what holds it."""
    plot = figure(sizing_mode="stretch_both", tools="", toolbar_location=None, outline_line_color=None, **options)
    plot.update(css_classes=["plot"], min_border_right=18)
    for axis in plot.axis:
        axis.update(axis_label_text_font_style="normal", minor_tick_line_color=None)
        axis.update(axis_label_text_font_size="16px", major_label_text_font_size="15px")
        axis.major_label_policy = NoOverlap(min_distance=8)
    return plot


def source(*columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns})


def fill(target: ColumnDataSource, rows: Sequence[Sequence[object]]) -> None:
    target.data = {name: [row[position] for row in rows] for position, name in enumerate(target.column_names)}


class Curve:
    """A statistic against trials, with its exact value as a blue line."""

    def __init__(self, x_label: str, y_label: str, logarithmic: bool) -> None:
        scale = "log" if logarithmic else "linear"
        self.plot = plot = chart(x_axis_type=scale, x_range=(1, 10), y_range=(-1, 1))
        plot.xaxis.axis_label, plot.yaxis.axis_label = x_label, y_label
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
        self.plot.x_range.update(start=min(x[known.argmax()], x_end / 2), end=x_end)


class SeriesChart:
    """A series with its error band, the exact line, and perhaps some single trials."""

    def __init__(self, y_label: str = "") -> None:
        self.plot = plot = chart(y_axis_label=y_label)
        self.points, self.exact, self.trials = source("x", "y", "low", "high"), source("x", "y"), source("xs", "ys")
        plot.multi_line("xs", "ys", color=GREY, alpha=0.6, source=self.trials, name="trajectories")
        plot.varea("x", "low", "high", color=ORANGE, alpha=0.45, source=self.points)
        plot.line("x", "y", color=BLUE, line_width=3, source=self.exact, name="exact series")
        plot.line("x", "y", color=BROWN, line_width=2, source=self.points, name="series")

    def show(
        self, x: np.ndarray, x_label: str, curves: Iterable[np.ndarray], trials: Sequence[np.ndarray] = ()
    ) -> None:
        """`curves` are the values, their errors and the exact values."""
        value, error, exact = curves
        known, spread = np.isfinite(value), np.nan_to_num(error)
        columns = {"x": x, "y": value, "low": value - spread, "high": value + spread}
        self.points.data = {name: column[known] for name, column in columns.items()}
        self.exact.data = {"x": x, "y": exact}
        self.trials.data = {"xs": [x] * len(trials), "ys": list(trials)}
        self.plot.xaxis.axis_label = x_label


class BarChart:
    """A chart of shares of the trials, with a mark at each exact probability."""

    def __init__(self) -> None:
        self.plot = plot = chart(x_axis_label="value", y_axis_label="share of trials")
        plot.xgrid.visible = False
        self.bars = source("x", "share", "exact")
        plot.vbar("x", 0.7, "share", color=ORANGE, source=self.bars, name="bars")
        plot.scatter("x", "exact", marker="diamond", size=12, color=BLUE, source=self.bars)

    def show(self, labels: Sequence[str], shares: np.ndarray, exact: np.ndarray) -> None:
        self.bars.data = {"x": np.arange(len(labels)), "share": shares, "exact": exact}
        # The labels are numbers that we wrote, and no text of the user's.
        if (ticks := dict(list(enumerate(labels))[:: 1 + len(labels) // 12])) != self.plot.xaxis.major_label_overrides:
            self.plot.xaxis.update(ticker=list(ticks), major_label_overrides=ticks)
