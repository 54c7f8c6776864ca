"""Refuses what would not fit in memory, before any of it is made."""

import os
from contextlib import suppress
from pathlib import Path

from simulator.errors import ScenarioError
from simulator.experiment.plan import Plan


def check_room_for_records(plan: Plan, trials: int) -> None:
    # A code and a typical value for each column, and the trial's number.
    each = 8 + sum(
        it.layout[0] * it.layout[1].itemsize + 4 * it.visits * len(it.fields) for it in plan.outputs.values()
    )
    if (needed := trials * each) > 2**28 and needed > (memory := installed_memory()):
        raise ScenarioError(
            f"the records of {trials:,} trials need {needed / 1e9:,.0f} GB of memory, "
            f"and there are {memory / 1e9:.0f} GB. "
            'Stream them to disk with run(out="NAME.parquet"), or keep only statistics with run(keep_records=False).'
        )


def installed_memory() -> float:
    sizes = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes)
