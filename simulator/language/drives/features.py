"""Finds a signal's steps and narrow pulses from bounds on its expression, so that no sampling can miss them."""

import numpy as np

from simulator.clocks.ticks import format_ticks, to_ticks
from simulator.errors import ScenarioError
from simulator.language.constant.tables import Table
from simulator.language.drives.signals import SWITCHES, WHERE, Box, Signal, bounds
from simulator.quantum.dynamics.polynomials import MOST_PIECES, TOO_MANY_PIECES, nodes_between

# As shares of the duration: how well a step is located, and the narrowest piece.
SHARP, NARROWEST = 2.0**-52, 2.0**-44
PARTS = 16
# A piece is short enough once the argument of exp, cos or their like changes across it by no more than this.
SMOOTH = 8.0
# A part that changes by less than this share of its greatest value hides nothing.
UNNOTICED = 1e-16
_WITH_SCALE_OF_ONE = ("exp", "sin", "cos", "sinh", "cosh", "tanh")


def edges_of(signal: Signal, seconds: float) -> np.ndarray:
    """Times between which it is smooth. It is refused if it is anywhere undefined."""
    ends = np.union1d(_steps(signal, seconds), [0.0, seconds])
    low, high, found, scales = ends[:-1], ends[1:], [ends], dict.fromkeys(signal.parts(), 0.0)
    while len(low):
        if sum(map(len, found)) > MOST_PIECES:
            raise ScenarioError(TOO_MANY_PIECES)
        margin = np.minimum(4 * SHARP * seconds, (high - low) / 2)
        is_rough = _is_rough(signal, bounds(signal, low + margin, high - margin), scales)
        is_rough = is_rough & (high - low > NARROWEST * seconds)
        found.append(middle := ((low + high) / 2)[is_rough])
        low, high = np.concatenate([low[is_rough], middle]), np.concatenate([middle, high[is_rough]])
    edges = np.sort(np.concatenate(found))
    _check_defined(signal, edges)
    return edges[1:-1]


def _steps(signal: Signal, seconds: float) -> np.ndarray:
    if not any(part.operation in SWITCHES for part in signal.parts()):
        return np.zeros(0)
    starts, width = np.zeros(1), 1.0
    while width > SHARP and len(starts):
        if len(starts) > MOST_PIECES:
            raise ScenarioError(TOO_MANY_PIECES)
        width /= PARTS
        starts = np.add.outer(starts, np.arange(PARTS) * width).ravel()
        known = bounds(signal, starts * seconds, (starts + width) * seconds)
        starts = starts[np.broadcast_to(_may_step(signal, known), starts.shape)]
    is_apart = np.diff(starts, prepend=0.0) > 4 * SHARP
    return (starts[is_apart & (starts < 1 - 4 * SHARP)] + width / 2) * seconds


def _of_used_operands(part: Signal, known: dict[Signal, Box], flags: dict[Signal, np.ndarray]) -> np.ndarray:
    own = [flags[it] for it in part.operands]
    if part.operation == WHERE:
        condition = known[part.operands[0]].real
        return own[0] | (own[1] & (condition.high > 0)) | (own[2] & (condition.low <= 0))
    return own[0] | own[-1] if own else np.zeros(1, bool)


def _may_step(signal: Signal, known: dict[Signal, Box]) -> np.ndarray:
    flags: dict[Signal, np.ndarray] = {}
    for part in known:
        flags[part] = _of_used_operands(part, known, flags)
        if isinstance(table := part.detail, Table):
            flags[part] = flags[part] | np.not_equal(*map(table.segment, known[part.operands[0]].real))
        elif part.operation in SWITCHES:
            flags[part] = flags[part] | (known[part].real.low < known[part].real.high)
    return flags[signal]


def _is_rough(signal: Signal, known: dict[Signal, Box], scales: dict[Signal, float]) -> np.ndarray:
    """Whether a feature could hide between samples. `scales` keeps the most that each part is known to reach."""
    flags: dict[Signal, np.ndarray] = {}
    with np.errstate(all="ignore"):
        for part, box in known.items():
            least = box.modulus.low
            scales[part] = max(scales[part], float(least[np.isfinite(least)].max(initial=0.0)))
            is_rough = _of_used_operands(part, known, flags)
            if part.operands:
                is_rough = is_rough | _is_too_wide(part, known[part.operands[0]])
            flags[part] = is_rough & ~(box.width <= UNNOTICED * scales[part])
    return flags[signal]


def _is_too_wide(part: Signal, argument: Box) -> np.ndarray:
    if part.operation in _WITH_SCALE_OF_ONE:
        return argument.width > SMOOTH
    if part.operation in ("inverse", "log", "atan"):
        return argument.width > SMOOTH * (argument.modulus.low + (part.operation == "atan"))
    if part.operation == "**" and not isinstance(part.detail, Table):
        return argument.width * abs(part.detail) > 2 * SMOOTH * argument.modulus.high
    return np.zeros(1, bool)


def _check_defined(signal: Signal, edges: np.ndarray) -> None:
    """Between the outermost samples of two pieces there is an edge, so one is taken just inside each end too."""
    low, high = edges[:-1], edges[1:]
    margin = (high - low) * 1e-6
    times = np.column_stack([low + margin, nodes_between(low, high), high - margin]).ravel()
    if (is_defined := np.abs(signal(times, is_strict=True)) < 1e150).all():
        return
    first = int(is_defined.argmin())
    finer = np.linspace(times[first - 1] if first else 0.0, times[first], 4097)
    # With the other times beside them, so that rounding is judged on the same scale.
    values = signal(np.concatenate([finer, times]), is_strict=True)[: len(finer)]
    time = finer[(np.abs(values) < 1e150).argmin()]
    if np.isfinite(signal(times[first : first + 1])).all():
        raise ScenarioError(
            f"at t = {time_text(time)} this takes the root of a negative number, such as a rate below 0. Keep it at 0 "
            "or above, as in sqrt(max(rate, 0))."
        )
    raise ScenarioError(
        f"at t = {time_text(time)} this is no finite number: it divides by zero, overflows, or leaves the range of a "
        "function or a table. Use where(…) to give it a value there, or shorten the duration."
    )


def time_text(seconds: float) -> str:
    return format_ticks(to_ticks(float(f"{seconds:.4g}")))
