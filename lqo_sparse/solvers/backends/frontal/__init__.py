"""A multifrontal method (Duff and Reid, ACM Trans. Math. Software 9, 1983) in Numba."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from ....model.arrays import Array, Matrix
from ....resources.limits import worker_count
from ....resources.threads import allowed_threads, parallel_map
from ...base import Analysis, Factor, Solver, itemsize
from ...cost import Cost, PencilSummary, Workload
from ...pencil import Pencil, evaluate
from ...residual import trial_error
from ...sparsity import with_transpose
from ..companion import WithCompanions
from ..pardiso import Pardiso
from ..superlu import SuperLU

if TYPE_CHECKING:
    from .plan import Lane

_SOUND = 1e-11  # the backward error of a trial: a lower one sends more shifts to the companion


@dataclass(frozen=True)
class Frontal(Solver):
    """Sparse LDLᵀ or LDU on dense fronts, which factors and solves in several threads.

    Its pivots stay on the diagonal. A shift for which that is not accurate goes to PARDISO, if
    that is installed and is accurate, and else to SuperLU.
    """

    name = "frontal"
    summary = "fast sparse LU and Cholesky for meshes"
    requires = "numba"
    install = "pip install numba"

    def analyze(self, pencil: Pencil) -> Analysis:
        return _Analysis(pencil)

    @classmethod
    def _estimate_time(cls, summary: PencilSummary, work: Workload) -> Cost | None:
        if not summary.strong_diagonal:
            return None
        n, sparsity = summary.n, summary.sparsity
        # A third of the operations are in the top fronts, which have one thread.
        arithmetic = 0.02 * sparsity.flops * (1 + 2 / worker_count(None))
        return Cost(
            analysis=1e6 + 400 * n + 50 * summary.nnz,
            factor=summary.triangles / 2 * (700 * n + arithmetic),
            column=0.5 * sparsity.fill + 25 * n + 5e5,
            reason=f"{summary.kind_clause}, its diagonal is strong, and {summary.fit_clause}",
        )

    @classmethod
    def _estimate_bytes(cls, summary: PencilSummary, itemsize: int) -> int:
        factor = summary.triangles * 1.8 * itemsize * summary.sparsity.fill
        return int(factor + (10 + 2 * itemsize) * summary.nnz)

    @classmethod
    def _estimate_analysis_bytes(cls, pencil: Pencil) -> int:
        return 50 * pencil.nnz + 130 * pencil.n


class _Analysis(WithCompanions):
    def __init__(self, pencil: Pencil) -> None:
        from .plan import Plan, lower_triangle

        super().__init__(pencil, *[Pardiso()] * Pardiso.installed(), SuperLU())
        places = _places(pencil)
        self.plan = Plan.of(places[0])
        sides = [lower_triangle(side, self.plan.tree.order) for side in places]
        self.pattern, self.places = sides[0], np.array([side.data for side in sides])
        kept = *self.plan.tree, self.places, self.pattern.indices, self.pattern.indptr
        self.nbytes = sum(array.nbytes for array in kept)

    def factor_bytes(self, shift: complex) -> int:
        return itemsize(shift) * len(self.places) * self.plan.entries

    def _is_counted(self, shift: complex) -> bool:
        return True

    def _work_bytes(self, shift: complex, size: int) -> int:
        *lanes, last = (lane.rows**2 for lane in self.plan.lanes)
        fronts = max(last, sum(sorted(lanes)[-allowed_threads() :]))
        entries = len(self.places) * (self.plan.stack + fronts) + self.places.size
        return itemsize(shift) * (entries + self.pencil.nnz)

    def _factor(self, shift: complex) -> Factor:
        factor = _Factor(self, shift)
        if factor.definite or trial_error(self.pencil, factor) < _SOUND:
            return factor
        factor.close()
        return self.by_companion(shift)


def _places(pencil: Pencil) -> list[Matrix]:
    """For each side, where its entries are among the pencil's, from 1, on one symmetric pattern."""
    index = pencil.indices.dtype
    lower = pencil.with_values(np.arange(1, pencil.nnz + 1, dtype=index)).T
    upper = lower.T.tocsr()
    if not np.array_equal(lower.indices, upper.indices):
        both = with_transpose(lower)
        lower, upper = (
            sp.csr_array((part.astype(index), both.indices, both.indptr), both.shape)
            for part in (both.data.real, both.data.imag)
        )
    return [lower] if pencil.symmetric else [lower, upper]


class _Factor(Factor):
    def __init__(self, analysis: _Analysis, shift: complex) -> None:
        from ....resources.jit import simd, unsigned
        from . import kernels

        super().__init__(analysis.pencil.n, shift)
        self.kernels, self.plan, sides = kernels, analysis.plan, len(analysis.places)
        self.width = simd.ROW_BYTES // self.dtype.itemsize  # columns that go together
        entries = np.append(0, evaluate(analysis.pencil.values, shift))[analysis.places]
        tree, pattern = self.plan.tree, unsigned(analysis.pattern)
        self.values: Array = np.empty((sides, self.plan.entries), self.dtype)
        stack = np.empty((sides, self.plan.stack), self.dtype)

        def factor(lane: "Lane") -> None:
            scratch = 3, max(kernels.PANEL * lane.rows, kernels.STRIP**2)
            shapes = (sides, lane.rows**2), (sides, kernels.PANEL, lane.rows), scratch
            work = (np.empty(shape, self.dtype) for shape in shapes)
            kernels.factor_fronts(tree, *lane[:2], pattern, entries, self.values, stack, *work)

        parallel_map(factor, self.plan.lanes[:-1])
        factor(self.plan.lanes[-1])
        self.nbytes = self.values.nbytes
        if sides == 1 and not shift.imag:  # it has as many negative eigenvalues as pivots
            pivots = self.values[0, self.plan.diagonal()]
            self.positives = self.n - int(np.count_nonzero((pivots < 0) & np.isfinite(pivots)))
        self.definite = self.positives == 0

    def _solve(self, rhs: Array, transpose: bool, tolerance: float) -> Array:
        tree, (*lanes, last) = self.plan.tree, self.plan.lanes
        L, U = (self.values[side] for side in ((-1, 0) if transpose else (0, -1)))
        b, top, width = rhs.T, tree.pivots[last.first], self.width
        b.flags.writeable = False  # so that one compiled kernel serves any array
        x: Array = np.zeros((-(-len(b) // width), self.n, width), self.dtype)
        found = np.empty_like(rhs).T

        def forward(lane: "Lane") -> Array:
            self.kernels.forward(tree, *lane, L, b, x, shared := np.zeros_like(x[:, top:]))
            return shared

        def backward(lane: "Lane") -> None:
            self.kernels.backward(tree, *lane, U, x, found)

        for shared in parallel_map(forward, lanes):
            x[:, top:] += shared
        forward(last)
        backward(last)
        parallel_map(backward, lanes)
        return found.T

    def _release(self) -> None:
        self.values = np.zeros(0)
