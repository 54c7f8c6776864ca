"""The warning for undefined arithmetic that a device met. It is found from the results, and so alike for any engine."""

import numpy as np

from simulator.errors import at, located, warn
from simulator.experiment.plan import Plan
from simulator.language.formulas import Evaluation, shared_parts
from simulator.results.records import Records


def warn_of_undefined(plan: Plan, results: Records) -> None:
    for (key, sentence), formulas in plan.undefined_in_devices.items():
        evaluation = Evaluation(results.reader(plan.registers), shared_parts(formulas))
        if any(np.isinf(evaluation.value(formula)).any() for formula in formulas):
            with located(plan.description.locator), at(*key):
                warn(sentence)
