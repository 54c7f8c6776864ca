"""The live page of any scenario."""

import math
from collections.abc import Sequence
from functools import partial

from bokeh.layouts import column, row
from bokeh.models import Slider, Spinner, TextInput, UIElement

from simulator.errors import shorten
from simulator.experiment.topology import topology
from simulator.language.constant.units import quantity_text
from simulator.views import report, wording
from simulator.views.diagram import Diagram
from simulator.views.live.charts import Dials, panel, topology_chart
from simulator.views.live.page import MAIN_WIDTH, SIDE_WIDTH, Page, on_change
from simulator.views.live.tiles import tile_makers

MOST_DIALS, CURVES_IN_A_ROW = 8, 5
TABLE_WIDTH = 370
_TABLE_STYLE = "table { font-size: 14px; border-collapse: collapse } td, th { padding: 0 7px; white-space: nowrap }"


class ScenarioPage(Page):
    """The page of a scenario, with a tile for each thing that it measures."""

    def controls(self) -> Sequence[UIElement]:
        widgets = []
        self.boxes: dict[str, TextInput] = {}
        for name, value in self.original.plan.scope.parameters.items():
            if not isinstance(value.content, int | float):
                continue
            box = self.boxes[name] = TextInput(title=name, placeholder=quantity_text(value), width=SIDE_WIDTH - 10)
            box.value = box.placeholder
            widgets.append(on_change(box, partial(self._typed, name)))
            if value.unit == "rad":
                degrees = math.degrees(value.real())
                ends = {"start": min(0, degrees), "end": max(360, degrees)}
                slider = Slider(
                    value=degrees, step=1, show_value=False, width=SIDE_WIDTH - 10, css_classes=[name], **ends
                )
                widgets.append(on_change(slider, partial(self._slid, box, slider), "value_throttled"))
        self._updating = False
        description = report.text(shorten(self.original.plan.description.description, 400))
        return [*widgets, panel("description", text=description, width=SIDE_WIDTH - 10, styles={"font-size": "13px"})]

    def _typed(self, name: str) -> None:
        if not self._updating:
            self.set_parameter(name, self.boxes[name].value)

    def _slid(self, box: TextInput, slider: Slider) -> None:
        box.value = f"{slider.value:g} deg"

    def charts(self) -> Sequence[UIElement]:
        self.topology = column(width=MAIN_WIDTH - TABLE_WIDTH - 20, height=215)
        self.counts = panel(
            "counts", width=TABLE_WIDTH, height=205, styles={"overflow-y": "auto"}, stylesheets=[_TABLE_STYLE]
        )
        makers = list(tile_makers(self.original.plan))
        width = MAIN_WIDTH // max(1, min(len(makers), CURVES_IN_A_ROW)) - 6
        self.tiles = [make(width) for make in makers]
        style = {"font-size": "14px" if width > 240 else "11.5px", "white-space": "nowrap", "overflow": "hidden"}
        self.captions = [panel("statistic", width=width - 10, height=38, styles=style) for _ in makers]
        cells = [column(caption, tile.plot) for caption, tile in zip(self.captions, self.tiles, strict=True)]
        rows = [row(*cells[start : start + CURVES_IN_A_ROW]) for start in range(0, len(cells), CURVES_IN_A_ROW)]
        self.dials = Dials(MAIN_WIDTH - 10, 175, MOST_DIALS, 13)
        self.first_dial = Spinner(low=0, step=MOST_DIALS, value=0, width=90, margin=(0, 5))
        on_change(self.first_dial, self.draw)
        self.dial_caption = panel("dials", width=MAIN_WIDTH - 130, styles={"font-size": "14px"})
        return [
            row(self.topology, self.counts),
            *rows[:1],
            row(self.dial_caption, self.first_dial),
            self.dials.plot,
            *rows[1:],
        ]

    def scenario_changed(self) -> None:
        model = self.playback.model
        self.topology.children = [
            topology_chart(Diagram(topology(model.plan)), self.topology.width, self.topology.height)
        ]
        self._measuring = [step.index for step in model.plan.steps if step.apparatus.measures]
        self.first_dial.update(high=max(0, len(self._measuring) - 1), visible=len(self._measuring) > MOST_DIALS)
        more = f" Of {len(self._measuring):,} steps, show from:" if self.first_dial.visible else ""
        self.dial_caption.text = f"This trial's hidden phases ξ, each on a circle cut into the intervals of ρ.{more}"
        # A parameter that is worked out from others follows them, until it is set itself.
        self._updating = True
        for name, box in self.boxes.items():
            value = model.plan.scope.parameters[name]
            if name not in self.settings and isinstance(value.content, int | float):
                box.value = quantity_text(value)
        self._updating = False

    def draw(self) -> None:
        playback = self.playback
        run, explanation = playback.run(), playback.explanation()
        cells = [
            f"{shorten(column, 20)} = {wording.result_text(value)}" for column, value in explanation.record.items()
        ]
        record = ", ".join("…" if isinstance(cell, int) else cell for cell in wording.abridged(cells, 4))
        self.status.text = f"{self.progress()}: {report.text(record)}"
        headings, means = wording.mean_table(run)
        # The distance from the exact value would only flicker.
        above = report.table([*headings[:4], *headings[5:]], [row[:4] + row[5:] for row in means]) if means else ""
        if wording.COUNTED in wording.remarks(run):
            above = f"<p>{report.text(wording.COUNTED)}</p>{above}"
        self.counts.text = above + report.table(
            wording.OUTCOME_HEADINGS, wording.outcome_cells(run.outcomes, run.trials, 24)
        )

        for tile, caption in zip(self.tiles, self.captions, strict=True):
            caption.text = "<br>".join(tile.draw(playback, run))
        start = min(int(self.first_dial.value or 0), max(0, len(self._measuring) - 1))
        self.dials.show([explanation.steps[index] for index in self._measuring[start : start + MOST_DIALS]])
