"""Sparse LU by SuperLU, through SciPy."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from ....errors import InputError, SolverError
from ....model.arrays import Array, Matrix, inverse
from ...base import Analysis, Factor, Solver, itemsize, singular
from ...cost import Cost, PencilSummary, Workload
from ...ordering import Elimination, pivoting, superlu_order
from ...pencil import Pencil, equilibrate, evaluate

_ORDERINGS = ("auto", "MMD_AT_PLUS_A", "MMD_ATA", "COLAMD", "NATURAL")
# The fill is counted on A + Aᵀ if that has at most this many times the entries of A. More counts it
# for more pencils, and overestimates it further.
_NEARLY_SYMMETRIC = 1.1


@dataclass(frozen=True, kw_only=True)
class SuperLU(Solver):
    """SciPy's sparse LU, with one ordering for all shifts, under the name "superlu".

    It takes any pencil, and suits small models and those that need pivoting. It is part of SciPy
    (BSD licence), and so runs everywhere.

    Parameters
    ----------
    ordering : {"auto", "MMD_AT_PLUS_A", "MMD_ATA", "COLAMD", "NATURAL"}, default "auto"
        The `permc_spec` of `scipy.sparse.linalg.splu`. "auto" takes minimum degree on A + Aᵀ if the
        pivots are likely to stay on the diagonal. Otherwise it takes COLAMD, which allows for any
        row exchanges.
    pivot_threshold : float, optional
        A diagonal entry is the pivot if it is at least this fraction of the largest in its column.
        The default is 0.01 with "MMD_AT_PLUS_A", and 1 otherwise.

    Examples
    --------
    >>> from lqo_sparse.solvers import Pencil, SuperLU
    >>> SuperLU(ordering="COLAMD").analyze(Pencil([[-2.0]])).factor(-2).solve([8.0])
    array([-2.])
    """

    ordering: Literal["auto", "MMD_AT_PLUS_A", "MMD_ATA", "COLAMD", "NATURAL"] = "auto"
    pivot_threshold: float | None = None

    name = "superlu"
    summary = "sparse LU for any model"

    def __post_init__(self) -> None:
        if self.ordering not in _ORDERINGS:
            raise InputError(f"ordering must be one of {_ORDERINGS}, not {self.ordering!r}.")

    def analyze(self, pencil: Pencil) -> Analysis:
        return _Analysis(pencil, self)

    @classmethod
    def _estimate_time(cls, summary: PencilSummary, work: Workload) -> Cost:
        n, sparsity, kind = summary.n, summary.sparsity, summary.kind_clause
        return Cost(
            analysis=350 * summary.nnz,
            factor=600 * n + 0.45 * sparsity.flops,
            column=4 * sparsity.fill + 20 * n,
            reason=f"{kind}, {summary.fit_clause}, and nothing installed is faster on it",
        )

    @classmethod
    def _estimate_analysis_bytes(cls, pencil: Pencil) -> int:
        return 100 * pencil.nnz + 60 * pencil.n


class _Analysis(Analysis):
    def __init__(self, pencil: Pencil, solver: SuperLU) -> None:
        super().__init__(pencil)
        ordering: str = solver.ordering
        self.diagonals = np.array([abs(part.diagonal()) for part in pencil.coefficients])
        self.symmetric = pencil.symmetric and bool(self.diagonals[0].all())
        if ordering == "auto":
            ordering = "MMD_AT_PLUS_A" if pencil.has_strong_diagonal else "COLAMD"
        self.options = pivoting(ordering == "MMD_AT_PLUS_A", solver.pivot_threshold)
        pattern = pencil.with_values(np.ones(pencil.nnz, np.int8))
        self.order = superlu_order(pattern, ordering, ordering == "MMD_AT_PLUS_A")
        self.permuted = pencil.permuted(self.order)
        kept = self.permuted.values, self.permuted.indices, self.diagonals, self.order
        self.nbytes, self.entries = sum(array.nbytes for array in kept), 0
        graph = pattern + pattern.T
        if ordering == "MMD_AT_PLUS_A" and graph.nnz <= _NEARLY_SYMMETRIC * pencil.nnz:
            self.entries = 2 * (int(Elimination.of(graph, self.order).counts.sum()) + pencil.n)

    def _is_counted(self, shift: complex) -> bool:
        return bool(self.entries)

    def _work_bytes(self, shift: complex, size: int) -> int:
        # This is SuperLU's own factor, whose supernodes share indices, its panels and the matrix.
        return int(0.83 * size) + itemsize(shift) * (self.pencil.nnz + 10 * self.pencil.n)

    def factor_bytes(self, shift: complex) -> int:
        if item := self.entries and itemsize(shift):
            return self.entries * (item + 4) + (2 * item + 32) * self.pencil.n
        # Minimum degree falls behind nested dissection as the separators grow.
        excess = 1 + 4 * self.pencil.sparsity.separator**2 / self.pencil.n / 100
        return int(min(excess, 2.5) * super().factor_bytes(shift))

    def _factor(self, shift: complex) -> Factor:
        return _Factor(self, shift)


class _Factor(Factor):
    """L and U, copied out of SuperLU so that any thread may free them. See `kernels`."""

    def __init__(self, analysis: _Analysis, shift: complex) -> None:
        from ....resources.jit import unsigned
        from . import kernels

        super().__init__(analysis.pencil.n, shift)
        self.kernels, matrix = kernels, analysis.permuted.at(shift)
        # In these units, the largest entry in a column of a definite matrix is on the diagonal.
        sizes = np.sqrt(evaluate(analysis.diagonals, abs(shift)))[analysis.order]
        scale = equilibrate(matrix, sizes if analysis.symmetric else None)
        lu = splu(matrix, shift, permc_spec="NATURAL", **analysis.options)
        # Row i of L U is row rows[i] of the pencil times scale[i], and likewise for columns.
        pivots = inverse(lu.perm_r)
        self.rows, self.scale = analysis.order[pivots], scale[pivots]
        self.columns = analysis.order[inverse(lu.perm_c)]
        self.triangles = [
            (*unsigned(T), T.data, np.empty(self.n, self.dtype)) for T in (lu.L, lu.U)
        ]
        for triangle in self.triangles:
            kernels.take_diagonal(*triangle)
        # With every pivot on the diagonal, a symmetric matrix has as many negative eigenvalues.
        on_diagonal = not shift.imag and np.array_equal(self.rows, self.columns)
        if on_diagonal and analysis.symmetric:
            self.positives = int(np.count_nonzero(self.triangles[1][-1] >= 0))
        self.definite = self.positives == 0
        self.nbytes = sum(part.nbytes for parts in self.triangles for part in parts) + 24 * self.n

    def _solve(self, rhs: Array, transpose: bool, tolerance: float) -> Array:
        (L, U), x = self.triangles, np.empty_like(rhs)
        given, found = (self.columns, self.rows) if transpose else (self.rows, self.columns)
        sweep = self.kernels.substitute if transpose else self.kernels.eliminate
        for start in range(0, rhs.shape[1], 4):
            block = range(start, min(start + 4, rhs.shape[1]))
            y = np.zeros((self.n, 4 if len(block) == 3 else len(block)), self.dtype)
            for c, j in enumerate(block):
                np.multiply(rhs[:, j][given], 1 if transpose else self.scale, out=y[:, c])
            sweep(*(U if transpose else L), y, False)
            sweep(*(L if transpose else U), y, True)
            for c, j in enumerate(block):
                x[:, j][found] = y[:, c] * self.scale if transpose else y[:, c]
        return x

    def _release(self) -> None:
        self.triangles = []


def splu(matrix: Matrix, shift: complex, **options: Any) -> Any:
    """Call SciPy's `splu`, and turn its failures into this package's errors."""
    import scipy.sparse.linalg

    try:
        return scipy.sparse.linalg.splu(sp.csc_matrix(matrix), **options)
    except (RuntimeError, MemoryError, SystemError) as error:
        if "singular" in str(error):
            raise singular(shift) from None
        raise SolverError(
            f"SuperLU ran out of memory or of its 32-bit indices ({error}). "
            "Try solver='pardiso' or solver='amg'."
        ) from error
