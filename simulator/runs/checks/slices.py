"""How far the slices of a current move the mean state and the mean current from the continuous theory."""

import math

import numpy as np

from simulator.errors import at, located, warn
from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step
from simulator.quantum.dynamics.currents import Diffusion
from simulator.quantum.dynamics.lindblad import on_both_sides
from simulator.quantum.dynamics.series import Series
from simulator.quantum.dynamics.varying import Varying
from simulator.quantum.matrices import as_dense, as_sparse, kron
from simulator.quantum.validity import adjoint

NOTICEABLE = 1e-3
# Up to so many levels, a constant monitor is followed through all its visits. Any other, through so many slices.
LARGEST_WITH_MAPS, MOST_SLICES, LARGEST_JOINT = 12, 1024, 256


def warn_of_coarse_slices(plan: Plan) -> None:
    """From the mean state at a monitor's first visit, as far as the steps before it are the same in every trial."""
    for name, monitor in plan.current_monitors.items():
        if (steps := plan.visits[name]) and (density := _entering(plan, steps[0])) is not None:
            rule, fields = monitor.rule, len(monitor.fields)
            is_small = rule.is_constant and rule.size <= LARGEST_WITH_MAPS
            sliced, right = (_by_maps if is_small else _one_by_one)(rule, density, len(steps), fields)
            state = max(np.linalg.norm(it, 2) for it in (sliced - right)[:, : density.size].reshape(-1, *density.shape))
            current = float(np.abs((sliced - right)[:, density.size :] * np.sqrt(monitor.efficiencies)).max())
            if (error := max(float(state), current)) > NOTICEABLE:
                more = 2 ** math.ceil(math.log2(rule.slices * math.sqrt(2 * error / NOTICEABLE)))
                what = "state" if state > current else "current, in units of its noise,"
                with located(plan.description.locator), at(*monitor.key, "slices"):
                    warn(f"with {rule.slices:,} slices, the mean {what} is off by {error:.1g}. Write `slices: {more}`.")


def _entering(plan: Plan, step: Step) -> np.ndarray | None:
    from simulator.engines.exact.monitors.correlations import JointState

    if (joint := JointState(plan, [step])).size > LARGEST_JOINT:
        return None
    density = joint.born()
    for earlier in joint.steps[:MOST_SLICES]:
        density = np.sum([it @ density @ adjoint(it) for it in joint.kraus(earlier) or [np.eye(joint.size)]], axis=0)
    return joint.reduced(density, step.apparatus.particles)


def _sliced(rule: Diffusion, densities: np.ndarray, numbers: range, fields: int) -> np.ndarray:
    """For each density matrix, the mean one after these slices, and then each mean current in units of its noise."""
    sums = np.zeros((len(densities), len(rule.operators)), complex)
    for number in numbers:
        first, second = (rule.turns[it % len(rule.turns)] for it in (2 * number, 2 * number + 1))
        densities = first @ densities @ adjoint(first)
        for channel in rule.order(number):
            a, b, c = parts = rule.parts[number % len(rule.parts), channel]
            mean = adjoint(a) @ b + math.sqrt(2) * adjoint(b) @ c
            sums[:, channel] += np.einsum("ij,nji->n", mean + adjoint(mean), densities)
            densities = (parts[:, None] @ densities @ adjoint(parts)[:, None]).sum(axis=0)
        densities = second @ densities @ adjoint(second)
    return np.hstack([densities.reshape(len(densities), -1), sums[:, :fields] / math.sqrt(rule.slices)])


def _continuous(rule: Diffusion, fields: int, columns: np.ndarray, seconds: float) -> np.ndarray:
    """The same by the master equation, for density matrices as columns."""
    form = as_dense if rule.size <= 4 else as_sparse
    size = fields + 1

    def placed(row: int, part: Varying) -> Varying:
        return part.mapped(lambda matrix: kron(form(np.outer(np.eye(size)[row], np.eye(size)[0]) + 0j), matrix))

    generator = placed(0, rule.liouvillian(form))
    for field in range(fields):
        generator += placed(field + 1, on_both_sides(rule.operators[field].mapped(form)) * rule.seconds**-0.5)
    start = np.vstack([columns, np.zeros((fields * len(columns), columns.shape[1]))])
    density, *kicks = Series(generator, seconds).evolved(start + 0j).reshape(size, *columns.shape)
    return np.vstack([density, *(np.eye(rule.size).ravel() @ it for it in kicks)])


def _by_maps(rule: Diffusion, density: np.ndarray, visits: int, fields: int) -> np.ndarray:
    """As [sliced or continuous, visit, entry], for the first visit, the second, the fourth and so on."""
    size, found = density.size, []
    pairs = _sliced(rule, np.eye(size).reshape(size, *density.shape), range(2), fields).T
    for pair in (pairs, _continuous(rule, fields, np.eye(size), 2 * rule.h)):
        visit = np.linalg.matrix_power(np.hstack([pair, np.eye(size + fields)[:, size:]]), rule.slices // 2)[:, :size]
        power, entering = visit[:size], [density.ravel()]
        for _ in range(visits.bit_length() - 1):
            entering, power = [*entering, power @ entering[-1]], power @ power
        found.append(np.array(entering) @ visit.T)
    return np.array(found)


def _one_by_one(rule: Diffusion, density: np.ndarray, visits: int, fields: int) -> np.ndarray:
    """The same for the first few visits, or for the beginning of the first."""
    most = max(2, MOST_SLICES * 16 // max(16, rule.size) // 2 * 2)
    count, sliced, right = min(rule.slices, most), [density.ravel()], [density.ravel()]
    for _ in range(max(1, min(visits, 8, most // rule.slices))):
        sliced.append(_sliced(rule, sliced[-1][: density.size].reshape(1, *density.shape), range(count), fields)[0])
        right.append(_continuous(rule, fields, right[-1][: density.size, None], count * rule.h)[:, 0])
    return np.array([sliced[1:], right[1:]])
