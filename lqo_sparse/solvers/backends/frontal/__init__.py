"""A multifrontal method in Numba (Duff and Reid, ACM Trans. Math. Software 9, 1983).

`symbolic` finds the fronts once for a pattern, and `kernels` factors and solves with them.
"""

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
    from .symbolic import FrontGroup

# A factor is accepted below this backward error. Less sends more shifts to a companion, and more
# leaves more to refinement.
_MAX_TRIAL_ERROR = 1e-11


@dataclass(frozen=True)
class Frontal(Solver):
    """This package's own multifrontal LDLᵀ or LDU factorisation, under the name "frontal".

    It suits 2-D meshes, plates and solids, and any other pencil whose pivots can stay on the
    diagonal. It has no options, and runs wherever Numba (BSD licence) does.

    Notes
    -----
    It orders by nested dissection, or by minimum degree on a network with no small separators. It
    solves four real or two complex columns in one pass over the factor. Up to eight threads share a
    factorisation or a solve, but the fronts at the top of the tree have only one. Any number of
    threads give the same digits.

    It does not pivot. A factor that is not definite is tested by a solve. If that is not accurate,
    the shift goes to PARDISO if it is installed and accurate, and otherwise to SuperLU.
    `Stats.companion_factorizations` counts those shifts.

    This back end exists because the benchmark measures it to be faster than the libraries on most
    meshes, and because it needs no extra. It takes no new features that PARDISO, CHOLMOD or MUMPS
    already have, such as pivoting or factors on disk. Use those back ends instead.

    Examples
    --------
    >>> from lqo_sparse.solvers import Frontal, Pencil
    >>> Frontal().analyze(Pencil([[-2.0]])).factor(-2).solve([8.0])
    array([-2.])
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
            reason=f"{summary.kind_clause}, pivoting looks unnecessary, and {summary.fit_clause}",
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
        from .symbolic import SymbolicFactor, lower_triangle

        super().__init__(pencil, *[Pardiso()] * Pardiso.installed(), SuperLU())
        positions = _entry_positions(pencil)
        self.symbolic = SymbolicFactor.of(positions[0])
        triangles = [lower_triangle(triangle, self.symbolic.tree.order) for triangle in positions]
        self.pattern, self.positions = (
            triangles[0],
            np.array([triangle.data for triangle in triangles]),
        )
        kept = *self.symbolic.tree, self.positions, self.pattern.indices, self.pattern.indptr
        self.nbytes = sum(array.nbytes for array in kept)

    def factor_bytes(self, shift: complex) -> int:
        return itemsize(shift) * len(self.positions) * self.symbolic.entries

    def _is_counted(self, shift: complex) -> bool:
        return True

    def _work_bytes(self, shift: complex, size: int) -> int:
        *groups, last = (group.rows**2 for group in self.symbolic.groups)
        fronts = max(last, sum(sorted(groups)[-allowed_threads() :]))
        entries = len(self.positions) * (self.symbolic.stack + fronts) + self.positions.size
        return itemsize(shift) * (entries + self.pencil.nnz)

    def _factor(self, shift: complex) -> Factor:
        factor = _Factor(self, shift)
        if factor.definite or trial_error(self.pencil, factor) < _MAX_TRIAL_ERROR:
            return factor
        factor.close()
        return self.by_companion(shift)


def _entry_positions(pencil: Pencil) -> list[Matrix]:
    """Return a matrix for each triangle of the factor, all on one symmetric pattern.

    Its entries are positions in the pencil's values, counted from 1. A 0 means no entry.
    """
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
        self.kernels, self.symbolic, triangles = kernels, analysis.symbolic, len(analysis.positions)
        self.width = simd.ROW_BYTES // self.dtype.itemsize  # So many columns are solved together.
        entries = np.append(0, evaluate(analysis.pencil.values, shift))[analysis.positions]
        tree, pattern = self.symbolic.tree, unsigned(analysis.pattern)
        self.values: Array = np.empty((triangles, self.symbolic.entries), self.dtype)
        stack = np.empty((triangles, self.symbolic.stack), self.dtype)

        def factor(group: "FrontGroup") -> None:
            scratch = 3, max(kernels.PANEL * group.rows, kernels.STRIP**2)
            shapes = (triangles, group.rows**2), (triangles, kernels.PANEL, group.rows), scratch
            work = (np.empty(shape, self.dtype) for shape in shapes)
            kernels.factor_fronts(tree, *group[:2], pattern, entries, self.values, stack, *work)

        parallel_map(factor, self.symbolic.groups[:-1])
        factor(self.symbolic.groups[-1])
        self.nbytes = self.values.nbytes
        if triangles == 1 and not shift.imag:  # The pivots have the signs of the eigenvalues.
            pivots = self.values[0, self.symbolic.diagonal()]
            self.positives = self.n - int(np.count_nonzero((pivots < 0) & np.isfinite(pivots)))
        self.definite = self.positives == 0

    def _solve(self, rhs: Array, transpose: bool, tolerance: float) -> Array:
        tree, (*groups, last) = self.symbolic.tree, self.symbolic.groups
        L, U = (self.values[triangle] for triangle in ((-1, 0) if transpose else (0, -1)))
        b, top, width = rhs.T, tree.pivots[last.first], self.width
        b.flags.writeable = False  # One compiled kernel then serves any array.
        x: Array = np.zeros((-(-len(b) // width), self.n, width), self.dtype)
        found = np.empty_like(rhs).T

        def forward(group: "FrontGroup") -> Array:
            self.kernels.forward(tree, *group, L, b, x, shared := np.zeros_like(x[:, top:]))
            return shared

        def backward(group: "FrontGroup") -> None:
            self.kernels.backward(tree, *group, U, x, found)

        for shared in parallel_map(forward, groups):
            x[:, top:] += shared
        forward(last)
        backward(last)
        parallel_map(backward, groups)
        return found.T

    def _release(self) -> None:
        self.values = np.zeros(0)
