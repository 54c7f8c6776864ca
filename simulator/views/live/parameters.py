"""The controls of a scenario's parameters: a box to type in, and a slider."""

import math
from collections.abc import Callable

from bokeh.layouts import column
from bokeh.models import Slider, TextInput

from simulator.clocks.ticks import PER_SECOND
from simulator.experiment.plan import Plan
from simulator.language.constant.units import quantity_text
from simulator.views.live.page import WIDGET, on_change

# A slider reaches this many times the file's value.
REACH = 3
DIGITS = 6
_LABEL_BESIDE_BOX = """
.bk-input-group { flex-direction: row; align-items: center; gap: 8px }
label { flex: 0 0 45%; white-space: normal; overflow-wrap: anywhere }
.bk-input-container { flex: 1 1 0; min-width: 0 }
input.bk-input { min-height: 0; padding: 1px 6px }
"""


def real_parameters(plan: Plan) -> list[str]:
    return [name for name, value in plan.scope.parameters.items() if isinstance(value.content, int | float)]


def _shown(plan: Plan, name: str) -> tuple[float, str]:
    """A parameter's number and unit, as its box shows them."""
    number, _, unit = quantity_text(plan.scope.parameters[name], DIGITS).partition(" ")
    return float(number), unit


def slider_range(plan: Plan, name: str) -> tuple[float, float, float]:
    """Its start, end and step, in the unit that the box shows."""
    (number, unit), value = _shown(plan, name), plan.scope.parameters[name]
    if unit == "deg":
        return min(0, number), max(360, number), 1
    if not unit and 0 <= number <= 1:
        return 0, min(1, 10 * number or 1), 10 ** math.floor(math.log10(number or 1) - 1) if 0 < number < 0.1 else 0.01
    if not unit and isinstance(value.content, int):
        step = 10 ** max(0, math.floor(math.log10(abs(number))) - 2)
        return (step, REACH * number, step) if number > 0 else (REACH * number, -REACH * number, step)
    # A time or a rate of 0 takes its scale from the length of a trial.
    size = abs(number) or ((plan.span or plan.period) / PER_SECOND) ** value.time
    return -REACH * size * (number < 0), REACH * size, 10 ** math.floor(math.log10(size) - 1.3)


class ParameterControl:
    """The `layout` of one parameter. It calls `changed` with the name and the new text."""

    def __init__(self, plan: Plan, name: str, changed: Callable[[str, str], None]) -> None:
        self._name, self._changed, self._is_following = name, changed, False
        (number, self._unit), typed = _shown(plan, name), quantity_text(plan.scope.parameters[name], DIGITS)
        self._size = plan.scope.value(f"1 {self._unit}").real()
        self._box = TextInput(title=name, value=typed, placeholder=typed, **WIDGET)
        self._box.stylesheets = [*WIDGET["stylesheets"], _LABEL_BESIDE_BOX]
        start, end, step = slider_range(plan, name)
        self._slider = Slider(start=start, end=end, step=step, value=number, title="", show_value=False, **WIDGET)
        self._slider.css_classes = [f"slider-{name}"]
        on_change(self._box, self._typed)
        on_change(self._slider, self._slid, "value_throttled")
        self.layout = column(self._box, self._slider, sizing_mode="stretch_width")

    def _typed(self) -> None:
        if not self._is_following:
            self._changed(self._name, self._box.value)

    def _slid(self) -> None:
        self._box.value = f"{self._slider.value_throttled:.10g} {self._unit}".strip()

    def follow(self, plan: Plan, is_set: bool) -> None:
        """A parameter that is worked out from others follows them, until it `is_set` itself."""
        value = plan.scope.parameters[self._name]
        if isinstance(value.content, int | float):
            self._is_following = True
            self._box.value = self._box.value if is_set else quantity_text(value, DIGITS)
            self._slider.value = min(max(value.real() / self._size, self._slider.start), self._slider.end)
            self._is_following = False
