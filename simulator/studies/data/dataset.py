"""All the data of a fit, as samples for the likelihood engine: one for each part of a file and each point of a scan."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from simulator.engines.likelihood.sample import NO_CLICKS, Sample
from simulator.errors import ScenarioError, listing, quote, refusal, unwarned, warn
from simulator.experiment.plan import Plan
from simulator.experiment.planning import make_plan
from simulator.formats.data.sources import tables_in
from simulator.formats.data.tables import Table, fault, rows_in_a_table
from simulator.language.constant.library import LARGEST_PLAIN_ANGLE
from simulator.language.constant.units import as_text
from simulator.language.constant.values import Value
from simulator.language.formulas import Read
from simulator.language.registers import SETTING, CodedRegister
from simulator.runs.checks.memory import installed_memory
from simulator.studies.data.cells import Cells, Replacements, number_in
from simulator.studies.data.clicks import ClickReader, RawClicks
from simulator.studies.data.headers import (
    CLICK_COLUMNS,
    CLICK_TIMES,
    COUNT,
    IGNORED,
    PARAMETER,
    RESULT,
    TRIAL,
    Headers,
    Meaning,
)

MOST_POINTS = 10**4
# The file of the rows that are made where there are only clicks. Their lines are the trials' numbers.
CLICKS_ALONE = "the trials of the clicks"
# Data that would take more than this share of the memory are read again for each pass.
KEPT_SHARE = 1 / 64
# The text of each scanned parameter.
Point = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class DataRequest:
    """Data as the user gave them, with the options that say how to read them."""

    sources: Sequence[object]
    columns: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[object, object] = field(default_factory=dict)
    trials: int | None = None
    drop_outside: bool = False


class _Known(NamedTuple):
    """A table with the meaning of each column that has one."""

    table: Table
    columns: list[tuple[Meaning, Cells]]

    def with_role(self, role: str) -> list[tuple[Meaning, Cells]]:
        return [it for it in self.columns if it[0].role == role]

    @property
    def is_of_clicks(self) -> bool:
        return not self.with_role(RESULT) and any(meaning.role in CLICK_TIMES for meaning, _ in self.columns)


class Dataset:
    """The checked data. `plans` has the plan at each point of a scan, and `rows` and `trials` count all."""

    def __init__(self, plan: Plan, request: DataRequest) -> None:
        self.plan, self.request = plan, request
        self.plans: dict[Point, Plan] = {}
        self.notes: dict[str, None] = {}
        self._headers = Headers(plan, request.columns)
        if not self._headers.expected.layouts[0]:
            raise ScenarioError("the scenario records no results, so there is nothing to compare data with.")
        self._replacements = _replacements(request.values)
        self._used_scopes = {""}
        self._warned: set[str] = set()
        self._reader = ClickReader(plan, request.drop_outside)
        self._records, self._clicks = self._sorted_sources()
        self._kept: list[tuple[Point, Sample]] | None = []
        self.rows = self.trials = size = 0
        for point, sample in self._read():
            self.rows, self.trials = self.rows + len(sample), self.trials + int(sample.counts.sum())
            size += sum(it.nbytes for it in (*sample.columns.values(), sample.counts, sample.lines, sample.places))
            self._kept = None if size > KEPT_SHARE * installed_memory() else [*(self._kept or ()), (point, sample)]
        self._check_all_used()

    @property
    def is_kept(self) -> bool:
        return self._kept is not None

    def samples(self) -> Iterator[tuple[Point, Sample]]:
        return self._read() if self._kept is None else iter(self._kept)

    def _check_all_used(self) -> None:
        if not self.trials:
            raise ScenarioError("the data have no trials.")
        if unused := set(self.request.columns) - self._headers.used_renames:
            raise ScenarioError(
                f"--column renames {listing(map(quote, sorted(unused)))}, but the data have no such column."
            )
        if unused := set(self._replacements) - self._used_scopes:
            raise ScenarioError(f"--value names the column {quote(min(unused))}, but the data have no such result.")
        if self.request.trials not in (None, self.trials):
            raise ScenarioError(
                f"--trials is {self.request.trials:,}, but the records have {self.trials:,}. It is for clicks alone."
            )
        if self._reader.dropped:
            self._warn(f"{self._reader.dropped:,} clicks lay in no visit, and were left out.")

    def _warn(self, sentence: str) -> None:
        if sentence not in self._warned:
            self._warned.add(sentence)
            self.notes[sentence] = None
            warn(sentence)

    def _tables(self, source: object) -> Iterator[_Known]:
        for table in tables_in(source, self._headers.expected):
            self.notes.update(dict.fromkeys(table.notes))
            known, seen = _Known(table, []), dict[tuple, str]()
            for header, column in zip(table.headers, table.columns, strict=True):
                cells, meaning = Cells(table, header, column), self._headers.meaning(header)
                if meaning is None and (header or not cells.are_empty().all()):
                    advice = self._headers.advice(header)
                    self._warn(f"{table.file}: the column {quote(header)} is not known, and is left out. {advice}")
                elif meaning and meaning[:4] in seen:
                    raise refusal(table.file, f"{quote(seen[meaning[:4]])} and {quote(header)} are the same column.")
                elif meaning and meaning.role != IGNORED:
                    known.columns.append((meaning, cells))
                    seen[meaning[:4]] = header
            if self.plan.counting_monitors and not known.with_role(RESULT) and known.with_role(TRIAL):
                # In a table of clicks, `time` and `delay` are the click's, although a parameter may have that name.
                roles = [it._replace(role=it.name) if it.name in CLICK_TIMES else it for it, _ in known.columns]
                if known.is_of_clicks is False and len(self.request.sources) == 1:
                    known = _Known(
                        table, [(role, cells) for role, (_, cells) in zip(roles, known.columns, strict=True)]
                    )
            yield known

    def _sorted_sources(self) -> tuple[list[object], RawClicks | None]:
        """The sources of records, and all clicks in order of trial."""
        records, clicks = [], []
        for source in self.request.sources:
            for known in self._tables(source) if self.plan.counting_monitors else [None]:
                if known is None or not known.is_of_clicks:
                    records.append(source)
                    break
                known = self._without_padding(known)
                self._leave_out(known, (COUNT, PARAMETER), "a table of clicks")
                unit = next(it.unit for it, _ in known.columns if it.role in CLICK_TIMES)
                clicks.append(self._reader.read(known.table, {it.role: cells for it, cells in known.columns}, unit))
        if not clicks:
            return records, None
        if not records and self.request.trials is None:
            raise ScenarioError("a trial without a click leaves no row, so say how many trials there were: --trials N.")
        joined = RawClicks(*map(np.concatenate, zip(*clicks, strict=True)))
        joined = self._reader.placed(self.plan, joined) if (joined.trial < 0).any() else joined
        self._dropped_at_first = self._reader.dropped
        return records, joined.only(np.argsort(joined.trial, kind="stable"))

    def _leave_out(self, known: _Known, roles: Sequence[str], form: str) -> None:
        for meaning, cells in known.columns:
            if meaning.role in roles:
                self._warn(
                    f"{known.table.file}: {form} has no use for the column {quote(cells.header)}, which is left out."
                )

    def _read(self) -> Iterator[tuple[Point, Sample]]:
        done, clicks = 0, self._clicks
        is_joined = np.zeros(0 if clicks is None else len(clicks.trial), bool)
        self._reader.dropped = 0 if clicks is None else self._dropped_at_first
        for known in self._record_tables():
            for point, sample in self._samples_of(known, done):
                sample = sample if clicks is None else self._with_clicks(self.plans[point], sample, clicks, is_joined)
                size = rows_in_a_table(len(sample.columns))
                yield from ((point, sample.between(at, at + size)) for at in range(0, len(sample), size))
                done += len(sample)
        if clicks is not None:
            self._reader.without_outside(clicks, ~is_joined, f"its trial is not among the {done:,} of the data")

    def _record_tables(self) -> Iterator[_Known]:
        for source in self._records:
            for known in self._tables(source):
                self._leave_out(known, CLICK_COLUMNS, "a table of records")
                if not known.with_role(RESULT) and self._clicks is None:
                    advice = f"The scenario's results are {listing(self._headers.expected.layouts[0])}"
                    raise refusal(known.table.file, f"no column is a known result. {advice}: rename with --column.")
                yield self._without_padding(known)
        total = 0 if self._records else self.request.trials or 0
        for first in range(0, total, 2**20):
            yield _Known(Table(CLICKS_ALONE, (), (), np.arange(first, min(total, first + 2**20))), [])

    def _without_padding(self, known: _Known) -> _Known:
        """Spreadsheets add rows of empty cells. Such a row is a trial only where a trial can have no result at all."""
        table, is_blank = known.table, np.ones(len(known.table.lines), bool)
        for header, column in zip(table.headers, table.columns, strict=True):
            if not (is_blank := is_blank & Cells(table, header, column).are_empty()).any():
                return known
        if all(meaning.role == RESULT for meaning, _ in known.columns) and _can_lack_results(self.plan):
            if is_blank[-1]:
                self.notes[f"{table.file}: the last row is empty, and is taken for a trial without results."] = None
            return known
        self.notes[f"{table.file}: empty rows were passed over, the first of them row {table.lines[is_blank][0]}."] = (
            None
        )
        return _rows_of(known, np.flatnonzero(~is_blank))

    def _samples_of(self, known: _Known, done: int) -> Iterator[tuple[Point, Sample]]:
        places = done + np.arange(len(known.table.lines))
        counts = [it.whole_numbers("a count", self._own_replacements(it, COUNT)) for _, it in known.with_role(COUNT)]
        numbered = [cells.whole_numbers("a trial's number", {}) for _, cells in known.with_role(TRIAL)]
        trials = None if counts else numbered[0] if numbered else places
        weights = counts[0] if counts else np.ones(len(places), np.int64)
        for point, rows in self._points(known):
            own, plan = known if rows is None else _rows_of(known, rows), self.plans[point]
            columns = dict(filter(None, (self._column(plan, *each) for each in own.with_role(RESULT))))
            pick = slice(None) if rows is None else rows
            numbers = None if trials is None else trials[pick]
            yield point, Sample(weights[pick], columns, None, places[pick], own.table.file, own.table.lines, numbers)

    def _points(self, known: _Known) -> Iterator[tuple[Point, np.ndarray | None]]:
        """Each point of a scan that the table has, with its rows."""
        if not (scanned := known.with_role(PARAMETER)):
            self.plans[()] = self.plan
            yield (), None
            return
        texts, indices = [], []
        for meaning, cells in scanned:
            like = self.plan.scope.parameters[meaning.name]
            values, which = cells.quantities(meaning.unit, like)
            self._doubt_unit(meaning, cells, values, like)
            distinct = list(dict.fromkeys(own := list(map(as_text, values))))
            texts.append(distinct)
            indices.append(
                np.array([distinct.index(it) for it in own], int)[which] if len(distinct) < len(own) else which
            )
        combinations, which = np.unique(np.array(indices), axis=1, return_inverse=True)
        if combinations.shape[1] > MOST_POINTS:
            raise refusal(known.table.file, f"a scan has at most {MOST_POINTS:,} different points. Round its values.")
        order = np.argsort(which := which.ravel(), kind="stable")
        for combination, rows in zip(
            combinations.T, np.split(order, np.flatnonzero(np.diff(which[order])) + 1), strict=False
        ):
            point = tuple(
                sorted((it.name, own[n]) for (it, _), own, n in zip(scanned, texts, combination, strict=True))
            )
            if point not in self.plans:
                try:
                    with unwarned():
                        self.plans[point] = make_plan(self.plan.description.with_parameters(dict(point)))
                except ScenarioError as error:
                    raise known.table.fault(rows[0], None, f"with {listing(map('='.join, point))}: {error}") from None
            yield point, rows

    def _doubt_unit(self, meaning: Meaning, cells: Cells, values: Sequence[Value], like: Value) -> None:
        size = max((abs(it.real()) for it in values), default=0.0)
        if meaning.unit or not size or any(number_in(text) is None for text in cells.texts()[0]):
            return
        is_far = like.time and like.number and abs(math.log10(size / abs(like.number))) > 2.9
        if is_far or (like.angular and not like.time and size > 2 * LARGEST_PLAIN_ANGLE):
            self._warn(
                f"{cells.table.file}: the column {quote(cells.header)} has no unit, so it is in {like.unit}, up to "
                f"{size:g}. For another, write --column '{cells.header}={meaning.name} (UNIT)'."
            )

    def _own_replacements(self, cells: Cells, *names: str) -> Replacements:
        scopes = {name.casefold() for name in (cells.header, *names)} & self._replacements.keys()
        self._used_scopes |= scopes
        return {theirs: ours for scope in sorted(scopes, key=len) for theirs, ours in self._replacements[scope].items()}

    def _column(self, plan: Plan, meaning: Meaning, cells: Cells) -> tuple[Read, np.ndarray] | None:
        register, visit = plan.outputs[meaning.name], meaning.visit
        if visit is None and register.visits > 1:
            example = register.column(Read(meaning.name, 0, meaning.field))
            advice = f"Name each column after its visit, as in {quote(example)}."
            raise refusal(cells.table.file, f"{quote(meaning.name)} has {register.visits} visits. {advice}")
        if not -register.visits <= (visit or 0) < register.visits:
            if (filled := ~cells.are_empty()).any():
                raise cells.fault(filled, f"found {{}}, but {quote(meaning.name)} has only {register.visits} visits.")
            return None
        read = Read(meaning.name, (visit or 0) % register.visits, meaning.field)
        name, field_name = register.column(read), register.fields[read.field]
        replacements = self._own_replacements(cells, name, f"{meaning.name}.{field_name}".removesuffix("."))
        if isinstance(register, CodedRegister):
            flag = f"--value {cells.header}:" if field_name == SETTING else "--value "
            general = {} if field_name == SETTING else self._replacements.get("", {})
            return read, cells.ranks(register.values[read.field], {**general, **replacements}, name, flag)
        if not plan.bits and (meaning.name in plan.monitors or field_name == SETTING):
            return read, cells.whole_numbers("a setting" if field_name == SETTING else "a count", replacements, True)
        if meaning.name in plan.description.draws and (empty := cells.are_empty()).any():
            raise cells.fault(
                empty, "a draw has a value in every trial, but found {}. Fill it in, or leave the column out."
            )
        return read, cells.numbers(replacements).astype(float, copy=False)

    def _with_clicks(self, plan: Plan, sample: Sample, clicks: RawClicks, is_joined: np.ndarray) -> Sample:
        if sample.trials is None:
            raise refusal(sample.file, "clicks join single trials, but these rows have a `count`.")
        order = np.argsort(sample.trials, kind="stable")
        numbers = sample.trials[order]
        span = np.arange(*clicks.trial.searchsorted([numbers[0], numbers[-1] + 1])) if len(order) else order
        span = span[np.isin(clicks.trial[span], numbers)]
        if is_joined[span].any() or (np.diff(numbers) == 0).any():
            raise refusal(sample.file, "a trial's number stands twice, so its clicks could belong to either row.")
        is_joined[span] = True
        own = self._reader.placed(plan, clicks.only(span))
        by_step = self._reader.by_step(plan, own, order[numbers.searchsorted(own.trial)])
        for read, column in sample.columns.items() if not plan.bits else ():
            if read.device in plan.counting_monitors:
                rows, _, jumps = by_step.get(read[:2], NO_CLICKS)
                found = np.bincount(rows[jumps == read.field - 1] if read.field else rows, minlength=len(sample))
                if (wrong := found != np.nan_to_num(column)).any():
                    problem = f"the count is {np.nan_to_num(column[wrong][0]):g}, but it has {found[wrong][0]} clicks."
                    raise fault(
                        sample.file, int(sample.lines[wrong][0]), plan.outputs[read.device].column(read), problem
                    )
        return replace(sample, clicks=by_step)


def _rows_of(known: _Known, rows: np.ndarray) -> _Known:
    table = known.table._replace(lines=known.table.lines[rows])
    return _Known(table, [(it, Cells(table, cells.header, cells.column.take(rows))) for it, cells in known.columns])


def _can_lack_results(plan: Plan) -> bool:
    has_losses = any(it.stops or "efficiency" in it.device.declared() for it in plan.detectors.values())
    return not plan.bits and (has_losses or any(step.is_conditional for step in plan.steps))


def _replacements(given: Mapping[object, object]) -> dict[str, dict[str | float, float]]:
    """By the column that they are for, with "" for all results."""
    found: dict[str, dict[str | float, float]] = {}
    for key, value in given.items():
        scope, _, theirs = (part.strip() for part in str(key).rpartition(":"))
        if (ours := number_in(str(value))) is None:
            raise ScenarioError(f"--value replaces {quote(theirs)} by a number, or by nothing, not by {quote(value)}.")
        number = number_in(theirs)
        found.setdefault(scope.casefold(), {})[theirs if number is None or math.isnan(number) else number] = ours
    return found
