"""The sizes of a model's states and rates, so that its units decide nothing."""

from typing import NamedTuple

import numpy as np

from .arrays import EPS, Array, Matrix, norm

_SWEEPS = 40
_EVEN_ENOUGH = 3.0


class Scales(NamedTuple):
    mass: Array  #: the size of each row of E, which turns residuals into the units of the states
    weights: Array  #: make the norm of a state that of the energy, as far as diagonals can
    fastest: float  #: the order of magnitude of the largest pole

    @classmethod
    def of(cls, A: Matrix, E: Matrix | None) -> "Scales":
        mass = np.ones(A.shape[0]) if E is None else abs(E.diagonal())
        if E is not None and not mass.all():
            mass = abs(E).sum(axis=1)
        A, weights = abs(A), np.sqrt(mass)
        # Osborne's balancing of E⁻¹A, on all states at once and so with half steps.
        for _ in range(_SWEEPS):
            rows, columns = A @ (1 / weights) * weights / mass, A.T @ (weights / mass) / weights
            ratio = np.divide(columns, rows, out=np.ones(len(mass)), where=rows * columns > 0)
            if max(ratio.max(), 1 / ratio.min()) < _EVEN_ENOUGH:
                break
            weights = weights * ratio**0.25
        x, growth = 1 / weights, []
        for _ in range(6):
            x = A @ x / mass
            growth.append((x * weights).max())
            x /= growth[-1] or 1
        # Displacements and velocities take turns, so two steps are averaged.
        return cls(mass, weights, float(np.sqrt(growth[-1] * growth[-2])))


def is_symmetric(X: Matrix, weights: Array) -> bool:
    """Whether X / (weights weightsᵀ) is symmetric but for rounding, as a random vector finds it."""
    x = (np.random.default_rng(0).standard_normal(len(weights)) / weights)[:, None]
    forward, backward = (X @ x)[:, 0] / weights, (X.T @ x)[:, 0] / weights
    return norm(forward - backward) <= 10 * EPS * norm(forward)
