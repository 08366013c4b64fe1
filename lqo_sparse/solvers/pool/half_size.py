"""Solving with a vibrating structure's pencil through its half-size matrix.

With K, D and M for stiffness, damping and mass,

    A + σE = [ σI   I      ]        P(σ) = −K + σD − σ²M,
             [ −K   σM − D ]

and eliminating one block leaves a system in P(σ), which any back end can take.
"""

import numpy as np

from ...model.arrays import Array, times
from ..base import Analysis, Factor, Solver
from ..pencil import Pencil


def analyze(solver: Solver, pencil: Pencil) -> Analysis:
    """`solver.analyze`, on the half-size matrix if the pencil has one."""
    inner = solver.analyze(pencil.factored)
    return inner if pencil.half_size is None else _Analysis(pencil, inner)


def inner_factor(factor: Factor) -> Factor:
    """The factor of `Pencil.factored` that a factor from `analyze` is, or holds."""
    return factor.inner if isinstance(factor, _Factor) else factor


class _Analysis(Analysis):
    def __init__(self, pencil: Pencil, inner: Analysis) -> None:
        super().__init__(pencil)
        self.inner, self.iterative, self.nbytes = inner, inner.iterative, inner.nbytes
        self.workspace = inner.workspace

    def factor_bytes(self, shift: complex) -> int:
        return self.inner.factor_bytes(shift)

    def remote(self) -> tuple[int, int] | None:
        return self.inner.remote()

    def close(self) -> None:
        self.inner.close()

    def _factor(self, shift: complex) -> Factor:
        return _Factor(self.inner.pencil, self.inner.factor(shift))


class _Factor(Factor):
    def __init__(self, half: Pencil, inner: Factor) -> None:
        super().__init__(2 * half.n, inner.shift)
        self.inner, self.nbytes, self.by_companion = inner, inner.nbytes, inner.by_companion
        self.definite = inner.definite
        _, self.damping, self.negative_mass = half.coefficients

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
        self.iterations = self.inner.iterations
        return x

    def _release(self) -> None:
        self.inner.close()
