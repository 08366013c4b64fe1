"""A Krylov method with a smoothed-aggregation preconditioner, for models too large to factor."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ...errors import SolverError
from ...model.arrays import EPS, Array, Matrix, norm
from ..base import Analysis, Factor, Solver, itemsize
from ..pencil import Pencil
from ..threads import allowed_threads, executor

_COARSEST = 300  # unknowns: a dense solve with more costs more than another level
_DAMPING = 1.6  # of a prolongator's Jacobi step: above the usual 4/3, as row sums overrate a norm
_CHEAP_DEPTH = 2  # levels from here on are so small that smoothing them twice costs little
_SCATTERED = 2.0  # neighbours that are this many separators apart on average repay renumbering
_MAX_THREADS = 4  # each holds its own vectors, and more would only wait for memory
_THREADED = 30_000  # entries: with fewer, threads spend their time passing the GIL
_VECTORS = 8  # of a complex column or two real ones, that a thread holds while it solves
_BREAKDOWN = EPS**2  # an inner product below this is zero, for a right-hand side of norm 1

_Rows = tuple[Array, Array, Array]


@dataclass(frozen=True, kw_only=True)
class AMG(Solver):
    """Conjugate gradients or BiCGStab, with one multigrid V-cycle as the preconditioner.

    PyAMG finds the aggregates once. A and E are coarsened apart and shifted on each level, where
    an incomplete factorisation smooths. It suits diffusion and advection, and not vibration.

    Parameters
    ----------
    tol : float
        The relative residual at which a solve stops, unless the caller needs less.
    max_iter : int
        A solve that needs more iterations raises `SolverError`.
    strength : float
        Couplings weaker than this do not aggregate. Raise it for anisotropic problems.
    """

    tol: float = 1e-12
    max_iter: int = 300
    strength: float = 0.02

    name = "amg"
    summary = "multigrid iteration for large 3-D diffusion and flow"
    requires = "pyamg"
    install = "pip install pyamg"

    def analyze(self, pencil: Pencil) -> Analysis:
        return _Analysis(pencil, self)


class _Analysis(Analysis):
    iterative = True

    def __init__(self, pencil: Pencil, solver: AMG) -> None:
        super().__init__(pencil)
        self.solver = solver
        self.threads = min(allowed_threads(), _MAX_THREADS) if pencil.nnz > _THREADED else 1
        self.order = _local_order(pencil)
        fine = pencil if isinstance(self.order, slice) else pencil.permuted(self.order)
        self.row_scale = _symmetrising_row_scale(fine.coefficients[0])
        if (self.row_scale != 1).any():
            scaled = fine.values * self.row_scale[fine.indices]
            fine = Pencil.polynomial([fine.with_values(values) for values in scaled])
        self.symmetric = fine.symmetric
        self.levels: list[Pencil] = []  #: those that are smoothed are upwinded
        self.restrictors: list[_Rows] = []
        self.downwind: _Rows | None = None  #: what turns the first level back into the pencil
        self._coarsen(fine)
        held = [self.row_scale, np.asarray(self.order), *(self.downwind or ())]
        held += [array for R in self.restrictors for array in R]
        for level in self.levels:
            held += [] if level is pencil else [level.values, level.indices, level.indptr]
        # Each factor counts the vectors of one thread.
        self.vector_bytes = 16 * (_VECTORS * pencil.n + 3 * sum(c.n for c in self.levels[1:]))
        self.nbytes = sum(array.nbytes for array in held) + (self.threads - 1) * self.vector_bytes

    def _coarsen(self, level: Pencil) -> None:
        while level.n > _COARSEST:
            A, *others = parts = level.coefficients
            P, extra = _prolongator_and_upwinding(A, self.solver.strength)
            if extra.nnz and not self.levels:
                self.downwind = _rows(-extra)
            self.levels.append(Pencil.polynomial([A + extra, *others]) if extra.nnz else level)
            if P is None:  # nothing is strongly coupled, so smoothing is enough
                return
            self.restrictors.append(_rows(R := P.T.tocsr()))
            with executor(self.threads * (self.threads > 1)) as threads:
                level = Pencil.polynomial([*threads.map(partial(_galerkin, R, P), parts)])
        self.levels.append(level)

    def factor_bytes(self, shift: complex) -> int:
        item, last = itemsize(shift), self.levels[-1]
        levels = sum((item + 4) * (level.nnz + level.n) for level in self.levels)
        inverse = item * last.n**2 if last.n <= _COARSEST else 0
        return levels + inverse + self.vector_bytes

    def _is_counted(self, shift: complex) -> bool:
        return True

    def _factor(self, shift: complex) -> Factor:
        return _Factor(self, shift)


class _Level(NamedTuple):
    """A level at one shift, in the form of `kernels.multigrid`."""

    L: _Rows
    U: _Rows
    inverses: Array
    G: Array

    @classmethod
    def of(cls, level: Pencil, shift: complex, transpose: bool) -> "_Level":
        from ..kernels.multigrid import pivots, split

        starts, indices, values = K = _rows(_by_rows(level, shift, transpose))
        inverses, G = np.empty((2, level.n), values.dtype)
        below = pivots(K, inverses, G)
        L, U = (
            (np.empty_like(starts), np.empty(count, indices.dtype), np.empty(count, values.dtype))
            for count in (below, level.nnz - level.n - below)
        )
        split(K, L, U)
        return cls(L, U, inverses, G)


class _Hierarchy:
    """The levels for one shift and one direction. Threads may share it."""

    def __init__(self, analysis: _Analysis, shift: complex, transpose: bool) -> None:
        self.restrictors, self.downwind = analysis.restrictors, analysis.downwind
        self.levels = [_Level.of(level, shift, transpose) for level in analysis.levels]
        self.inverse: Array | None = None
        if (last := analysis.levels[-1]).n <= _COARSEST:
            self.inverse = la.pinv(_by_rows(last, shift, transpose).toarray())


class _Cycle:
    """A V-cycle, with work vectors for one thread.

    Only a symmetric one smooths large levels on the way down, which does not pay in BiCGStab.
    Two real columns may come interleaved. The kernels then take them as one complex vector, and
    so read each matrix once for both.
    """

    def __init__(self, hierarchy: _Hierarchy, symmetric: bool, width: int) -> None:
        from ..kernels import multigrid

        self.hierarchy, self.symmetric, self.kernels = hierarchy, symmetric, multigrid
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


def _conjugate_gradients(cycle: _Cycle, x: Array, r: Array) -> Iterator[float]:
    """Improve x and its residual r in place, and yield ‖r‖² after each cycle."""
    from ..kernels.multigrid import advance, conjugate

    (z, v, p, q), curvature = (np.zeros_like(r) for _ in range(4)), 1.0
    while True:
        beta = np.divide(cycle(r, z, v, p)[0], curvature)
        slope, curvature = conjugate(beta, z, v, p, q, r)
        yield advance(np.divide(slope, curvature), p, q, x, r, r)[1]


def _bicgstab(cycle: _Cycle, x: Array, r: Array) -> Iterator[float]:
    """The same. A breakdown, as a point load causes, is cured by starting again."""
    from ..kernels.multigrid import advance, turn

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


class _Factor(Factor):
    def __init__(self, analysis: _Analysis, shift: complex) -> None:
        super().__init__(analysis.pencil.n, shift)
        self.analysis, self.nbytes = analysis, analysis.factor_bytes(shift)
        self.hierarchies: dict[bool, _Hierarchy] = {}  # the latest direction's: callers seldom turn

    def _solve(self, rhs: Array, transpose: bool, tolerance: float) -> Array:
        analysis, order, scale = self.analysis, self.analysis.order, self.analysis.row_scale
        if (hierarchy := self.hierarchies.get(transpose)) is None:
            self.hierarchies.clear()
            hierarchy = self.hierarchies[transpose] = _Hierarchy(analysis, self.shift, transpose)
        x, width = np.empty_like(rhs), 2 if self.dtype == float else 1

        def solve_from(first: int) -> int:
            columns = range(first, min(first + width, rhs.shape[1]))
            b = np.empty((self.n, len(columns)), self.dtype)
            with np.errstate(all="ignore"):
                sizes = []
                for j, column in zip(columns, b.T, strict=True):
                    given = rhs[order, j] if transpose else rhs[order, j] * scale
                    sizes.append(norm(given))
                    np.divide(given, sizes[-1] or 1, out=column)
                del given
                y, iterations = self._iterate(hierarchy, b, tolerance) if any(sizes) else (b, 0)
                for j, column, size in zip(columns, y.T, sizes, strict=True):
                    x[order, j] = column * size * scale if transpose else column * size
            return iterations * len(columns)

        firsts = range(0, rhs.shape[1], width)
        count = min(analysis.threads, allowed_threads(), len(firsts))
        with executor(count * (count > 1)) as threads:
            self.iterations += sum(threads.map(solve_from, firsts))
        return x

    def _iterate(self, hierarchy: _Hierarchy, B: Array, tolerance: float) -> tuple[Array, int]:
        """The solution and its iterations, for columns of norm 1 that are taken as one vector."""
        solver, b, x = self.analysis.solver, B.ravel(), np.zeros(B.size, B.dtype)
        definite = self.dtype == float and self.shift.real <= 0 and self.analysis.symmetric
        cycle = _Cycle(hierarchy, symmetric=definite, width=B.shape[1])
        method, cycles = (_conjugate_gradients, 1) if definite else (_bicgstab, 2)
        r, goal, done, converged = b.copy(), max(tolerance / 3, solver.tol), 0, False
        for square in islice(method(cycle, x, r), cycles * solver.max_iter):
            done += 1
            if not np.isfinite(square):
                raise self._failure("it diverged")
            if converged := square <= goal**2:
                break
        cycle.multiply(x, r, r)  # near a pole, the updated residual drifts from the true one
        r -= b
        if not (residual := norm(r)) < (0.1 if converged else max(1e-6, tolerance)):
            raise self._failure(f"its relative residual stopped at {residual:.1e}")
        return x.reshape(B.shape), -(-done // cycles)

    def _failure(self, how: str) -> SolverError:
        return SolverError(
            f"amg did not converge at σ = {self.shift:.6g}: {how}. Multigrid does not suit "
            "oscillatory or indefinite problems: use solver='pardiso' or 'superlu'."
        )

    def _release(self) -> None:
        self.hierarchies = {}


def _by_rows(level: Pencil, shift: complex, transpose: bool) -> Matrix:
    return level.at(shift).T if transpose else level.at(shift).tocsr()


def _rows(matrix: Matrix) -> _Rows:
    """A CSR matrix as the kernels take it."""
    starts, indices = (np.asarray(part, "i4") for part in (matrix.indptr, matrix.indices))
    return starts.view("u4"), indices.view("u4"), matrix.data


def _local_order(pencil: Pencil) -> Array | slice:
    """A numbering in which neighbours are close, as the cache and the aggregates need."""
    columns = np.repeat(np.arange(pencil.n, dtype=pencil.indices.dtype), np.diff(pencil.indptr))
    scattered = abs(pencil.indices - columns).mean() > _SCATTERED * pencil.sparsity.separator
    return pencil.sparsity.order if scattered else slice(None)


def _with_mirror(A: Matrix) -> Matrix:
    """A + i Aᵀ in CSR form, which puts each entry beside the one that faces it."""
    return sp.csr_array(A) + 1j * A.T


def _symmetrising_row_scale(A: Matrix) -> Array:
    """Undo the rows' units if that brings A closer to symmetry, which Galerkin coarsening needs."""

    def asymmetry(own: Array, facing: Array) -> float:
        return float((abs(own - facing) / (own + facing)).sum())

    diagonal = A.diagonal()
    if not diagonal.all():
        return np.ones(len(diagonal))
    both, sizes = _with_mirror(A), abs(diagonal)
    own, facing = abs(both.data.real), abs(both.data.imag)
    as_given = asymmetry(own, facing)
    own /= np.repeat(sizes, np.diff(both.indptr))
    facing /= sizes[both.indices]
    return -1 / diagonal if asymmetry(own, facing) < as_given / 2 else -np.sign(diagonal)


