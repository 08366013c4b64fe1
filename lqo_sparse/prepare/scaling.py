"""Diagonal scaling of a model's states, so that no decision depends on their units.

The weights W balance W E⁻¹|A| W⁻¹, with E replaced by its diagonal, so that each row has about the
same sum as its column. See Osborne, On pre-conditioning of matrices, J. ACM 7, 1960. A few steps of
the power method then estimate the largest pole.

`scipy.linalg.matrix_balance` does the same for dense matrices only.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..model.arrays import EPS, Array, Matrix
from .spanning_tree import Edges, potential

_SWEEPS = 40  # The most sweeps of balancing. Each costs two products with A.
# An imbalance that outlasts this many sweeps lies between whole regions of the model. With fewer,
# more models would pay for a search for those regions.
_LOCAL_SWEEPS = 6
# Balancing stops once each row sum is within this factor of its column sum. Less takes longer.
_EVEN_ENOUGH = 3.0
# Uncoupled components are scaled up until their input is this fraction of the largest. A higher
# value spends basis columns on components that hardly matter.
_MIN_COMPONENT_INPUT = 1e-4
# Two states are taken to have different units if a_ij / a_ji exceeds this. A lower value would take
# convection for a change of units.
_JUMP = 1e3


class Scales(NamedTuple):
    """The scales of a model's equations, states and poles."""

    mass: Array  #: The size of each row of E, which converts residuals to the units of the states.
    #: The diagonal weights that bring the norm of a state nearest to the energy norm.
    weights: Array
    fastest: float  #: The order of magnitude of the largest pole.

    @classmethod
    def of(cls, A: Matrix, E: Matrix | None) -> "Scales":
        mass = np.ones(A.shape[0]) if E is None else abs(E.diagonal())
        if E is not None and not mass.all():
            diagonal, mass = mass, abs(E).sum(axis=1)
            if not mass.all():
                return cls._with_massless(abs(sp.csr_array(A)), np.where(diagonal, diagonal, mass))
        A, start = abs(A), np.sqrt(mass)
        weights, sweeps = _balanced(A, mass, start)
        if sweeps > _LOCAL_SWEEPS:
            with np.errstate(all="ignore"):
                other, _ = _balanced(A, mass, start * _region_weights(sp.csr_array(A)))
                if other / mass @ (A @ (1 / other)) < weights / mass @ (A @ (1 / weights)):
                    weights = other
        x, growth = 1 / weights, []
        for _ in range(6):
            x = A @ x / mass
            growth.append((x * weights).max())
            x /= growth[-1] or 1
        # The iterates alternate between displacements and velocities, so two steps are averaged.
        return cls(mass, weights, float(np.sqrt(growth[-1] * growth[-2])))

    @classmethod
    def _with_massless(cls, A: Matrix, mass: Array) -> "Scales":
        """Give each massless unknown the mass at which it would be as fast as the fastest one."""
        diagonal, has_mass = A.diagonal(), mass > 0
        two_cycles = (A := A - sp.diags_array(diagonal)).multiply(A.T)  # Units cancel in a_ij a_ji.
        inverse_diagonal = np.divide(1, diagonal, out=0 * mass, where=~has_mass & (diagonal > 0))
        inverse_mass = np.divide(1, mass, out=0 * mass, where=has_mass)
        rates = (diagonal + two_cycles @ inverse_diagonal) * inverse_mass + np.sqrt(
            two_cycles @ inverse_mass * inverse_mass
        )
        fastest = float(rates.max() or (A.sum(axis=1) * inverse_mass).max() or 1)
        sizes = fastest * mass + diagonal
        for _ in range(_LOCAL_SWEEPS):  # A multiplier is scaled by the unknowns it constrains.
            sizes = np.where(
                sizes, sizes, two_cycles @ np.divide(1, sizes, out=0 * mass, where=sizes > 0)
            )
        sizes = np.where(sizes, sizes, A.sum(axis=1))
        mass = np.where(has_mass, mass, np.where(sizes, sizes, sizes.max()) / fastest)
        return cls(mass, _balanced(A + sp.diags_array(diagonal), mass, np.sqrt(mass))[0], fastest)

    @classmethod
    def of_massless(cls, K: Matrix, damping: Matrix, mass: Matrix, fastest: float) -> "Scales":
        """Scale the state (q, q') of a structure that has massless unknowns.

        Its A does not show which Lagrange multiplier belongs to which row.
        """
        half, stiffnesses = cls.of(abs(K) + fastest * abs(damping), mass), abs(K.diagonal())
        rates = np.where(stiffnesses, np.sqrt(stiffnesses / half.mass), fastest)
        masses = np.append(np.ones(len(rates)), half.mass)
        return cls(masses, np.append(half.weights * rates, half.weights), fastest)

    def with_weak_components_scaled_up(self, matrices: Sequence[Matrix], B: Array) -> "Scales":
        """Give more weight to uncoupled components whose inputs would be lost in rounding."""
        from scipy.sparse.csgraph import connected_components

        if connected_components(sp.csr_array(matrices[0]), connection="weak")[0] == 1:
            return self
        _, component = connected_components(
            sum(abs(sp.csr_array(X)) for X in matrices), directed=False
        )
        sizes = np.sqrt(
            np.bincount(component, (B**2).sum(axis=1) * (self.weights / self.mass) ** 2)
        )
        gains = np.divide(
            _MIN_COMPONENT_INPUT * sizes.max(), sizes, out=np.ones(len(sizes)), where=sizes > 0
        )
        return self._replace(weights=self.weights * np.clip(gains, 1, 1 / EPS)[component])


def _balanced(A: Matrix, mass: Array, weights: Array) -> tuple[Array, int]:
    """Balance E⁻¹|A| by Osborne's method, and return the weights and the number of sweeps.

    All states are updated at once, so each takes only half a step.
    """
    for sweep in range(_SWEEPS):
        rows, columns = A @ (1 / weights) * weights / mass, A.T @ (weights / mass) / weights
        ratio = np.divide(columns, rows, out=np.ones(len(mass)), where=rows * columns > 0)
        if max(ratio.max(), 1 / ratio.min()) < _EVEN_ENOUGH:
            return weights, sweep
        weights = weights * ratio**0.25
    return weights, _SWEEPS


def _region_weights(A: Matrix) -> Array:
    """Return one weight for each region of like units, which balances the couplings between them.

    Osborne's method would only spread such a jump in units over the states next to it.
    """
    i, j = A.multiply(A.T).nonzero()
    steps = np.log(A[i, j] / A[j, i]) / 2 if len(i) else np.zeros(0)  # log w_j − log w_i
    steps[2 * abs(steps) <= np.log(_JUMP)] = 0
    return np.exp(potential(Edges(i, j, steps, -abs(steps)), A.shape[0]))
