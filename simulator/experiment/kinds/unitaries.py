"""The apparatus of gates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simulator.clocks.ticks import PER_SECOND
from simulator.errors import ScenarioError, at, listing
from simulator.experiment.apparatus import Apparatus, Draw
from simulator.experiment.kinds.hamiltonians import ADVICE, check_turn
from simulator.language.extents import Extent
from simulator.language.feedback import FeedbackOperator
from simulator.language.trees.nodes import Node
from simulator.quantum import validity
from simulator.quantum.dynamics.series import Series, scaled_by_case
from simulator.quantum.dynamics.varying import Varying
from simulator.quantum.standard import haar_unitaries

NO_CONTROLS = np.zeros((0, 1))
LARGEST_EVOLVED_MATRIX = 1024


class Unitary(Apparatus):
    """The apparatus of any gate. What it does may depend on `controls[control, case]`."""

    def unitaries(self, controls: np.ndarray) -> np.ndarray:
        """For each case."""
        raise NotImplementedError

    @property
    def work(self) -> tuple[int, float]:
        """The entries that one case needs, and about how often each is touched."""
        return 1, 1.0

    def applied(self, controls: np.ndarray, cases: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """Each block after the unitary of its case."""
        unitaries = self.unitaries(controls)
        return unitaries[0] @ blocks if len(unitaries) == 1 else np.einsum("nij,njr->nir", unitaries[cases], blocks)

    def sampled(
        self, controls: np.ndarray, cases: np.ndarray, blocks: np.ndarray, shares: np.ndarray
    ) -> Iterator[np.ndarray]:
        """The same after each of some ascending shares of its duration, for a gate with a Hamiltonian."""
        raise NotImplementedError


def _by_energies(
    hamiltonians: np.ndarray, cases: np.ndarray, blocks: np.ndarray, times: np.ndarray
) -> Iterator[np.ndarray]:
    """Up to a phase."""
    offsets = np.einsum("n,ij->nij", hamiltonians[:, 0, 0], np.eye(hamiltonians.shape[1]))
    energies, kets = (it[cases] if len(it) > 1 else it for it in np.linalg.eigh(hamiltonians - offsets))
    turned = validity.adjoint(kets) @ blocks
    return (kets @ (np.exp(-1j * energies * time)[:, :, None] * turned) for time in times)


@dataclass(eq=False)
class FixedGate(Unitary):
    """A gate that is one matrix."""

    unitary: np.ndarray
    hamiltonian: Varying | None = None

    is_fixed_unitary = True

    def unitaries(self, controls: np.ndarray) -> np.ndarray:
        return self.unitary[None]

    @cached_property
    def only_waits(self) -> bool:
        return np.array_equal(self.unitary, np.eye(len(self.unitary))) and not self.device.adapts

    def sampled(
        self, controls: np.ndarray, cases: np.ndarray, blocks: np.ndarray, shares: np.ndarray
    ) -> Iterator[np.ndarray]:
        assert self.hamiltonian
        times = shares * (self.duration / PER_SECOND)
        if not self.hamiltonian.terms:
            return _by_energies(self.hamiltonian.fixed[None], cases, blocks, times)
        if times.tobytes() not in self._samples:
            series = Series(self.hamiltonian * -1j, self.duration / PER_SECOND)
            self._samples[times.tobytes()] = list(series.sampled(np.eye(len(self.unitary)), times))
        return (unitary @ blocks for unitary in self._samples[times.tobytes()])

    @cached_property
    def _samples(self) -> dict[bytes, list[np.ndarray]]:
        return {}


@dataclass(eq=False)
class EvolvingGate(Unitary):
    """A gate that steps each state along, since it is too large for a matrix, or changes in time and reads results.

    An offset in its Hamiltonian is left out of the `series`, and gives the `phase`.
    """

    series: Series
    phase: complex

    @property
    def work(self) -> tuple[int, float]:
        return 1, self.series.steps * self.series.work_of_a_step / self.series.generator.size / 20

    @classmethod
    def parts_of(cls, hamiltonian: Varying, seconds: float) -> tuple[Series, complex]:
        rest, offset = validity.without_offset(hamiltonian.fixed)
        return Series(Varying(rest, hamiltonian.terms, hamiltonian.edges) * -1j, seconds), np.exp(
            -1j * offset * seconds
        )

    def unitaries(self, controls: np.ndarray) -> np.ndarray:
        if (size := self.series.generator.size) > LARGEST_EVOLVED_MATRIX:
            raise ScenarioError(
                f"a likelihood takes Hamiltonians of up to {LARGEST_EVOLVED_MATRIX:,} levels.", self.key
            )
        cases = np.arange(controls.shape[1])
        return self.applied(controls, cases, np.tile(np.eye(size, dtype=complex), (len(cases), 1, 1)))

    def applied(self, controls: np.ndarray, cases: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        return next(self.sampled(controls, cases, blocks, np.ones(1)))

    def sampled(
        self, controls: np.ndarray, cases: np.ndarray, blocks: np.ndarray, shares: np.ndarray
    ) -> Iterator[np.ndarray]:
        times = shares * self.series.seconds
        if not self.reaction:
            columns = np.moveaxis(blocks, 1, 0).reshape(blocks.shape[1], -1)
            for later in self.series.sampled(columns, times):
                yield self.phase * np.moveaxis(later.reshape(blocks.shape[1], len(blocks), -1), 0, 1)
        else:
            yield from self._all_at_once(controls[:, cases], blocks, times) or self._by_case(
                controls, cases, blocks, shares
            )

    def _all_at_once(self, controls: np.ndarray, blocks: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
        """Nothing, unless the controls only scale the terms, and every case keeps its norm."""
        assert self.reaction
        if not (shared := self.reaction.modulated()) or not np.isfinite(factors := shared.factors_at(controls)).all():
            return []
        hamiltonian, shares = scaled_by_case(shared.operator, factors)
        series, phase = self.parts_of(hamiltonian, self.series.seconds)
        with at(*self.key, "hamiltonian"):
            series.check()
        found = [phase * it for it in series.sampled_by_case(blocks, shares, times)]
        before, after = ((np.abs(it) ** 2).sum(axis=(1, 2)) for it in (blocks, found[-1]))
        return found if np.allclose(before, after, rtol=1e-10, atol=0) else []

    def _by_case(self, controls: np.ndarray, cases: np.ndarray, blocks: np.ndarray, shares: np.ndarray) -> np.ndarray:
        found = np.empty((len(shares), *blocks.shape), complex)
        for gate, own in self.by_case(controls, cases):
            found[:, own] = list(gate.sampled(NO_CONTROLS, cases[own], blocks[own], shares))
        return found


@dataclass(eq=False)
class RandomGate(Unitary):
    """A gate that is a new random unitary at each visit. Its controls are readings of the clock."""

    dimension: int

    needs_dials, dials_in_a_visit = True, 2**32

    @property
    def readings(self) -> int:
        return 2 * self.dimension**2

    def unitaries(self, controls: np.ndarray) -> np.ndarray:
        return haar_unitaries(controls.T.reshape(-1, self.dimension, self.dimension, 2))

    @cached_property
    def mean_kraus(self) -> np.ndarray:
        """Of the mean over all unitaries, which leaves any state fully mixed."""
        return (
            np.eye(self.dimension**2, dtype=complex).reshape(-1, self.dimension, self.dimension) / self.dimension**0.5
        )

    def draws(self) -> Iterator[Draw]:
        return (Draw("haar", f"reading {n} of {{}}", jump=n) for n in range(2))


@dataclass(eq=False)
class FeedbackGate(Unitary):
    """A gate that reads results. Its operator, given under `main_key`, is a function of its controls."""

    main_key: str
    dimension: int
    operator: FeedbackOperator

    @property
    def work(self) -> tuple[int, float]:
        return self.dimension**2, 2 + self.dimension / 16

    @property
    def controls(self) -> tuple[str, tuple[Node, ...]]:
        return self.main_key, self.operator.controls

    def unitaries(self, controls: np.ndarray) -> np.ndarray:
        if self.main_key != "hamiltonian":
            return self._checked(controls)
        energies, kets = np.linalg.eigh(self._checked(controls))
        return (kets * np.exp(-1j * energies * (self.duration / PER_SECOND))[:, None]) @ validity.adjoint(kets)

    def sampled(
        self, controls: np.ndarray, cases: np.ndarray, blocks: np.ndarray, shares: np.ndarray
    ) -> Iterator[np.ndarray]:
        return _by_energies(self._checked(controls), cases, blocks, shares * (self.duration / PER_SECOND))

    def _checked(self, controls: np.ndarray) -> np.ndarray:
        with at(*self.key, self.main_key):
            operators = self._operators(controls)
            is_generator = self.main_key == "hamiltonian"
            with np.errstate(all="ignore"):
                if is_generator:
                    defects = _largest(operators - validity.adjoint(operators)) / (_largest(operators) + 1e-300)
                else:
                    defects = _largest(validity.adjoint(operators) @ operators - np.eye(self.dimension))
            for case in np.flatnonzero(~(defects < 1e-13)):
                operators[case] = self._mended(operators[case], controls[:, case], is_generator)
        return operators

    def _operators(self, controls: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            operators = self.operator.operators(controls)
        if operators.shape[1:] != (self.dimension,) * 2:
            found = "×".join(map(str, operators.shape[1:])) or "a number"
            raise ScenarioError(
                f"expected an operator of dimension {self.dimension} for {listing(self.particles)}, found {found}."
            )
        return np.array(np.broadcast_to(operators, (controls.shape[1], *operators.shape[1:])), complex)

    def _mended(self, operator: np.ndarray, controls: np.ndarray, is_generator: bool) -> np.ndarray:
        try:
            if not np.isfinite(operator).all():
                raise ScenarioError(
                    "the arithmetic fails: it divides by zero, overflows or leaves a function's domain."
                )
            return validity.hermitian(operator, ADVICE) if is_generator else validity.unitary(operator)
        except ScenarioError as error:
            raise ScenarioError(
                f"where its results give {listing(f'{it:g}' for it in controls)}: {error.problem}"
            ) from None

    def check_controls(self, extents: Sequence[Extent], visits: int) -> None:
        """Its shape, and for a Hamiltonian its size, with each control as far from 0 as it can be."""
        reach = np.array([[max(extent[:2], key=abs)] for extent in extents])
        operator = self._operators(np.where(np.isfinite(reach), reach, 1.0))[0]
        if self.main_key == "hamiltonian" and np.isfinite(reach).all() and np.isfinite(operator).all():
            check_turn(float(np.ptp(np.linalg.eigvalsh(operator))), self.duration / PER_SECOND, self.duration, visits)


def _largest(operators: np.ndarray) -> np.ndarray:
    return np.abs(operators).max(axis=(1, 2))
