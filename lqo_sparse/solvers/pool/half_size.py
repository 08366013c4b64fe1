"""Solving with a vibrating structure's pencil through its half-size matrix.

With K, D and M for stiffness, damping and mass,

    A + σE = [ σI   I      ]        P(σ) = −K + σD − σ²M,
             [ −K   σM − D ]

and eliminating one block leaves a system in P(σ), which any back end can take.
"""

import numpy as np

from ...model.arrays import Array, times
from ..base import Factor
from ..pencil import Pencil


class FullSizeFactor(Factor):
    """A factor of A + σE that is built on one of P(σ). Closing it leaves that one open."""

    def __init__(self, half: Pencil, inner: Factor) -> None:
        super().__init__(2 * half.n, inner.shift)
        self.inner, (_, self.damping, self.negative_mass) = inner, half.coefficients

    def _solve(self, rhs: Array, transpose: bool, tolerance: float) -> Array:
        h, shift = self.inner.n, self.shift
        f, g = np.asfortranarray(rhs[:h]), np.asfortranarray(rhs[h:])
        x = np.empty_like(rhs)
        if transpose:
            x[h:] = v = self.inner.solve(f - shift * g, True, tolerance=tolerance)
            x[:h] = g + times(self.damping.T, v) + shift * times(self.negative_mass.T, v)
        else:
            load = g + times(self.damping, f) + shift * times(self.negative_mass, f)
            x[:h] = self.inner.solve(load, tolerance=tolerance)
            x[h:] = f - shift * x[:h]
        return x

    def _release(self) -> None:
        pass
