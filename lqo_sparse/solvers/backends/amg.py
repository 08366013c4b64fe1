"""A Krylov method with a smoothed-aggregation preconditioner, for models too large to factor."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ...errors import SolverError
from ...model.arrays import Array, Matrix, norm
from ..base import Analysis, Factor, Solver, itemsize
from ..pencil import Pencil

_COARSEST = 300
_MAX_DENSE = 2000


@dataclass(frozen=True, kw_only=True)
class AMG(Solver):
    """Conjugate gradients or BiCGStab, with one multigrid V-cycle as the preconditioner.

    PyAMG builds the prolongators once. A and E are coarsened apart and shifted on each level.
    It suits diffusion and advection, and not vibration.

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
        from pyamg import smoothed_aggregation_solver

        super().__init__(pencil)
        self.solver = solver
        self.row_scale = _symmetrising_row_scale(pencil.coefficients[0])
        parts = [sp.diags_array(self.row_scale) @ part for part in pencil.coefficients]
        self.fine = Pencil.polynomial(parts)
        upwind = _upwinded(parts[0])
        hierarchy = smoothed_aggregation_solver(
            _with_short_indices(-(upwind + upwind.T) / 2),
            strength=("symmetric", {"theta": solver.strength}),
            smooth=("jacobi", {"weighting": "local"}),  # the default draws random numbers
            improve_candidates=None,
            presmoother=None,
            postsmoother=None,
            max_coarse=_COARSEST,
        )
        self.prolongators = [sp.csr_array(level.P) for level in hierarchy.levels[:-1]]
        self.restrictors = [P.T.tocsr() for P in self.prolongators]
        self.levels = [Pencil.polynomial([upwind, *parts[1:]])]
        for R, P in zip(self.restrictors, self.prolongators, strict=True):
            parts = [R @ part @ P for part in parts]
            self.levels.append(Pencil.polynomial([_upwinded(parts[0]), *parts[1:]]))
        if self.prolongators and self.levels[-1].n <= _MAX_DENSE:
            self.levels[-1] = Pencil.polynomial(parts)  # solved directly, so it needs no help
        self.entries = sum(level.nnz for level in (self.fine, *self.levels))
        self.nbytes = 20 * self.entries + 24 * sum(P.nnz for P in self.prolongators)

    def factor_bytes(self, shift: complex) -> int:
        return self.entries * (itemsize(shift) + 4) + 14 * self.pencil.n * itemsize(shift)

    def _is_counted(self, shift: complex) -> bool:
        return True

    def _factor(self, shift: complex) -> Factor:
        return _Factor(self, shift)


class _Cycle:
    """The V-cycle for one shift and one direction."""

    def __init__(self, analysis: _Analysis, shift: complex, transpose: bool) -> None:
        from pyamg.amg_core import gauss_seidel

        def oriented(level: Pencil) -> Matrix:
            return level.at(shift).T if transpose else level.at(shift).tocsr()

        self.analysis, self.gauss_seidel = analysis, gauss_seidel
        self.matrix = oriented(analysis.fine)
        self.levels = [oriented(level) for level in analysis.levels]
        # Coarsening stalls where nothing is strongly coupled, and there smoothing is enough.
        coarsest = self.levels[-1]
        self.coarse = la.pinv(coarsest.toarray()) if coarsest.shape[0] <= _MAX_DENSE else None

    def __call__(self, b: Array, depth: int = 0) -> Array:
        last = depth == len(self.levels) - 1
        if last and self.coarse is not None:
            return self.coarse @ b
        K, x, n = self.levels[depth], np.zeros_like(b), len(b)
        self.gauss_seidel(K.indptr, K.indices, K.data, x, b, 0, n, 1)
        if not last:
            R, P = self.analysis.restrictors[depth], self.analysis.prolongators[depth]
            x += _real_times(P, self(_real_times(R, b - K @ x), depth + 1))
        self.gauss_seidel(K.indptr, K.indices, K.data, x, b, n - 1, -1, -1)
        return x


class _Factor(Factor):
    def __init__(self, analysis: _Analysis, shift: complex) -> None:
        super().__init__(analysis.pencil.n, shift)
        self.analysis, self.nbytes = analysis, analysis.factor_bytes(shift)
        self.cycles: dict[bool, _Cycle] = {}  # for the latest direction: callers seldom turn back

    def _solve(self, rhs: Array, transpose: bool, tolerance: float) -> Array:
        from scipy.sparse.linalg import LinearOperator, bicgstab, cg

        analysis, scale = self.analysis, self.analysis.row_scale
        if transpose not in self.cycles:
            self.cycles.clear()
            self.cycles[transpose] = _Cycle(analysis, self.shift, transpose)
        cycle = self.cycles[transpose]
        definite = self.dtype == float and self.shift.real <= 0 and analysis.fine.symmetric
        options: dict[str, Any] = {
            "rtol": max(tolerance / 3, analysis.solver.tol),
            "maxiter": analysis.solver.max_iter,
            "M": LinearOperator(cycle.matrix.shape, cycle, dtype=self.dtype),
            "callback": self._count,
        }
        x = np.zeros_like(rhs)
        for j, b in enumerate(rhs.T if transpose else rhs.T * scale):
            if size := norm(b):  # SciPy's tests for breakdown assume a norm near 1
                with np.errstate(all="ignore"):
                    y, info = (cg if definite else bicgstab)(cycle.matrix, b / size, **options)
                    if info < 0:  # a breakdown, as a point load causes, is cured by starting again
                        y, info = bicgstab(cycle.matrix, b / size, x0=y, **options)
                    residual = norm(cycle.matrix @ y - b / size)
                if not residual < (max(1e-6, tolerance) if info else 0.1):
                    raise self._failure(f"its relative residual stopped at {residual:.1e}")
                x[:, j] = size * y * (scale if transpose else 1)
        return x

    def _count(self, x: Array) -> None:
        self.iterations += 1
        if not np.isfinite(x[0]):
            raise self._failure("it diverged")

    def _failure(self, how: str) -> SolverError:
        return SolverError(
            f"amg did not converge at σ = {self.shift:.6g}: {how}. Multigrid does not suit "
            "oscillatory or indefinite problems: use solver='pardiso' or 'superlu'."
        )

    def _release(self) -> None:
        self.cycles = {}


def _real_times(matrix: Matrix, x: Array) -> Array:
    """matrix @ x without the complex copy of a real matrix that SciPy would make."""
    return (matrix @ x.view(float).reshape(len(x), -1)).ravel().view(x.dtype)


def _upwinded(A: Matrix) -> Matrix:
    """A with just enough diffusion that advection does not make Gauss-Seidel diverge."""
    extra = (abs(A - A.T) - abs(A + A.T)).maximum(0) / 2
    return A + extra - sp.diags_array(extra.sum(axis=1))


def _symmetrising_row_scale(A: Matrix) -> Array:
    """Undo the rows' units if that brings A closer to symmetry, which Galerkin coarsening needs."""

    def asymmetry(scale: Array) -> float:
        S = abs(sp.diags_array(scale) @ A)
        return float(abs(S - S.T).multiply((S + S.T).power(-1)).sum())

    diagonal = A.diagonal()
    if not diagonal.all():
        return np.ones(len(diagonal))
    signs, units = -np.sign(diagonal), -1 / diagonal
    return units if asymmetry(units) < asymmetry(signs) / 2 else signs


def _with_short_indices(matrix: Matrix) -> Matrix:
    matrix = sp.csr_matrix(matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype("i4"), matrix.indptr.astype("i4")
    return matrix
