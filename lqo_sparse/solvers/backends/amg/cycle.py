"""The multigrid V-cycle at one shift."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from ....model.arrays import Array, Matrix
from ...pencil import Pencil
from .coarsening import COARSEST, Coarsening, Rows, rows

# Levels from this depth on are always presmoothed too. Less saves iterations, at a dearer cycle.
_CHEAP_DEPTH = 2


class _Level(NamedTuple):
    """One level at one shift, split as `kernels` describes."""

    L: Rows
    U: Rows
    inverses: Array
    G: Array

    @classmethod
    def of(cls, level: Pencil, shift: complex, transpose: bool) -> "_Level":
        from .kernels import pivots, split

        starts, indices, values = K = rows(_by_rows(level, shift, transpose))
        inverses, G = np.empty((2, level.n), values.dtype)
        below = pivots(K, inverses, G)
        L, U = (
            (np.empty_like(starts), np.empty(count, indices.dtype), np.empty(count, values.dtype))
            for count in (below, level.nnz - level.n - below)
        )
        split(K, L, U)
        return cls(L, U, inverses, G)


class Hierarchy:
    """The levels at one shift, transposed or not. Threads may share it."""

    def __init__(self, coarsening: Coarsening, shift: complex, transpose: bool) -> None:
        self.restrictors, self.upwind_correction = (
            coarsening.restrictors,
            coarsening.upwind_correction,
        )
        self.levels = [_Level.of(level, shift, transpose) for level in coarsening.levels]
        self.inverse: Array | None = None
        if (last := coarsening.levels[-1]).n <= COARSEST:
            self.inverse = la.pinv(_by_rows(last, shift, transpose).toarray())


class Cycle:
    """A V-cycle, with the work vectors of one thread.

    Only a symmetric cycle presmooths the large levels, since that does not pay in BiCGStab. Two
    real columns may come interleaved. The kernels then take them as one complex vector, and so read
    each matrix once for both.
    """

    def __init__(self, hierarchy: Hierarchy, symmetric: bool, width: int) -> None:
        from . import kernels

        self.hierarchy, self.symmetric, self.kernels = hierarchy, symmetric, kernels
        self.paired, (first, *coarse) = width == 2, hierarchy.levels
        self.dtype = np.dtype(complex) if self.paired else first.G.dtype
        self.coarse = [np.empty((3, len(level.G)), self.dtype) for level in coarse]

    def __call__(self, b: Array, z: Array, v: Array, w: Array) -> tuple[Any, float]:
        """Set z to approximately K⁻¹ b and v to K z, and return wᴴv and ‖v‖²."""
        self._descend(0, *(vector.view(self.dtype) for vector in (b, z, v)))
        return self.multiply(z, v, w, begun=bool(self.coarse) or self.hierarchy.inverse is None)

    def multiply(self, z: Array, v: Array, w: Array, begun: bool = False) -> tuple[Any, float]:
        """Set v to K z, and return wᴴv and ‖v‖².

        If `begun` is true, the smoother has left half of the product in v.
        """
        first, upwind_correction = self.hierarchy.levels[0], self.hierarchy.upwind_correction
        z, v, w = (vector.view(self.dtype) for vector in (z, v, w))
        if not begun:
            self.kernels.begin_product(first.U, first.inverses, z, v)
        if upwind_correction:
            self.kernels.add_transposed(upwind_correction, z, v)
        inner, square = self.kernels.end_product(first.L, first.G, z, v, w)
        return inner.real if self.paired else inner, square

    def _descend(self, depth: int, b: Array, x: Array, work: Array) -> None:
        kernels, hierarchy, last = self.kernels, self.hierarchy, depth == len(self.coarse)
        if last and (inverse := hierarchy.inverse) is not None:
            x.view(inverse.dtype)[:] = (inverse @ b.view(inverse.dtype).reshape(len(b), -1)).ravel()
            return
        if both_ways := self.symmetric or depth >= _CHEAP_DEPTH:
            kernels.presmooth(*hierarchy.levels[depth], b, x, work)
        else:
            x.fill(0)
        if not last:
            R, (rhs, correction, coarse_work) = hierarchy.restrictors[depth], self.coarse[depth]
            kernels.restrict(R, work if both_ways else b, rhs)
            self._descend(depth + 1, rhs, correction, coarse_work)
            kernels.add_transposed(R, correction, x)
        kernels.postsmooth(*hierarchy.levels[depth], b, x, work)


def _by_rows(level: Pencil, shift: complex, transpose: bool) -> Matrix:
    return level.at(shift).T if transpose else level.at(shift).tocsr()
