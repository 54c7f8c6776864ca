"""The interactive program of the paper's section 3."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from bokeh.models import Select, Slider, UIElement

from simulator.experiment.plan import Plan
from simulator.results.records import Records
from simulator.runs.model import Model
from simulator.views import wording
from simulator.views.colours import BLUE, BROWN, GREEN, GREY
from simulator.views.diagram.gauges import gauges
from simulator.views.live.charts import Curve, chart, fill, filling_panel, panel, side_by_side, source, stacked
from simulator.views.live.page import WIDGET, Page, on_change
from simulator.views.live.playback import Playback
from simulator.views.markup import text

RECENT_TRIALS = 200
STATES = {
    "singlet": "singlet",
    "triplet, m = +1": "ket('00')",
    "triplet, m = 0": "ket('01') + ket('10')",
    "triplet, m = −1": "ket('11')",
    "product, along +x and −x": "ket('+-')",
}
_ARROWS = (("a", "theta1", "#d7191c", "solid"), ("b", "theta2", GREEN, "dashed"))


class RunningCorrelation:
    """The sums Σab, Σa² and Σb² as they stood after each of the latest trials."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._sums = np.zeros((3, 0))

    def see(self, records: Records) -> None:
        a, b = (records.values(self._plan.outputs, self._plan.columns[f"station.{part}"]) for part in "ab")
        added = np.cumsum([a * b, a * a, b * b], axis=1) + self._sums[:, -1:].sum(axis=1, keepdims=True)
        self._sums = np.hstack([self._sums, added[:, -RECENT_TRIALS:]])[:, -RECENT_TRIALS:]

    def values(self) -> np.ndarray:
        return self._sums[0] / np.sqrt(self._sums[1] * self._sums[2])


class PaperPage(Page):
    """The page with the paper's two spins."""

    def new_playback(self, model: Model, seed: object, first: object) -> Playback:
        correlation = RunningCorrelation(model.plan)
        playback = Playback(model, seed, first, correlation.see)
        self.correlation = correlation
        return playback

    def description(self) -> str:
        return (
            "Two spins are measured along the angles θ₁ and θ₂. The state's hidden phase ξ picks the pair of results "
            "(a, b), and their correlation still settles at the quantum value."
        )

    def controls(self) -> Sequence[UIElement]:
        state = Select(title="State", value="singlet", options=list(STATES), **WIDGET)
        widgets = [on_change(state, lambda: self.set_parameter("psi", STATES[state.value]))]
        for name, title in (("theta1", "θ₁ (degrees)"), ("theta2", "θ₂ (degrees)")):
            degrees = round(math.degrees(self.original.plan.scope.parameters[name].real()), 6)
            slider = Slider(start=0, end=360, step=1, value=degrees, title=title, css_classes=[name], **WIDGET)
            widgets.append(on_change(slider, partial(self._turn, name, slider)))
        self.recipe = panel("recipe", 0.9, styles={"color": GREY})
        return [*widgets, self.recipe]

    def _turn(self, name: str, slider: Slider) -> None:
        self.set_parameter(name, f"{slider.value:g}deg")

    def charts(self) -> Sequence[UIElement]:
        plot = chart(match_aspect=True)
        # These unseen corners keep the scale still while the arrows move.
        plot.scatter([-0.62, 0.62], [-0.62, 0.62], alpha=0)
        plot.xaxis.axis_label, plot.yaxis.axis_label = "horizontal spin (ħ)", "vertical spin (ħ)"
        plot.axis.ticker = [-0.5, 0, 0.5]
        plot.circle(0, 0, radius=0.5, fill_color=None, line_color="#cccccc")
        self.arrows = [source("x", "y", "angle", "label_x", "label_y") for _ in _ARROWS]
        for arrow, (label, _, colour, dash) in zip(self.arrows, _ARROWS, strict=True):
            plot.segment(0, 0, "x", "y", color=colour, line_width=5, line_dash=dash, source=arrow, name=label)
            plot.scatter("x", "y", marker="triangle", angle="angle", size=18, color=colour, source=arrow)
            style = {
                "text_align": "center",
                "text_baseline": "middle",
                "text_font_size": "20px",
                "text_font_style": "bold",
            }
            plot.text("label_x", "label_y", text={"value": label}, text_color=colour, source=arrow, **style)
        self.gauge = filling_panel("gauges")
        self.curve = Curve("trial n", "correlation c", logarithmic=False)
        self.curve.plot.xaxis.formatter.use_scientific = False
        self.legend = panel("legend")
        why = panel("why", text="The hand is ξ. Each arc is as long as its probability.")
        latest = side_by_side(stacked(panel("what", text="The latest result"), plot), stacked(why, self.gauge), share=4)
        return [latest, stacked(self.legend, self.curve.plot, share=3)]

    def scenario_changed(self) -> None:
        self._exact = self.playback.model.predictions.last("c")

    def draw(self) -> None:
        playback = self.playback
        explanation = playback.explanation()
        values = [explanation.record[f"station.{label}"] or 0.0 for label, *_ in _ARROWS]
        for arrow, value, (label, name, *_) in zip(self.arrows, values, _ARROWS, strict=True):
            direction = playback.plan.scope.parameters[name].real() + math.pi / 2
            tip = complex(value * math.cos(direction), value * math.sin(direction))
            beside = tip * (1.2 + (0.12j if label == "a" else -0.12j))
            fill(arrow, [(tip.real, tip.imag, math.atan2(tip.imag, tip.real) - math.pi / 2, beside.real, beside.imag)])
        self.gauge.text = gauges([step | {"step": ""} for step in explanation.steps if "intervals" in step])

        c = self.correlation.values()
        trials = np.arange(playback.trial + 1.0 - len(c), playback.trial + 1.0)
        self.curve.show(trials, c, np.zeros_like(c), self._exact, trials[0] + RECENT_TRIALS - 1)
        self.legend.text = (
            f'<span style="color:{BROWN}">The last {RECENT_TRIALS} values of the running correlation: '
            f"<b>{c[-1]:.4f}</b>.</span> "
            f'<span style="color:{BLUE}">The straight line is the exact value: '
            f"<b>{(self._exact or 0.0):.4f}</b>.</span>"
        )
        command = wording.command("epr-composite", playback.run(), self.settings)
        self.recipe.text = f"The same trials in a terminal:<br><code>{text(command)}</code>"
        # Last, so that once the status names a trial, the pictures show that trial too.
        self.status.text = f"{self.progress()}: (a, b) = ({values[0]:+g}, {values[1]:+g})"
