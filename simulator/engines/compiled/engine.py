"""The compiled engine, as runs see it. Numba is imported only once the kernels are asked for."""

import hashlib
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

from simulator.clocks.clock import CheckedClock, Sine
from simulator.engines.clicks import dark_draws
from simulator.engines.compiled.cost import WIDE, amplitudes_touched
from simulator.engines.compiled.layout.buffers import keep_freed_memory
from simulator.engines.kernels.sources import source_digest
from simulator.engines.protocol import TrialRange, XiObserver
from simulator.errors import quote
from simulator.experiment.plan import Plan
from simulator.results.records import Blank, Records

# In seconds.
STEP, AMPLITUDE, BLOCK_STEP, DARK_DRAW, JUMP = 2e-9, 0.1e-9, 20e-6, 50e-9, 400e-9
AMPLITUDE_IN_A_ROW, PRODUCT, SLICE, REBUILDING = 0.3e-9, 0.25e-9, 30e-9, 2e-6
LOADING_KERNELS, COMPILING_KERNELS, TABULATING = 0.8, 10.0, 300e-6

# The kernels list every operator of an instrument in full.
LARGEST_INSTRUMENT = 2**22


class Compiled:
    """The engine that runs blocks of trials in kernels."""

    name = "compiled"
    chunk_seconds = 2.0
    # Trials with one history share their states, which takes many trials side by side.
    fewest_in_a_chunk = 2**13

    def obstacle(self, plan: Plan, seed: int) -> str | None:
        if _is_compiler_off():
            return "NUMBA_DISABLE_JIT, or `disable_jit` in .numba_config.yaml, switches the compiler off"
        if plan.adapts:
            return "a device decides in Python what it does"
        if plan.dependence.feeds_forward:
            return "a device reads a result that dead time can hide"
        if (plan.monitors or plan.current_monitors) and isinstance(plan.clock, CheckedClock):
            return "its monitors read a clock that is not compiled"
        if any(
            it.rule.work[1] == math.inf and plan.visits[name][0].samples
            for name, it in plan.monitors.items()
            if plan.visits[name]
        ):
            return "a watch looks inside a monitor whose rates are too stiff for a series"
        if any(meter.is_continuous for meter in plan.dependence.dead.values()):
            return "a pointer has dead time"
        is_unusual = isinstance(plan.clock, CheckedClock) or (isinstance(plan.clock, Sine) and seed >= 2**63)
        for meter in plan.meters.values():
            if meter.outcome_count * meter.instruments[0].dimension ** 2 > LARGEST_INSTRUMENT:
                return f"the operators of {quote(meter.name)} have more than 2^22 entries in all"
            if meter.electronics.dark_rate and is_unusual:
                return "its dark clicks come from a clock that is not compiled"
        return None

    def seconds(self, plan: Plan, trials: int) -> float:
        jumps = (plan.usual_jumps + plan.continuous_steps) * JUMP + plan.slices * SLICE + plan.monitor_work * PRODUCT
        jumps += REBUILDING * sum(len(plan.visits[name]) for name, it in plan.apparatus.items() if it.reaction)
        steps = plan.workload * (BLOCK_STEP + max(trials, 8) * STEP)
        if plan.largest_system < WIDE:
            states = plan.workload * max(trials, 8) * AMPLITUDE * plan.largest_system
        else:
            states = AMPLITUDE_IN_A_ROW * amplitudes_touched(plan, trials)
        states += bool(plan.observer_watches) * plan.workload * trials * 10 * STEP * min(plan.largest_system, 64) ** 2
        return steps + states + trials * (DARK_DRAW * dark_draws(plan) + jumps)

    def is_worth_starting(self, plan: Plan, seconds_saved: float) -> bool:
        saved = seconds_saved - TABULATING * len(plan.apparatus)
        if saved <= 0.05 or isinstance(plan.clock, CheckedClock):
            return False
        is_loaded = _load.cache_info().currsize > 0
        return is_loaded or saved > COMPILING_KERNELS or (saved > LOADING_KERNELS and _marker().exists())

    def suits_threads(self, plan: Plan) -> bool:
        # A user's clock may not be safe in threads, and dark clicks can take far longer than estimated.
        return not (isinstance(plan.clock, CheckedClock) or dark_draws(plan))

    def prepare(self) -> None:
        _load()

    def run(self, asked: TrialRange, blank: Blank, see_xi: XiObserver | None = None) -> Iterator[Records]:
        return _load()(asked, blank, see_xi)


def _is_compiler_off() -> bool:
    """Numba is slow to import, so it is asked only if it is there already or has a file of settings."""
    if "numba" in sys.modules or Path(".numba_config.yaml").is_file():
        import numba

        return bool(numba.config.DISABLE_JIT)
    return os.environ.get("NUMBA_DISABLE_JIT", "0").strip() not in ("", "0")


@cache
def _load() -> Callable[[TrialRange, Blank, XiObserver | None], Iterator[Records]]:
    from simulator.engines.compiled.blocks.chunks import run

    keep_freed_memory()
    with suppress(OSError):
        _marker().parent.mkdir(parents=True, exist_ok=True)
        _marker().touch()
    return run


@cache
def _marker() -> Path:
    """A file that says that the cache holds these kernels. Asking Numba would take as long as a small run."""
    identity = repr((source_digest(), __file__, os.environ.get("NUMBA_CACHE_DIR")))
    return user_cache_path("phasestamp") / f"compiled-{hashlib.sha256(identity.encode()).hexdigest()[:16]}"
