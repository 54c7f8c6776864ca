"""ρ for all trials of a bundle.

The first 32 bits of the readings nearly always settle the outcome, and are far quicker to read and to compare. If
they leave any trial in doubt, the whole readings decide, so the records are the same.
"""

from typing import NamedTuple

import numpy as np

from simulator.engines.compiled.states.rays import OutcomeTable
from simulator.engines.compiled.states.readings import Unread
from simulator.engines.kernels import trial_kernels
from simulator.engines.kernels.word_kernels import rho_in_words
from simulator.experiment.kinds.meter import Meter


class Choice(NamedTuple):
    """A measurement of a bundle: each trial's `ray` and `setting`, and the array for its code."""

    meter: Meter
    table: OutcomeTable
    ray: np.ndarray
    setting: np.ndarray
    codes: np.ndarray

    def exactly(self, phases: np.ndarray) -> np.ndarray:
        """Gives each trial's next ray if the rays are listed, and otherwise its outcome."""
        table, found = self.table, np.empty_like(self.ray)
        columns, first_outcomes = (table.offsets, table.ends, table.successors), np.array(self.meter.first_codes) - 1
        trial_kernels.rho(phases, self.ray, self.setting, columns, first_outcomes, self.codes, found)
        return found

    def from_words(self, stamps: Unread) -> np.ndarray | None:
        """The same from the first words of the readings, or None where they cannot tell."""
        table, found = self.table, np.empty_like(self.ray)
        if table.in_words is None:
            return None
        is_sure = rho_in_words(stamps, self.ray, self.setting, table.in_words, len(table.rays), self.codes, found)
        return found if is_sure else None


def without_offsets(table: OutcomeTable) -> OutcomeTable:
    """For a choice that the clock makes alone."""
    words = None if table.in_words is None else np.vstack([0 * table.in_words[0], table.in_words[1:]])
    return table._replace(offsets=np.zeros_like(table.offsets), in_words=words)
