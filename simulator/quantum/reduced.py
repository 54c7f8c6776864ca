"""What the state of a system says about some of its particles. Each function takes one block, or an array of them."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from simulator.quantum.matrices import on_blocks
from simulator.quantum.systems import Particles, System
from simulator.quantum.validity import adjoint

# Schmidt coefficients below this are rounding error, which an entropy of low order would magnify.
NO_COEFFICIENT = 1e-12


def density(blocks: np.ndarray) -> np.ndarray:
    """ρ = ψψ†, traced over the columns of the block."""
    return blocks @ adjoint(blocks)


def expectation(blocks: np.ndarray, operator: np.ndarray) -> np.ndarray:
    """⟨ψ|A|ψ⟩."""
    return (blocks.conj() * on_blocks(operator, blocks)).real.sum(axis=(-2, -1))


def entropy(blocks: np.ndarray, order: float) -> np.ndarray:
    """S = log₂(Σ pᵅ)/(1 − α), and −Σ p·log₂ p at α = 1, where p are the eigenvalues of ρ."""
    if order < 1:
        coefficients = np.linalg.svd(blocks, compute_uv=False)
        weights = np.where(coefficients > NO_COEFFICIENT, coefficients, 0.0) ** 2
    else:
        # Both sides of a cut have the same spectrum, so the smaller matrix will do.
        smaller = density(blocks if blocks.shape[-2] <= blocks.shape[-1] else blocks.swapaxes(-1, -2))
        weights = np.linalg.eigvalsh(smaller).clip(0)
    weights = weights / weights.sum(axis=-1, keepdims=True)
    logarithms = np.log(np.where(weights > 0, weights, 1.0))
    if order == 1:
        nats = -(weights * logarithms).sum(axis=-1)
    elif order < 2:
        nats = np.log1p((weights * np.expm1((order - 1) * logarithms)).sum(axis=-1)) / (1 - order)
    else:
        top = weights.max(axis=-1)
        nats = (order * np.log(top) + np.log(((weights / top[..., None]) ** order).sum(axis=-1))) / (1 - order)
    return np.maximum(nats, 0.0) / np.log(2) + 0.0


def share_of(particles: Particles, members: Particles) -> Particles:
    return tuple(name for name in particles if name in members)


def joint_density(
    densities: Sequence[np.ndarray], shares: Sequence[Particles], particles: Particles, dimensions: Mapping[str, int]
) -> np.ndarray:
    """⊗ρᵢ, with its factors in the order of `particles`. Each ρᵢ is on its share of them, as [case, row, column]."""
    product = reduce(
        lambda a, b: np.einsum("nij,nkl->nikjl", a, b).reshape(len(a), a.shape[1] * b.shape[1], -1), densities
    )
    names = [name for share in shares for name in share]
    places = np.arange(product.shape[1]).reshape([dimensions[name] for name in names])
    order = places.transpose([names.index(name) for name in particles]).ravel()
    return product[:, order[:, None], order]


def reduced_state(systems: Sequence[System], particles: Particles, dimensions: Mapping[str, int]) -> np.ndarray:
    shares = [share_of(particles, system.particles) for system in systems]
    densities = [density(system.block(share))[None] for system, share in zip(systems, shares, strict=True)]
    return joint_density(densities, shares, particles, dimensions)[0]
