"""Which engine runs a plan, and in what chunks."""

from simulator.engines.compiled.engine import Compiled
from simulator.engines.events.engine import Events
from simulator.engines.protocol import Engine
from simulator.errors import ScenarioError, quote, suggest, warn
from simulator.experiment.plan import Plan

EVENTS: Engine = Events()
COMPILED: Engine = Compiled()
ENGINES = {engine.name: engine for engine in (EVENTS, COMPILED)}

MOST_TRIALS_IN_A_CHUNK = 2**20
MOST_RESULTS_IN_A_CHUNK = 2**24


def choose_engine(plan: Plan, seed: int, trials: int, asked: object, logs_events: bool = False) -> Engine:
    if asked is not None and (not isinstance(asked, str) or asked not in ENGINES):
        raise ScenarioError(f"there is no engine {quote(asked)}. {suggest(str(asked), ENGINES)}", ("engine",), "")
    engine = ENGINES[asked] if asked else COMPILED
    if engine is not EVENTS and (
        obstacle := "only SimPy has events to log" if logs_events else engine.obstacle(plan, seed)
    ):
        if asked:
            warn(f"this runs on the events engine, since {obstacle}. The records are the same.")
        return EVENTS
    saved = EVENTS.seconds(plan, trials) - engine.seconds(plan, trials)
    return engine if asked or engine.is_worth_starting(plan, saved) else EVENTS


def fewest_trials(plan: Plan, engine: Engine) -> int:
    """That are worth running side by side. Under a monitor, trials share no states, and only fill a vector register."""
    return 8 if plan.monitors or plan.current_monitors else engine.fewest_in_a_chunk


def chunk_size(plan: Plan, engine: Engine) -> int:
    """A power of two that depends on the scenario alone, so that every run of it is cut in the same places."""
    size = MOST_TRIALS_IN_A_CHUNK
    results = sum(
        max(register.visits * len(register.fields), register.layout[0] * register.layout[1].itemsize // 2)
        for register in plan.registers.values()
    )
    results += 4 * int(plan.usual_jumps)
    longest = engine.chunk_seconds + 4 * engine.seconds(plan, 1)
    while size > fewest_trials(plan, engine) and engine.seconds(plan, size) > longest:
        size //= 2
    while size > 1 and size * results > MOST_RESULTS_IN_A_CHUNK:
        size //= 2
    return size
