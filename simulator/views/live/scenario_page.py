"""The live page of any scenario."""

from collections.abc import Mapping, Sequence
from itertools import islice

from bokeh.layouts import row
from bokeh.models import Select, Spinner, UIElement

from simulator.clocks.ticks import PER_SECOND, format_ticks
from simulator.errors import printable, shorten
from simulator.experiment.plan import Plan
from simulator.runs.run import Run
from simulator.views import wording
from simulator.views.diagram.gauges import gauges, measuring_steps
from simulator.views.live.charts import filling_panel, panel, side_by_side, stacked
from simulator.views.live.page import ONE_LINE, WIDGET, Page, on_change
from simulator.views.live.parameters import ParameterControl, real_parameters
from simulator.views.live.playback import Playback
from simulator.views.live.tile import Choice
from simulator.views.live.tiles import choices, diagram
from simulator.views.markup import text

MOST_GAUGES, STATUS_LETTERS = 4, 44


class Slot:
    """A place on the page that shows one tile, with a menu of the others. Only tiles that are shown are worked out."""

    def __init__(self, page: Page, name: str, known: Mapping[str, Choice], first: str, share: float) -> None:
        self._page, self._known = page, known
        options = [(key, shorten(printable(key), 60)) for key in known]
        self._menu = on_change(Select(value=first, options=options, **WIDGET), self._choose)
        self._caption = panel("statistic", 1.6 if name == "main" else 1.1, styles={"line-height": "1.2"})
        self._tile = known[first].make()
        self._body = stacked(self._tile.plot)
        self.layout = stacked(self._menu, self._caption, self._body, share=share)
        self.layout.css_classes = [name]

    def _choose(self) -> None:
        self._tile = self._known[self._menu.value].make()
        self._body.children = [self._tile.plot]
        self._page.attempt(lambda: None)

    def draw(self, playback: Playback, run: Run) -> None:
        headline, detail = self._tile.draw(playback, run)
        self._caption.text = f'{headline}<div style="font-size:max(13px, 0.62em)">{detail}</div>'


class ScenarioPage(Page):
    """The page of a scenario: two tiles of the user's choice, above the diagram and the latest trial's phases."""

    def description(self) -> str:
        return shorten(self.original.plan.description.description, 1000)

    def controls(self) -> Sequence[UIElement]:
        plan = self.original.plan
        self.parameters = {name: ParameterControl(plan, name, self.set_parameter) for name in real_parameters(plan)}
        return [it.layout for it in self.parameters.values()]

    def charts(self) -> Sequence[UIElement]:
        known, main, second = choices(self.original.plan)
        self.slots = Slot(self, "main", known, main, 3), Slot(self, "second", known, second, 2)
        self.diagram, self.gauges = diagram(), filling_panel("gauges", 0.95)
        self.first_gauge = on_change(Spinner(low=0, step=MOST_GAUGES, value=0, width=80, margin=0), self.draw)
        self.gauge_caption = panel("phases", 0.95, styles=ONE_LINE)
        heading = row(self.gauge_caption, self.first_gauge, sizing_mode="stretch_width")
        below = side_by_side(stacked(self.diagram.plot), stacked(heading, self.gauges), share=1)
        return [side_by_side(*(slot.layout for slot in self.slots), share=2.2), below]

    def scenario_changed(self) -> None:
        plan = self.playback.plan
        self._measuring = measuring_steps(plan)
        self.first_gauge.update(high=max(0, len(self._measuring) - 1), visible=len(self._measuring) > MOST_GAUGES)
        more = " Skip so many:" if self.first_gauge.visible else ""
        self.gauge_caption.text = f"This trial's hidden phases ξ.{more}" if self._measuring else ""
        for name, control in self.parameters.items():
            control.follow(plan, name in self.settings)

    def draw(self) -> None:
        playback = self.playback
        run, explanation = playback.run(), playback.explanation()
        cells = [_cell(run.plan, *it) for it in islice(explanation.record.items(), 5)]
        record = next(
            (it for it in (_first(cells, count) for count in (4, 3, 2)) if len(it) <= STATUS_LETTERS), _first(cells, 1)
        )
        for part in (*self.slots, self.diagram):
            part.draw(playback, run)
        steps = [explanation.steps[index] for index in self._measuring]
        # Among many steps, those that did not act would crowd out the others.
        steps = [step for step in steps if "xi" in step or len(steps) <= MOST_GAUGES]
        start = min(int(self.first_gauge.value or 0), max(0, len(steps) - 1))
        self.gauges.text = gauges(steps[start : start + MOST_GAUGES])
        # Last, so that once the status names a trial, the pictures show that trial too.
        self.status.text = f"{self.progress()} at {_time(explanation.origin)}: {text(record)}"


def _first(cells: list[str], count: int) -> str:
    return ", ".join(cells[:count] + ["…"] * (len(cells) > count))


def _cell(plan: Plan, column: str, value: float | None) -> str:
    shown = _time(round(value * PER_SECOND)) if value and wording.is_time(plan, column) else wording.number(value, 5)
    return f"{shorten(column, 20)} = {shown}"


def _time(ticks: int) -> str:
    """To five digits, since the status has one line."""
    return format_ticks(round(ticks, 5 - len(str(ticks))))
