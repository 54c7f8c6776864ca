"""A model: a plan with its exact predictions, and where plans come from."""

import gc
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

from simulator.engines.exact.predictions import Predictions
from simulator.errors import Everywhere, ScenarioError, at, listing, quote, refusal
from simulator.experiment.description import Description, Named, copied
from simulator.experiment.plan import Plan
from simulator.experiment.planning import make_plan, make_plan_again
from simulator.formats.gallery import scenario_file
from simulator.formats.loading import described, read_file
from simulator.language.constant.scope import Scope
from simulator.results.files.destinations import is_parquet
from simulator.results.files.stored import Stored


@dataclass(frozen=True, eq=False)
class Model:
    """A plan with its exact values. `exact_budget` multiplies the work that those may take."""

    plan: Plan
    exact_budget: float = 1.0

    def __reduce__(self) -> tuple[type["Model"], tuple[Plan, float]]:
        return Model, (self.plan, self.exact_budget)

    @cached_property
    def predictions(self) -> Predictions:
        return Predictions(self.plan, self.exact_budget)

    def described_as(self, description: Description) -> "Model":
        return Model(make_plan(description), self.exact_budget)

    def with_parameters(self, parameters: Named) -> "Model":
        return self.described_as(self.plan.description.with_parameters(parameters))

    def with_budget(self, times: object) -> "Model":
        with at("exact_budget"):
            if (budget := Scope().value(times).real()) < 0:
                raise ScenarioError(f"expected a multiple of the default, such as 10, found {quote(times)}.")
        return Model(self.plan, float(budget))


@contextmanager
def _without_collections() -> Iterator[None]:
    """Loading makes many objects and no garbage, and the collector would go through them all again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collections()
def load_model(source: object, parameters: Named) -> Model:
    """From a dictionary, a file, the name of an example, or a stored result, which stands for its scenario and seed."""
    if isinstance(source, Mapping):
        return Model(make_plan(described(copied(source), None).with_parameters(parameters)))
    if not isinstance(source, str | os.PathLike):
        raise ScenarioError(f"expected the path of a file or a dictionary, found {quote(source)}.")
    if not is_parquet(path := scenario_file(os.fspath(source))):
        return Model(make_plan(read_file(path, parameters)))
    model = stored_model(Stored(path))
    check_repeatable(model.plan)
    return model.with_parameters(parameters)


def stored_model(stored: Stored) -> Model:
    provenance = stored.provenance
    if provenance.content != "records":
        raise refusal(
            stored.path, f"this is a log of {provenance.content}, not records. Read it with pyarrow.parquet.read_table."
        )
    data = provenance.scenario | {"seed": provenance.seed, "trials": stored.trials}
    return Model(
        make_plan_again(replace(described(data, Everywhere(str(stored.path))), lacking=provenance.own_classes))
    )


def check_repeatable(plan: Plan) -> None:
    if lacking := plan.description.lacking:
        raise ScenarioError(f"this result came from classes in a script ({listing(lacking.values())}). Run that.")