def _prolongator_and_upwinding(A: Matrix, strength: float) -> tuple[Matrix | None, Matrix]:
    """The second is just enough diffusion that advection does not make the smoother diverge."""
    both = _with_mirror(A)
    even, pattern = (both.data.real + both.data.imag) / 2, (both.indices, both.indptr)
    added = np.maximum(abs(both.data.real - even) - abs(even), 0)
    del both
    extra = sp.csr_array((added, *pattern), A.shape)
    extra = extra - sp.diags_array(extra @ np.ones(A.shape[0]))
    del added
    return _prolongator(sp.csr_array((even, *pattern), A.shape) + extra, strength), extra


def _prolongator(S: Matrix, strength: float) -> Matrix | None:
    """Constants on the aggregates of a symmetric S, smoothed along its strong couplings.

    S is overwritten. There are no aggregates if nothing is strongly coupled.
    """
    from pyamg.aggregation import standard_aggregation

    ones, diagonal = np.ones(S.shape[0]), S.diagonal()
    sums, sizes = S @ ones, np.sqrt(abs(diagonal))
    S.data[abs(S.data) < np.repeat(strength * sizes, np.diff(S.indptr)) * sizes[S.indices]] = 0
    S.eliminate_zeros()
    graph = sp.csr_matrix((S.data, S.indices.astype("i4"), S.indptr.astype("i4")), S.shape)
    tentative = sp.csr_array(standard_aggregation(graph)[0], dtype=float)
    if not tentative.nnz:
        return None
    weak = sums - S @ ones  # goes to the diagonal, so that a constant stays smooth
    bounds = np.maximum(abs(S) @ ones + abs(diagonal + weak) - abs(diagonal), abs(diagonal))
    weights = _DAMPING * np.sign(diagonal) / np.where(diagonal, bounds, 1)
    S.data *= np.repeat(weights, np.diff(S.indptr))
    return sp.diags_array(1 - weights * weak).tocsr() @ tentative - S @ tentative


def _galerkin(R: Matrix, P: Matrix, part: Matrix) -> Matrix:
    """R part P for R = Pᵀ, by way of its transpose, so that no format is converted."""
    return (R @ part.T @ P).T
