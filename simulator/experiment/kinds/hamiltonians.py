"""The checks on a Hamiltonian, in a gate or a monitor."""

from collections.abc import Iterable

import numpy as np

from simulator.clocks.ticks import PER_SECOND, format_ticks
from simulator.errors import ScenarioError, doubt, warn
from simulator.experiment.reader import DeviceReader
from simulator.language.drives.features import time_text
from simulator.quantum import validity
from simulator.quantum.dynamics.polynomials import fitted
from simulator.quantum.dynamics.varying import Varying
from simulator.quantum.matrices import eigenvalue_range, entries_of, norm_bound

# In radians: a turn that no run could detect, an error in a turn that one could, and a turn that has lost its digits.
NO_TURN, NOTICEABLE_TURN, LOST_TURN = 1e-7, 1e-2, 1e13
# A rate below this, per second, that has no unit and next to no effect was probably meant in kHz or MHz.
SLOW = 1e3
ADVICE = "A Hamiltonian must equal its adjoint."


def read_hamiltonian(reader: DeviceReader, given: object, duration: int) -> Varying:
    """Of a device with a `duration`."""
    found = reader.varying(given, duration)
    if not found.terms:
        found = Varying(validity.hermitian(found.fixed, ADVICE, reader.precision))
        least, most = eigenvalue_range(validity.without_offset(found.fixed)[0])
        rate = most - least
    else:
        found, rate = _hermitian_throughout(found, duration / PER_SECOND, reader.precision)
    check_turn(rate, reader.scope.seconds(reader.device.duration), duration, reader.visits, lacks_unit(reader, [given]))
    return found


def _hermitian_throughout(operator: Varying, seconds: float, precision: float) -> tuple[Varying, float]:
    """Also the mean rate at which it turns a state, at most."""
    functions, norms = [f for f, _ in operator.terms], [norm_bound(it) for it in operator.matrices]
    pieces = fitted(functions, norms[1:], operator.edges, seconds)
    times = pieces.nodes
    values = np.array([np.ones(len(times)), *(f(times) for f in functions)], complex)
    fixed = validity.without_offset(operator.fixed)[0]
    matrices = [fixed, *operator.matrices[1:]]
    # With all matrices and adjoints in one orthonormal basis, a norm at any time is that of a short vector.
    listed = [entries_of(it) for it in (*matrices, *map(validity.adjoint, matrices))]
    places = np.unique(np.concatenate([rows * operator.size + columns for rows, columns, _ in listed]))
    stacked = np.zeros((len(places), len(listed)), complex)
    for column, (rows, columns, entries) in zip(stacked.T, listed, strict=True):
        column[places.searchsorted(rows * operator.size + columns)] = entries
    basis = np.asarray(np.linalg.qr(stacked, "r"))
    defects = np.linalg.norm(basis @ np.vstack([values, -values.conj()]), axis=0)
    size = np.linalg.norm(basis[:, : len(values)] @ values, axis=0).max() or 1.0
    if defects.max() > validity.TYPED * size:
        time = times[(defects > validity.ROUNDING * size).argmax()]
        raise ScenarioError(
            f"not Hermitian from t = {time_text(time)} on. {ADVICE} To a term f * A with a complex f, add "
            "dagger(f * A)."
        )
    if defects.max() > max(validity.ROUNDING, 4 * precision) * size:
        warn(
            f"not Hermitian: it differs from its adjoint by {defects.max():.3g}. The nearest valid operator is "
            "used instead."
        )
    if defects.max() > 1e-14 * size:
        operator = (operator + operator.adjoint()) * 0.5
    turn = np.diff(pieces.edges) @ np.abs(pieces.series[:, :, 0]) @ norms[1:]
    varying = np.diff(pieces.edges) @ np.abs(pieces.series[:, :, 1:]).sum(axis=2) @ norms[1:]
    return operator, 2 * (norm_bound(fixed) + float(turn + varying) / seconds)


def lacks_unit(reader: DeviceReader, operators: Iterable[object]) -> bool:
    return not any(map(reader.has_unit, operators))


def is_idle(rate: float, seconds: float, has_no_unit: bool) -> bool:
    """Whether a rate has so little effect in that time that it cannot be what was meant."""
    return rate * seconds < (NOTICEABLE_TURN if has_no_unit and rate < SLOW else NO_TURN)


def check_turn(rate: float, asked: float, ticks: int, visits: int, has_no_unit: bool = False) -> None:
    """Of a Hamiltonian whose energies spread over `rate`, for the seconds asked and the ticks that they became."""
    turn, missed = rate * asked, rate * abs(asked - ticks / PER_SECOND)
    if turn:
        problem = (
            f"this turns the state by only {turn:.2g} rad, so it does nothing. A Hamiltonian is in rad/s: divide an "
            "energy by ħ (1.054571817e-34 J·s), and write a frequency with its unit and 2*pi, as in 2*pi * 5 MHz."
        )
        doubt("turn", problem if is_idle(rate, asked * visits, has_no_unit) else None)
    if turn > LOST_TURN:
        warn(f"rounding leaves few digits of a turn by {turn:.2g} rad. Write the Hamiltonian in a rotating frame.")
    elif missed * visits > NOTICEABLE_TURN and missed > 1e-15 * turn:
        warn(
            f"the duration is rounded to {format_ticks(ticks)}, which changes the turn by {missed:.2g} rad at each "
            "visit. Give a whole number of picoseconds, or give the gate as a `unitary`."
        )
