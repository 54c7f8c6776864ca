"""Which engine runs a scenario, and what that costs. Numba is imported only once the kernels are asked for."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from simulator.clocks.clock import CheckedClock, Sine
from simulator.engines.clicks import dark_draws
from simulator.engines.compiled.kernels.sources import source_digest
from simulator.errors import ScenarioError, quote, suggest, warn
from simulator.experiment.apparatus import Meter
from simulator.experiment.plan import Plan
from simulator.results.records import Records

ENGINES = ("events", "compiled")

# Rough costs in seconds. They only decide which way is quicker, never what the records are.
EVENT_STEP, EVENT_AMPLITUDE = 35e-6, 10e-9
COMPILED_STEP, COMPILED_AMPLITUDE, COMPILED_BLOCK_STEP = 2e-9, 0.1e-9, 20e-6
DARK_DRAW = {"events": 20e-6, "compiled": 50e-9}
LOADING_KERNELS, COMPILING_KERNELS, TABULATING = 0.8, 8.0, 300e-6

# The kernels work on eight states at a time, and list every operator of an instrument in full.
LARGEST_COMPILED_SYSTEM = 2**20
LARGEST_COMPILED_INSTRUMENT = 2**22


def obstacle_to_compiling(plan: Plan, seed: int) -> str | None:
    if os.environ.get("NUMBA_DISABLE_JIT", "0").strip() not in ("", "0"):
        return "NUMBA_DISABLE_JIT switches the compiler off"
    if plan.adapts:
        return "a device decides in Python what it does"
    if plan.dependence.feeds_forward:
        return "a device reads a result that dead time can hide"
    if plan.largest_system > LARGEST_COMPILED_SYSTEM:
        return "a system has more than 2^20 amplitudes"
    for meter in plan.apparatus.values():
        if not isinstance(meter, Meter):
            continue
        if meter.outcome_count * meter.instruments[0].dimension ** 2 > LARGEST_COMPILED_INSTRUMENT:
            return f"the operators of {quote(meter.name)} have more than 2^22 entries in all"
        is_unusual = isinstance(plan.clock, CheckedClock) or (isinstance(plan.clock, Sine) and seed >= 2**63)
        if meter.sheet.dark_rate and is_unusual:
            return "its dark clicks come from a clock that is not compiled"
    return None


def seconds(plan: Plan, engine: str, trials: int) -> float:
    dark = trials * dark_draws(plan) * DARK_DRAW[engine]
    if engine == "events":
        return dark + trials * len(plan.steps) * (EVENT_STEP + EVENT_AMPLITUDE * plan.largest_system)
    return dark + len(plan.steps) * (
        COMPILED_BLOCK_STEP + max(trials, 8) * (COMPILED_STEP + COMPILED_AMPLITUDE * plan.largest_system)
    )


def choose_engine(plan: Plan, seed: int, trials: int, asked: str | None, logs_events: bool = False) -> str:
    if asked is not None and asked not in ENGINES:
        raise ScenarioError(f"there is no engine {quote(asked)}. {suggest(str(asked), ENGINES)}", ("engine",), "")
    obstacle = "only SimPy has events to log" if logs_events else obstacle_to_compiling(plan, seed)
    if asked == "compiled" and obstacle:
        warn(f"this runs on the events engine, since {obstacle}. The records are the same.")
    if obstacle or asked == "events" or (asked is None and isinstance(plan.clock, CheckedClock)):
        return "events"
    if asked:
        return asked
    saved = seconds(plan, "events", trials) - seconds(plan, "compiled", trials) - TABULATING * len(plan.apparatus)
    if saved <= 0.05:
        return "events"
    if load_kernels.cache_info().currsize:
        return "compiled"
    return "compiled" if saved > LOADING_KERNELS and (saved > COMPILING_KERNELS or _marker().exists()) else "events"


def engine_run(engine: str) -> Callable[..., Iterator[Records]]:
    """The function that runs trials on an engine."""
    if engine == "events":
        from simulator.engines.events.laboratory import run

        return run
    return load_kernels()


@cache
def load_kernels() -> Callable[..., Iterator[Records]]:
    from simulator.engines.compiled.chunks import run

    with suppress(OSError):
        _marker().parent.mkdir(parents=True, exist_ok=True)
        _marker().touch()
    return run


@cache
def _marker() -> Path:
    """A file that says that Numba's cache holds these kernels. Asking Numba would take as long as a small run."""
    from platformdirs import user_cache_path

    identity = repr((source_digest(), __file__, os.environ.get("NUMBA_CACHE_DIR")))
    return user_cache_path("phasestamp") / f"compiled-{hashlib.sha256(identity.encode()).hexdigest()[:16]}"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
