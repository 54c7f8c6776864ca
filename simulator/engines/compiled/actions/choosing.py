"""ρ for all trials of a bundle.

The first 32 bits of the readings nearly always settle the outcome, and are far quicker to read and to compare. If
they leave any trial in doubt, the whole readings decide, so the records are the same.
"""

from typing import NamedTuple

import numpy as np

from simulator.engines.compiled.kernels import trial_kernels
from simulator.engines.compiled.kernels.lanes import WIDTH
from simulator.engines.compiled.kernels.word_kernels import rho_in_words, rho_in_words_long, rho_in_words_unshared
from simulator.engines.compiled.states.rays import OutcomeTable
from simulator.engines.compiled.states.readings import Unread
from simulator.experiment.kinds.meter import Meter


class Choice(NamedTuple):
    """The `ray` and `setting` of each trial, and where its code goes. `are_own` if no two trials share a ray."""

    meter: Meter
    table: OutcomeTable
    ray: np.ndarray
    are_own: bool
    setting: np.ndarray
    codes: np.ndarray

    def exactly(self, phases: np.ndarray) -> np.ndarray:
        """Gives each trial's next ray if the survey has a table, and otherwise its outcome."""
        table, found = self.table, np.empty_like(self.ray)
        columns, first_outcomes = (table.offsets, table.ends, table.successors), np.array(self.meter.first_codes) - 1
        trial_kernels.rho(phases, self.ray, self.setting, columns, first_outcomes, self.codes, found)
        return found

    def from_words(self, stamps: Unread) -> np.ndarray | None:
        """The same from the first words of the readings, or None where they cannot tell."""
        table, found = self.table, np.empty_like(self.ray)
        if table.in_words is not None:
            choose = rho_in_words if table.in_words.shape[1] == WIDTH else rho_in_words_long
            is_sure = choose(stamps, self.ray, self.setting, table.in_words, len(table.rays), self.codes, found)
        elif self.are_own and len(table.ends) == 2 and not len(self.setting) and table.following is None:
            is_sure = rho_in_words_unshared(stamps, table.offsets, table.ends[0], self.codes, found)
        else:
            return None
        return found if is_sure else None


def without_offsets(table: OutcomeTable) -> OutcomeTable:
    """For a choice that the clock makes alone."""
    words = None if table.in_words is None else np.vstack([0 * table.in_words[0], table.in_words[1:]])
    return table._replace(offsets=np.zeros_like(table.offsets), in_words=words)
