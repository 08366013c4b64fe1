"""Krylov methods preconditioned by smoothed-aggregation multigrid, for models too large to factor.

PyAMG finds the aggregates. The rest is written here, because PyAMG's solver needs a new set-up for
every shift, and its solves take several times as long on 3-D diffusion and flow. `coarsening`
builds the levels once, `cycle` applies them at one shift, and `krylov` iterates.
"""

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
from .cycle import Cycle, Hierarchy
from .krylov import bicgstab, conjugate_gradients

# "auto" considers multigrid above this `Pencil.diagonal_weight`. Less risks divergence.
_MIN_AUTO_WEIGHT = 0.3
# It also needs this many unknowns, since fewer leave the hierarchy almost no levels.
_MIN_AUTO_STATES = 1000
# At most this many threads solve. Each holds its own vectors, and more would only wait for memory.
_MAX_THREADS = 4
# A pencil with fewer entries gets one thread, as several would spend their time passing the GIL.
_MIN_THREADED_ENTRIES = 30_000
# A thread holds this many vectors while it solves, each for one complex column or two real ones.
_VECTORS = 8
# A solve aims this many times below the caller's tolerance, which is checked in another norm. More
# costs iterations, and less costs refinements.
_SAFETY = 3
# The true residual may be this large after the iteration has converged, or has run out of steps.
# Larger values leave more to refinement, and report a failure later.
_MAX_DRIFT, _REFINABLE = 0.1, 1e-6


@dataclass(frozen=True, kw_only=True)
class AMG(Solver):
    """Conjugate gradients or BiCGStab with algebraic multigrid, under the name "amg".

    It suits 3-D diffusion and flow, and models that are too large to factor. It does not suit
    vibration or indefinite problems, on which it raises `SolverError` if it does not converge. It
    needs PyAMG (MIT licence), and runs wherever Numba (BSD licence) does.

    Parameters
    ----------
    tol : float, default 1e-12
        The relative residual at which a solve stops, unless the caller needs less accuracy.
    max_iter : int, default 300
        The most iterations in one solve. If the relative residual is then above both 1e-6 and the
        caller's tolerance, the solve raises `SolverError`.
    strength : float, default 0.02
        Couplings weaker than this do not aggregate. Raise it for anisotropic problems.

    Notes
    -----
    The preconditioner is one V-cycle of smoothed aggregation. A and E are coarsened once,
    separately, and are shifted on each level. The smoother is an incomplete factorisation.

    While a surrogate is built, each solve is held only to the residual that the surrogate needs,
    which loosens as it converges. Real columns are solved two at a time, on up to four threads. Any
    number of threads give the same digits.

    Examples
    --------
    >>> import lqo_sparse as lqo
    >>> system = lqo.gallery.heat(1000, dim=3)
    >>> result = lqo.reduce(system, 4, solver=lqo.solvers.AMG(max_iter=100))
    >>> result.stats.inner_iterations > 0
    True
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
        is_large = pencil.nnz > _MIN_THREADED_ENTRIES
        self.threads = min(allowed_threads(), _MAX_THREADS) if is_large else 1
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
        # Only the latest value of `transpose` is kept, since callers seldom alternate.
        self.hierarchies: dict[bool, Hierarchy] = {}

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
        """Solve for columns of norm 1 as one long vector, and return it with the iterations."""
        solver, b, x = self.analysis.solver, B.ravel(), np.zeros(B.size, B.dtype)
        symmetric = self.analysis.coarsening.symmetric
        definite = symmetric and self.dtype == float and self.shift.real <= 0
        cycle = Cycle(hierarchy, symmetric=definite, width=B.shape[1])
        method, cycles = (conjugate_gradients, 1) if definite else (bicgstab, 2)
        r, goal, done, converged = b.copy(), max(tolerance / _SAFETY, solver.tol), 0, False
        for square in islice(method(cycle, x, r), cycles * solver.max_iter):
            done += 1
            if not np.isfinite(square):
                raise self._failure("it diverged")
            if converged := square <= goal**2:
                break
        cycle.multiply(x, r, r)  # Near a pole, the updated residual drifts from the true one.
        r -= b
        allowed = _MAX_DRIFT if converged else max(_REFINABLE, tolerance)
        if not (residual := norm(r)) < allowed:
            raise self._failure(f"its relative residual stopped at {residual:.1e}")
        return x.reshape(B.shape), -(-done // cycles)

    def _failure(self, how: str) -> SolverError:
        shift = self.shift + 0  # The sum turns -0 into 0.
        return SolverError(
            f"amg did not converge at σ = {shift:.6g}: {how}. Multigrid does not suit "
            "oscillatory or indefinite problems: use solver='pardiso' or 'superlu'."
        )

    def _release(self) -> None:
        self.hierarchies = {}
