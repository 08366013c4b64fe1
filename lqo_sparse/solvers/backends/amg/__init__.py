"""A Krylov method with a smoothed-aggregation preconditioner, for models too large to factor."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from ....errors import SolverError
from ....model.arrays import Array, norm
from ....resources.threads import allowed_threads, parallel_map
from ...base import Analysis, Factor, Solver, itemsize
from ...cost import Cost, PencilSummary, Workload
from ...pencil import Pencil
from .coarsening import COARSEST, Coarsening
from .cycle import Cycle, Hierarchy, bicgstab, conjugate_gradients

# "auto" considers multigrid above this `Pencil.diagonal_weight`. Less risks divergence.
_MIN_AUTO_WEIGHT = 0.3
# It also needs this many unknowns, since fewer leave the hierarchy almost no levels.
_MIN_AUTO_STATES = 1000
_MAX_THREADS = 4  # each holds its own vectors, and more would only wait for memory
_THREADED = 30_000  # entries: with fewer, threads spend their time passing the GIL
_VECTORS = 8  # of a complex column or two real ones, that a thread holds while it solves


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

    @classmethod
    def _estimate_time(cls, summary: PencilSummary, work: Workload) -> Cost | None:
        if summary.terms != 2:
            return None
        if (pencil := summary.pencil) is None:
            suits = summary.strong_diagonal
        else:
            suits = pencil.n >= _MIN_AUTO_STATES and pencil.diagonal_weight > _MIN_AUTO_WEIGHT
        if not suits:
            return None
        return Cost(
            analysis=350 * summary.nnz,
            factor=25 * summary.nnz,
            column=14 * work.digits * summary.nnz,
            reason="factors would fill in as on a 3-D mesh, "
            "and the strong diagonal suits multigrid",
        )

    @classmethod
    def _estimate_bytes(cls, summary: PencilSummary, itemsize: int) -> int:
        return (80 + 2 * itemsize) * summary.nnz

    @classmethod
    def _estimate_analysis_bytes(cls, pencil: Pencil) -> int:
        return 115 * pencil.nnz


class _Analysis(Analysis):
    iterative = True

    def __init__(self, pencil: Pencil, solver: AMG) -> None:
        super().__init__(pencil)
        self.solver = solver
        self.threads = min(allowed_threads(), _MAX_THREADS) if pencil.nnz > _THREADED else 1
        self.coarsening = Coarsening(pencil, solver.strength, self.threads)
        coarse = sum(level.n for level in self.coarsening.levels[1:])
        # Each factor counts the vectors of one thread.
        self.vector_bytes = 16 * (_VECTORS * pencil.n + 3 * coarse)
        self.nbytes = self.coarsening.nbytes + (self.threads - 1) * self.vector_bytes

    def factor_bytes(self, shift: complex) -> int:
        item, last = itemsize(shift), self.coarsening.levels[-1]
        levels = sum((item + 4) * (level.nnz + level.n) for level in self.coarsening.levels)
        inverse = item * last.n**2 if last.n <= COARSEST else 0
        return levels + inverse + self.vector_bytes

    def _is_counted(self, shift: complex) -> bool:
        return True

    def _factor(self, shift: complex) -> Factor:
        return _Factor(self, shift)


class _Factor(Factor):
    def __init__(self, analysis: _Analysis, shift: complex) -> None:
        super().__init__(analysis.pencil.n, shift)
        self.analysis, self.nbytes = analysis, analysis.factor_bytes(shift)
        self.hierarchies: dict[bool, Hierarchy] = {}  # the latest direction's: callers seldom turn

    def _solve(self, rhs: Array, transpose: bool, tolerance: float) -> Array:
        coarsening = self.analysis.coarsening
        order, scale = coarsening.order, coarsening.row_scale
        if (hierarchy := self.hierarchies.get(transpose)) is None:
            self.hierarchies.clear()
            hierarchy = self.hierarchies[transpose] = Hierarchy(coarsening, self.shift, transpose)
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
        self.iterations += sum(parallel_map(solve_from, firsts, self.analysis.threads))
        return x

    def _iterate(self, hierarchy: Hierarchy, B: Array, tolerance: float) -> tuple[Array, int]:
        """The solution and its iterations, for columns of norm 1 that are taken as one vector."""
        solver, b, x = self.analysis.solver, B.ravel(), np.zeros(B.size, B.dtype)
        symmetric = self.analysis.coarsening.symmetric
        definite = symmetric and self.dtype == float and self.shift.real <= 0
        cycle = Cycle(hierarchy, symmetric=definite, width=B.shape[1])
        method, cycles = (conjugate_gradients, 1) if definite else (bicgstab, 2)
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
        shift = self.shift + 0  # which takes the sign off a zero
        return SolverError(
            f"amg did not converge at σ = {shift:.6g}: {how}. Multigrid does not suit "
            "oscillatory or indefinite problems: use solver='pardiso' or 'superlu'."
        )

    def _release(self) -> None:
        self.hierarchies = {}
