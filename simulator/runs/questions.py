"""Questions that are put to a run after it has finished."""

import re
from dataclasses import replace

import numpy as np

from simulator.errors import ScenarioError, quote, suggest
from simulator.experiment.description import Named
from simulator.experiment.planning import with_questions
from simulator.language.arithmetic import tree_of
from simulator.language.formulas import Read
from simulator.language.trees.nodes import Name, descendants
from simulator.runs.model import Model
from simulator.runs.requests import Request
from simulator.runs.run import Run
from simulator.runs.running import execute

ASKED = "the question"
_COLUMN = re.compile(r"(?P<name>.+?)(?:\[\s*(?P<visit>-?\d+)\s*\])?(?:\.(?P<field>\w+))?")


def column(run: Run, text: str) -> np.ndarray:
    """One column of the records, or for the bare name of a device with several visits, trials × visits."""
    plan = run.plan
    if text == "trial":
        return np.arange(run.first, run.first + run.trials)
    if text in plan.columns:
        return np.array(run.records.values(plan.outputs, plan.columns[text]))
    found = _COLUMN.fullmatch(str(text))
    name, visit, field = (text, None, None) if text in plan.outputs or not found else found.groups()
    register = plan.outputs.get(name)
    field = register.aliases.get(field or "", field or "") if register else ""
    if not register or field not in register.fields or (visit and not -register.visits <= int(visit) < register.visits):
        raise KeyError(f"there is no column {quote(text)}. {suggest(str(text), plan.columns)}")
    visits = [int(visit) % register.visits] if visit else range(register.visits)
    rows = np.empty((len(visits), run.trials))
    for row, each in zip(rows, visits, strict=True):
        row[:] = run.records.values(plan.outputs, Read(name, each, register.fields.index(field)))
    return rows[0] if visit or (register.visits == 1 and not register.indexed) else rows.T


def with_statistic(run: Run, text: object) -> Run:
    """The same trials with one statistic, named `ASKED`, which may use those of the scenario."""
    own, needed = (
        run.plan.description.statistics,
        {it.name for it in descendants(tree_of(text)) if isinstance(it, Name)},
    )
    for name, earlier in reversed(list(own.items())):
        needed.update(it.name for it in descendants(tree_of(earlier)) if name in needed and isinstance(it, Name))
    return _asking(run, {name: it for name, it in own.items() if name in needed} | {ASKED: text}, {})


def with_distribution(run: Run, texts: tuple[object, ...]) -> Run:
    if not texts:
        raise ScenarioError('name what to count, as in result.distribution("alice", "bob").')
    return _asking(run, {}, {ASKED: list(texts[0]) if isinstance(texts[0], list | tuple) else list(texts)})


def _asking(run: Run, statistics: Named, distributions: Named) -> Run:
    model = Model(with_questions(run.plan, statistics, distributions), run.model.exact_budget)
    if run.kept or run.storage:
        return replace(run, model=model, summed=None)
    # It kept only sums, but its trials can be had again.
    return execute(model, Request(run.trials, run.seed, run.first, run.engine), keep_records=False)
