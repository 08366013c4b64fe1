"""An approximate inverse of the Hessian of a Galerkin model's error in its basis.

Both the space and the basis are in modes, so the Hessian is roughly diagonal. Entry (i, j) is the
energy of the space's mode i at the rate of the reduced mode j, times the share of mode j in the
norm. Two corrections follow the Gauss-Newton model. Modes whose responses are alike move together,
and a change that the inputs or the linear outputs see directly is far stiffer than any other.
"""

from typing import NamedTuple

import numpy as np

from ....model.arrays import Array
from .space import Space

# This is added to the eigenvalues of the modes' correlation matrix. A smaller value takes longer
# steps along differences of similar modes, where the model of the Hessian is poor.
_CORRELATED = 0.02
_PORT_STIFFNESS = 200.0  # How much stiffer the ports' directions are. Any from 30 to 1,000 serves.
_LENGTH = 0.1  # The factor on a first step. Later ones take their length from L-BFGS.


class Preconditioner(NamedTuple):
    scales: Array  #: The square roots of the inverse's diagonal.
    decorrelation: Array  #: The inverse square root of the modes' correlation matrix.
    ports: Array  #: For each column of the basis, the scaled ports' directions, orthonormalised.
    #: For each row of the basis, the scaled directions that would move the states at rest.
    fixed: Array

    @classmethod
    def of(
        cls, space: Space, rates: Array, shares: Array, P: Array, at_rest: Array
    ) -> "Preconditioner":
        """`P` is the reduced modes' Gramian, and `at_rest` their values in the states at rest."""
        energies = space.mass.diagonal()[:, None] + space.stiffnesses[:, None] / rates**space.degree
        scales = np.sqrt(_LENGTH / (shares * energies))
        sizes = np.sqrt(abs(P.diagonal())) + np.finfo(float).tiny ** 0.25
        values, axes = np.linalg.eigh(np.clip(P / sizes / sizes[:, None], -1, 1))
        decorrelation = axes / np.sqrt(abs(values) + _CORRELATED) @ axes.T
        ports = _orthonormal(scales.T[:, :, None] * space.ports)
        return cls(scales, decorrelation, ports, _orthonormal(scales[:, :, None] * at_rest))

    def step_for(self, gradient: Array) -> Array:
        """Return minus the preconditioned gradient, which leaves the states at rest in the span."""
        X = (X := self.scales * gradient) - _projected(self.fixed, X)
        X = X @ self.decorrelation
        X -= (1 - 1 / _PORT_STIFFNESS) * _projected(self.ports, X.T).T
        X = X @ self.decorrelation
        return -self.scales * (X - _projected(self.fixed, X))


def _orthonormal(stack: Array) -> Array:
    return np.linalg.qr(stack)[0] if stack.size else stack


def _projected(bases: Array, rows: Array) -> Array:
    """Project each row on its own orthonormal basis."""
    return (rows[:, None] @ bases @ bases.swapaxes(1, 2))[:, 0]
