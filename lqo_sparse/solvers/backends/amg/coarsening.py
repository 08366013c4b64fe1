"""Smoothed aggregation (Vaněk, Mandel and Brezina, Computing 56, 1996), once for all shifts."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ....model.arrays import Array, Matrix
from ....resources.threads import parallel_map
from ...pencil import Pencil
from ...sparsity import with_transpose

#: A level this small is solved densely. More saves a level, for a dearer dense solve.
COARSEST = 300
# The weight of the prolongator's Jacobi step. It is above the usual 4/3, because row sums
# overestimate the spectral radius.
_DAMPING = 1.6
# The unknowns are renumbered if neighbours are this many separators apart on average. Less
# renumbers more models, for a copy of the pencil.
_SCATTERED = 2.0

Rows = tuple[Array, Array, Array]


class Coarsening:
    """The multigrid levels of a pencil. The first is renumbered by `order` and row-scaled."""

    def __init__(self, pencil: Pencil, strength: float, threads: int) -> None:
        self.order = _local_order(pencil)
        fine = pencil if isinstance(self.order, slice) else pencil.permuted(self.order)
        self.row_scale = _symmetrising_row_scale(fine.coefficients[0])
        if (self.row_scale != 1).any():
            scaled = fine.values * self.row_scale[fine.indices]
            fine = Pencil.polynomial([fine.with_values(values) for values in scaled])
        self.symmetric = fine.symmetric
        self.levels: list[Pencil] = []  #: The levels that are smoothed are upwinded.
        self.restrictors: list[Rows] = []
        #: Adding this to the first level undoes its upwinding.
        self.upwind_correction: Rows | None = None
        self._coarsen(fine, strength, threads)
        arrays = [self.row_scale, np.asarray(self.order), *(self.upwind_correction or ())]
        arrays += [array for R in self.restrictors for array in R]
        for level in self.levels:
            arrays += [] if level is pencil else [level.values, level.indices, level.indptr]
        self.nbytes = sum(array.nbytes for array in arrays)

    def _coarsen(self, level: Pencil, strength: float, threads: int) -> None:
        while level.n > COARSEST:
            A, *others = parts = level.coefficients
            P, extra = _prolongator_and_upwinding(A, strength)
            if extra.nnz and not self.levels:
                self.upwind_correction = rows(-extra)
            self.levels.append(Pencil.polynomial([A + extra, *others]) if extra.nnz else level)
            if P is None:  # Nothing is strongly coupled, so smoothing is enough.
                return
            self.restrictors.append(rows(R := P.T.tocsr()))
            level = Pencil.polynomial(parallel_map(partial(_galerkin, R, P), parts, threads))
        self.levels.append(level)


def rows(matrix: Matrix) -> Rows:
    """Return a CSR matrix in the form that the kernels take."""
    starts, indices = (np.asarray(part, "i4") for part in (matrix.indptr, matrix.indices))
    return starts.view("u4"), indices.view("u4"), matrix.data


def _local_order(pencil: Pencil) -> Array | slice:
    """Return a numbering in which neighbours are close, as the cache and the aggregates need."""
    columns = np.repeat(np.arange(pencil.n, dtype=pencil.indices.dtype), np.diff(pencil.indptr))
    scattered = abs(pencil.indices - columns).mean() > _SCATTERED * pencil.sparsity.separator
    return pencil.sparsity.order if scattered else slice(None)


def _symmetrising_row_scale(A: Matrix) -> Array:
    """Scale by the diagonal if that makes A more symmetric, which Galerkin coarsening needs."""

    def asymmetry(own: Array, transposed: Array) -> float:
        return float((abs(own - transposed) / (own + transposed)).sum())

    diagonal = A.diagonal()
    if not diagonal.all():
        return np.ones(len(diagonal))
    both, sizes = with_transpose(A), abs(diagonal)
    own, transposed = abs(both.data.real), abs(both.data.imag)
    as_given = asymmetry(own, transposed)
    own /= np.repeat(sizes, np.diff(both.indptr))
    transposed /= sizes[both.indices]
    return -1 / diagonal if asymmetry(own, transposed) < as_given / 2 else -np.sign(diagonal)


def _prolongator_and_upwinding(A: Matrix, strength: float) -> tuple[Matrix | None, Matrix]:
    """Return the prolongator, and the artificial diffusion that keeps the smoother stable."""
    both = with_transpose(A)
    even, pattern = (both.data.real + both.data.imag) / 2, (both.indices, both.indptr)
    added = np.maximum(abs(both.data.real - even) - abs(even), 0)
    del both
    extra = sp.csr_array((added, *pattern), A.shape)
    extra = extra - sp.diags_array(extra @ np.ones(A.shape[0]))
    del added
    return _prolongator(sp.csr_array((even, *pattern), A.shape) + extra, strength), extra


def _prolongator(S: Matrix, strength: float) -> Matrix | None:
    """Return constants on the aggregates of a symmetric S, smoothed along its strong couplings.

    S is overwritten. The result is None if nothing is strongly coupled.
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
    weak = sums - S @ ones  # Lumping it on the diagonal keeps a constant smooth.
    bounds = np.maximum(abs(S) @ ones + abs(diagonal + weak) - abs(diagonal), abs(diagonal))
    weights = _DAMPING * np.sign(diagonal) / np.where(diagonal, bounds, 1)
    S.data *= np.repeat(weights, np.diff(S.indptr))
    return sp.diags_array(1 - weights * weak).tocsr() @ tentative - S @ tentative


def _galerkin(R: Matrix, P: Matrix, part: Matrix) -> Matrix:
    """Return R part P for R = Pᵀ. It goes through the transpose, so that no format is converted."""
    return (R @ part.T @ P).T
