"""What the header of a column means in a scenario."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from simulator.errors import quote, suggest
from simulator.experiment.plan import Plan
from simulator.formats.data.arrays import BIT_STRING_COUNT
from simulator.formats.data.tables import Expected
from simulator.language.trees.parser import UNITS

RESULT, PARAMETER, IGNORED, COUNT, TRIAL = "result", "parameter", "ignored", "count", "trial"
CLICK_TIMES = ("time", "delay")
CLICK_COLUMNS = (*CLICK_TIMES, "device", "visit", "jump")
_LIKELY = {
    **dict.fromkeys(("shots", "counts", "n", "frequency", "occurrences", "events", "weight"), COUNT),
    **dict.fromkeys(("shot", "index", "run", "id", "trials", "", "unnamed: 0"), TRIAL),
    **dict.fromkeys(("timestamp", "tag", "timetag", "t"), "time"),
}
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_CAPITALS = {unit.upper(): unit for unit in UNITS}
_WITH_UNIT = re.compile(r"(.+?)\s*(?:\(([^()]+)\)|\[([^\[\]\d-][^\[\]]*)\]|/\s*(\w+))")
_RESULT = re.compile(r"(.+?)\s*(?:\[\s*(-?\d{1,9})\s*\])?(?:\.(\w+))?")


class Meaning(NamedTuple):
    """A column's `role`. A result also has the `name` of its register, its visit as written, and its field."""

    role: str
    name: str = ""
    visit: int | None = None
    field: int = 0
    unit: str = ""


def _among(name: str, known: Iterable[str], is_exact: bool) -> str | None:
    found = [it for it in known if it == name or (not is_exact and it.casefold() == name.casefold())]
    return found[0] if len(found) == 1 else None


class Headers:
    """The reader of headers for one plan. `renames` maps the laboratory's names to ours."""

    def __init__(self, plan: Plan, renames: Mapping[str, str]) -> None:
        self.plan, self.renames = plan, renames
        self.used_renames: set[str] = set()
        self._numbers = [name for name, value in plan.scope.parameters.items() if value.is_number]

    @property
    def expected(self) -> Expected:
        plan = self.plan
        every = {column: read for column, read in plan.columns.items() if read.device not in plan.watches}
        untimed = [it for it, read in every.items() if plan.bits or not self._is_time(read.device, read.field)]
        registers = (plan.outputs[name] for name in plan.description.bits)
        bits = [[register.label(place) for place in range(register.visits)] for register in registers]
        return Expected(lambda header: self.meaning(header) is not None, [list(every), untimed], bits)

    def _is_time(self, name: str, field: int) -> bool:
        return name in self.plan.monitors and field >= self.plan.monitors[name].count_fields

    def renamed(self, header: str) -> str:
        """A name is also replaced where a unit, a visit or a field follows it."""
        for is_exact in (True, False):
            for cut in [len(header), *(found.start() for found in re.finditer(r"\s*[(\[./]", header))]:
                if (theirs := _among(header[:cut], self.renames, is_exact)) is not None:
                    self.used_renames.add(theirs)
                    ours, rest = self.renames[theirs], header[cut:]
                    return ours if _WITH_UNIT.fullmatch(ours) else ours + rest
        return header

    def meaning(self, header: str) -> Meaning | None:
        if header == BIT_STRING_COUNT:
            return Meaning(COUNT)
        # A spreadsheet needs a quote before a name that looks like a formula.
        header = self.renamed(header.strip().translate(_WIDE_BRACKETS)).removeprefix("'")
        split = _WITH_UNIT.fullmatch(header)
        forms = [(header, ""), *([(split[1], next(filter(None, split.groups()[1:])).strip())] if split else [])]
        for is_exact in (True, False):
            for text, unit in forms:
                if found := self._result(text, is_exact) or self._other(text, is_exact):
                    return found._replace(unit=_CAPITALS.get(unit, unit))
        return None

    def _result(self, text: str, is_exact: bool) -> Meaning | None:
        outputs, parts = self.plan.outputs, _RESULT.fullmatch(text)
        for name, visit, field in [(text, None, None), *([parts.groups()] if parts else [])]:
            if (known := _among(str(name), outputs, is_exact)) is None:
                continue
            register = outputs[known]
            if (own := _among(field or "", (*register.fields, *register.aliases), is_exact)) is not None:
                place = register.fields.index(register.aliases.get(own, own))
                is_ignored = known in self.plan.watches or (not self.plan.bits and self._is_time(known, place))
                return Meaning(IGNORED if is_ignored else RESULT, known, visit and int(visit), place)  # type: ignore[arg-type]
        return None

    def _other(self, text: str, is_exact: bool) -> Meaning | None:
        if name := _among(text, self._numbers, is_exact):
            return Meaning(PARAMETER, name)
        role = _among(text, (COUNT, TRIAL, *CLICK_COLUMNS * bool(self.plan.counting_monitors)), is_exact)
        return Meaning(role) if role else None

    def advice(self, header: str) -> str:
        """On a column that has no meaning."""
        likely = _LIKELY.get(header.casefold())
        if likely and (likely != "time" or self.plan.counting_monitors):
            return f"If it is the {quote(likely)}, write --column {quote(f'{header}={likely}')[1:-1]}."
        guess = suggest(header, [*self.plan.columns, *self._numbers, COUNT, TRIAL])
        return f"{guess} Rename it with --column THEIRS=OURS."
