"""ρ for all trials of a bundle.

The first 32 bits of the readings nearly always settle the outcome, and are far quicker to read and to compare. If
they leave any trial in doubt, the whole readings decide, so the records are the same.
"""

from typing import NamedTuple

import numpy as np

from simulator.engines.compiled.kernels import trial_kernels
from simulator.engines.compiled.kernels.lanes import WIDTH
from simulator.engines.compiled.kernels.word_kernels import compare_roughly, fetch_roughly, look_up_roughly
from simulator.engines.compiled.states.rays import Survey
from simulator.engines.compiled.states.readings import Unread
from simulator.experiment.kinds.meter import Meter


class Choice(NamedTuple):
    """The `ray` and `setting` of each trial, and where its code goes. `are_own` if no two trials share a ray."""

    meter: Meter
    survey: Survey
    ray: np.ndarray
    are_own: bool
    setting: np.ndarray
    codes: np.ndarray

    def exactly(self, phases: np.ndarray) -> np.ndarray:
        """Gives each trial's next ray if the survey has a table, and otherwise its outcome."""
        survey, found = self.survey, np.empty_like(self.ray)
        table, first_outcomes = (survey.offsets, survey.ends, survey.successors), np.array(self.meter.first_codes) - 1
        trial_kernels.select(phases, self.ray, self.setting, table, first_outcomes, self.codes, found)
        return found

    def roughly(self, stamps: Unread) -> np.ndarray | None:
        """The same from the first words of the readings, or None where they cannot tell."""
        survey, found = self.survey, np.empty_like(self.ray)
        if survey.in_words is not None:
            choose = look_up_roughly if survey.in_words.shape[1] == WIDTH else fetch_roughly
            is_sure = choose(stamps, self.ray, self.setting, survey.in_words, len(survey.rays), self.codes, found)
        elif self.are_own and len(survey.ends) == 2 and not len(self.setting) and survey.following is None:
            is_sure = compare_roughly(stamps, survey.offsets, survey.ends[0], self.codes, found)
        else:
            return None
        return found if is_sure else None


def without_offsets(survey: Survey) -> Survey:
    """For a choice that the clock makes alone."""
    table = None if survey.in_words is None else np.vstack([0 * survey.in_words[0], survey.in_words[1:]])
    return survey._replace(offsets=np.zeros_like(survey.offsets), in_words=table)
