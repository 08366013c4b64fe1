"""The V-cycle at one shift, and the Krylov methods that it preconditions."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from ....model.arrays import EPS, Array, Matrix
from ...pencil import Pencil
from .coarsening import COARSEST, Coarsening, Rows, rows

_CHEAP_DEPTH = 2  # levels from here on are so small that smoothing them twice costs little
_BREAKDOWN = EPS**2  # an inner product below this is zero, for a right-hand side of norm 1


class _Level(NamedTuple):
    """A level at one shift, in the form of `kernels.multigrid`."""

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
    """The levels for one shift and one direction. Threads may share it."""

    def __init__(self, coarsening: Coarsening, shift: complex, transpose: bool) -> None:
        self.restrictors, self.downwind = coarsening.restrictors, coarsening.downwind
        self.levels = [_Level.of(level, shift, transpose) for level in coarsening.levels]
        self.inverse: Array | None = None
        if (last := coarsening.levels[-1]).n <= COARSEST:
            self.inverse = la.pinv(_by_rows(last, shift, transpose).toarray())


class Cycle:
    """A V-cycle, with work vectors for one thread.

    Only a symmetric one smooths large levels on the way down, which does not pay in BiCGStab.
    Two real columns may come interleaved. The kernels then take them as one complex vector, and
    so read each matrix once for both.
    """

    def __init__(self, hierarchy: Hierarchy, symmetric: bool, width: int) -> None:
        from . import kernels

        self.hierarchy, self.symmetric, self.kernels = hierarchy, symmetric, kernels
        self.paired, (first, *coarse) = width == 2, hierarchy.levels
        self.dtype = np.dtype(complex) if self.paired else first.G.dtype
        self.coarse = [np.empty((3, len(level.G)), self.dtype) for level in coarse]

    def __call__(self, b: Array, z: Array, v: Array, w: Array) -> tuple[Any, float]:
        """Set z to about K⁻¹ b, and v to K z. Returns wᴴv and ‖v‖²."""
        self._descend(0, *(vector.view(self.dtype) for vector in (b, z, v)))
        return self.multiply(z, v, w, begun=bool(self.coarse) or self.hierarchy.inverse is None)

    def multiply(self, z: Array, v: Array, w: Array, begun: bool = False) -> tuple[Any, float]:
        """Set v to K z, and return the same. The smoother has `begun` that."""
        first, downwind = self.hierarchy.levels[0], self.hierarchy.downwind
        z, v, w = (vector.view(self.dtype) for vector in (z, v, w))
        if not begun:
            self.kernels.begin_product(first.U, first.inverses, z, v)
        if downwind:
            self.kernels.spread(downwind, z, v)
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
            R, (rhs, correction, spare) = hierarchy.restrictors[depth], self.coarse[depth]
            kernels.restrict(R, work if both_ways else b, rhs)
            self._descend(depth + 1, rhs, correction, spare)
            kernels.spread(R, correction, x)
        kernels.postsmooth(*hierarchy.levels[depth], b, x, work)


def conjugate_gradients(cycle: Cycle, x: Array, r: Array) -> Iterator[float]:
    """Improve x and its residual r in place, and yield ‖r‖² after each cycle."""
    from .kernels import advance, conjugate

    (z, v, p, q), curvature = (np.zeros_like(r) for _ in range(4)), 1.0
    while True:
        beta = np.divide(cycle(r, z, v, p)[0], curvature)
        slope, curvature = conjugate(beta, z, v, p, q, r)
        yield advance(np.divide(slope, curvature), p, q, x, r, r)[1]


def bicgstab(cycle: Cycle, x: Array, r: Array) -> Iterator[float]:
    """The same. A breakdown, as a point load causes, is cured by starting again."""
    from .kernels import advance, turn

    shadow, p, v, z, t = (np.empty_like(r) for _ in range(5))
    while True:
        shadow[:] = p[:] = r
        rho = np.vdot(r, r)
        while True:
            slope = cycle(p, z, v, shadow)[0]
            alpha = rho / slope if slope else 0 * rho
            yield advance(alpha, z, v, x, r, r)[1]
            inner, square = cycle(r, z, t, r)
            omega, previous = np.conj(inner) / square, rho
            rho, square = advance(omega, z, t, x, r, shadow)
            yield square
            if not (alpha and omega and abs(rho) > _BREAKDOWN):
                break
            turn(p, r, rho / previous * alpha / omega, omega, v)


def _by_rows(level: Pencil, shift: complex, transpose: bool) -> Matrix:
    return level.at(shift).T if transpose else level.at(shift).tocsr()
