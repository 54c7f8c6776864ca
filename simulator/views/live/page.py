"""What every live page has: the transport controls, and a run that starts again on any change."""

import math
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from bokeh.document import Document
from bokeh.layouts import row
from bokeh.models import Button, CustomJS, CustomJSTickFormatter, Slider, TextInput, UIElement

from simulator.errors import ScenarioError, ScenarioWarning
from simulator.experiment.readings import warn_of_reuse
from simulator.runs.model import Model
from simulator.views.colours import RED
from simulator.views.live.charts import FONT_SIZE, panel, side_by_side, stacked
from simulator.views.live.playback import Playback
from simulator.views.markup import prose, text

FRAME_MILLISECONDS = 125
WIDGET: dict[str, Any] = {
    "sizing_mode": "stretch_width",
    "margin": 0,
    "styles": {"min-width": "0"},
    "stylesheets": [".bk-input { font-size: inherit }"],
}
ONE_LINE = {"white-space": "nowrap", "overflow": "hidden"}
_SIDE_STYLE = {"flex": "0 0 max(220px, 19vw)", "min-width": "0", "overflow": "hidden auto", "padding-right": "8px"}
# The speed slider is the power of ten of the trials in a second, and its end means no limit.
FLAT_OUT = 6


def on_change(widget: Any, action: Callable[[], None], attribute: str = "value") -> Any:
    widget.on_change(attribute, lambda attr, old, new: action())
    return widget


class Page(ABC):
    """A live page, with its controls."""

    def __init__(self, document: Document, model: Model, seed: int, pause_at: int | None) -> None:
        self.document = document
        self.original = model
        self.settings: dict[str, str] = {}
        self.playback = self.new_playback(model, seed, 0)
        self.playing = True
        self.pause_at = pause_at
        self._owed, self._last_frame = 0.0, time.monotonic()

        self.play = Button(label="Pause", button_type="primary", **WIDGET)
        self.play.on_click(self._toggle)
        step = Button(label="Step", **WIDGET)
        step.on_click(self._step)
        pace = f"return tick >= {FLAT_OUT} ? 'flat out' : Math.round(10 ** tick).toLocaleString('en')"
        self.speed = Slider(start=0, end=FLAT_OUT, step=0.5, value=1, title="Trials a second", **WIDGET)
        self.speed.update(format=CustomJSTickFormatter(code=pace), css_classes=["speed"])
        self.seed = on_change(TextInput(title="Seed", value=str(seed), **WIDGET), self.restart)
        self.jump = on_change(TextInput(title="Jump to trial", **WIDGET), self._jump)
        self.message = panel("message", 0.95, styles={"color": RED})
        self.status = panel("status", 1.1, styles=ONE_LINE)

        # The browser echoes the number of each frame that it has painted. A slow one is then sent fewer, and no
        # backlog builds up behind its controls.
        self._frames = 0
        echo = CustomJS(args={"echo": self.message}, code="requestAnimationFrame(() => { echo.tags = cb_obj.tags })")
        self.status.js_on_change("tags", echo)
        document.js_on_event("document_ready", CustomJS(args={"echo": self.message}, code="echo.tags = [0]"))

        pairs = [row(*it, sizing_mode="stretch_width", spacing=8) for it in ((self.play, step), (self.seed, self.jump))]
        title = panel("title", 1.5, text=text(model.plan.name), styles={"font-weight": "bold", "line-height": "1.15"})
        side = stacked(title, pairs[0], self.speed, pairs[1], self.message, *self.controls(), spacing=6)
        side.update(css_classes=["side"], styles=_SIDE_STYLE)
        description = panel(
            "description", text=prose(self.description()), styles={"max-height": "6em", "overflow": "auto"}
        )
        root = side_by_side(side, stacked(description, self.status, *self.charts(), spacing=8))
        root.styles = {"padding": "10px 14px", "box-sizing": "border-box", "--bokeh-font-size": FONT_SIZE}
        document.title = "Phasestamp"
        document.add_root(root)
        document.add_periodic_callback(self._frame, FRAME_MILLISECONDS)
        self.attempt(self.scenario_changed)

    @abstractmethod
    def description(self) -> str: ...

    @abstractmethod
    def controls(self) -> Sequence[UIElement]: ...

    @abstractmethod
    def charts(self) -> Sequence[UIElement]: ...

    @abstractmethod
    def draw(self) -> None:
        """Shows the playback as it stands."""

    @abstractmethod
    def scenario_changed(self) -> None: ...

    def new_playback(self, model: Model, seed: object, first: object) -> Playback:
        return Playback(model, seed, first)

    def set_parameter(self, name: str, typed: str) -> None:
        """Empty text gives the parameter its own value back."""
        self.settings = {key: value for key, value in (self.settings | {name: typed.strip()}).items() if value}
        self.restart()

    def restart(self, first: str = "0") -> None:
        """With bad input the run goes on as it was, beside the message."""

        def start_again() -> None:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", ScenarioWarning)
                model = self.original.with_parameters(self.settings)
                warn_of_reuse(model.plan, 0, 0, 2**52 // model.plan.period)
            self.playback = self.new_playback(model, self.seed.value, first)
            self.message.text = "<br>".join(prose(str(it.message)) for it in caught if it.category is ScenarioWarning)
            self.scenario_changed()

        self.attempt(start_again)

    def attempt(self, action: Callable[[], None], draws: bool = True) -> bool:
        self.document.hold("combine")
        try:
            action()
            if draws:
                self.draw()
        except ScenarioError as error:
            self.message.text = prose(str(error))
            return False
        finally:
            self.document.unhold()
        return True

    def _set_playing(self, playing: bool) -> None:
        self.playing = playing
        self.play.label = "Pause" if playing else "Play"

    def _toggle(self) -> None:
        self._set_playing(not self.playing)
        self.attempt(lambda: None)

    def _step(self) -> None:
        self._set_playing(False)
        self.attempt(lambda: self.playback.advance(1))

    def _jump(self) -> None:
        if wanted := self.jump.value.strip():
            self._set_playing(False)
            self.jump.value = ""
            self.restart(wanted)

    def _frame(self) -> None:
        now = time.monotonic()
        elapsed, self._last_frame = min(now - self._last_frame, 1.0), now
        if not self.playing:
            return
        wanted, self._owed = divmod(self._owed + elapsed * 10**self.speed.value, 1)
        if self.speed.value >= FLAT_OUT:
            wanted = math.inf
        if self.pause_at and (left := self.pause_at - self.playback.tally.trials) >= 0:
            wanted = min(wanted, left)
            if not left:
                self.pause_at = None
                self._toggle()
        is_painted = self.message.tags == [self._frames]
        if wanted and not self.attempt(lambda: self.playback.advance(wanted), draws=is_painted):
            self._set_playing(False)
        elif wanted and is_painted:
            self._frames += 1
            self.status.tags = [self._frames]

    def progress(self) -> str:
        playback = self.playback
        start = f" from {playback.first:,}" if playback.first else ""
        return f"<b>Trial n = {playback.trial:,}</b> ({playback.tally.trials:,} counted{start})"
