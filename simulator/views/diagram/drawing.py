"""A diagram as a matplotlib figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

from simulator.experiment.plan import Plan
from simulator.views.axes import axes, figure_of, label
from simulator.views.colours import GREY, INK, KIND_COLOURS
from simulator.views.diagram.layout import NAME_SIZE, Diagram

POINTS_IN_AN_INCH, MOST_ENLARGEMENT = 72, 1.4


def inches(diagram: Diagram) -> tuple[float, float]:
    """The size of a figure that holds it at its natural scale."""
    return diagram.width / POINTS_IN_AN_INCH + 0.1, diagram.height / POINTS_IN_AN_INCH + 0.1


def topology(subject: Plan | Diagram, ax: Axes | None = None) -> Figure:
    diagram = subject if isinstance(subject, Diagram) else Diagram(subject)
    ax = axes(ax, *inches(diagram))
    ax.set_axis_off()
    if layout := figure_of(ax).get_layout_engine():
        layout.execute(figure_of(ax))
    # Text does not scale with the axes, so its size follows the room that they have now.
    room = np.array(ax.get_window_extent().size) * POINTS_IN_AN_INCH / ax.figure.dpi
    scale = min(MOST_ENLARGEMENT, room[0] / diagram.width, room[1] / diagram.height)
    for line in diagram.lines:
        ax.plot(line.x, line.y, color=INK, linewidth=scale, zorder=2, solid_capstyle="butt", clip_on=False)
    for left, top, right, bottom, kind in diagram.boxes:
        tint = "#7777770f" if kind is None else tuple(0.62 + 0.38 * part for part in to_rgb(KIND_COLOURS[kind]))
        patch = FancyBboxPatch((left, top), right - left, bottom - top, "round,pad=0,rounding_size=3", clip_on=False)
        patch.set(facecolor=tint, edgecolor=KIND_COLOURS.get(kind or "", GREY), linewidth=1.1 * scale)
        patch.set(linestyle="-" if kind else "--", zorder=3 if kind else 1)
        ax.add_patch(patch)
    for x, y, text, size in diagram.words:
        colour = INK if size == NAME_SIZE else "#444444"
        words = ax.text(x, y, label(text, 200), ha="center", va="center", color=colour, zorder=4, in_layout=False)
        words.set(fontsize=size * scale, fontfamily=["DejaVu Sans", "sans-serif"])
    width, height = room / scale
    left, top = diagram.left - (width - diagram.width) / 2, (diagram.height - height) / 2
    ax.set(xlim=(left, left + width), ylim=(top + height, top))
    return figure_of(ax)
