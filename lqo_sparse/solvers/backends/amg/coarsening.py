"""The levels of a pencil by smoothed aggregation, which serve every shift."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ....model.arrays import Array, Matrix
from ....resources.threads import parallel_map
from ...pencil import Pencil
from ...sparsity import with_transpose

COARSEST = 300  #: unknowns: a dense solve with more costs more than another level
_DAMPING = 1.6  # of a prolongator's Jacobi step: above the usual 4/3, as row sums overrate a norm
_SCATTERED = 2.0  # neighbours that are this many separators apart on average repay renumbering

Rows = tuple[Array, Array, Array]


class Coarsening:
    """A pencil, renumbered by `order` and with its rows scaled, and ever coarser ones."""

    def __init__(self, pencil: Pencil, strength: float, threads: int) -> None:
        self.order = _local_order(pencil)
        fine = pencil if isinstance(self.order, slice) else pencil.permuted(self.order)
        self.row_scale = _symmetrising_row_scale(fine.coefficients[0])
        if (self.row_scale != 1).any():
            scaled = fine.values * self.row_scale[fine.indices]
            fine = Pencil.polynomial([fine.with_values(values) for values in scaled])
        self.symmetric = fine.symmetric
        self.levels: list[Pencil] = []  #: those that are smoothed are upwinded
        self.restrictors: list[Rows] = []
        self.downwind: Rows | None = None  #: what turns the first level back into the pencil
        self._coarsen(fine, strength, threads)
        held = [self.row_scale, np.asarray(self.order), *(self.downwind or ())]
        held += [array for R in self.restrictors for array in R]
        for level in self.levels:
            held += [] if level is pencil else [level.values, level.indices, level.indptr]
        self.nbytes = sum(array.nbytes for array in held)

    def _coarsen(self, level: Pencil, strength: float, threads: int) -> None:
        while level.n > COARSEST:
            A, *others = parts = level.coefficients
            P, extra = _prolongator_and_upwinding(A, strength)
            if extra.nnz and not self.levels:
                self.downwind = rows(-extra)
            self.levels.append(Pencil.polynomial([A + extra, *others]) if extra.nnz else level)
            if P is None:  # nothing is strongly coupled, so smoothing is enough
                return
            self.restrictors.append(rows(R := P.T.tocsr()))
            level = Pencil.polynomial(parallel_map(partial(_galerkin, R, P), parts, threads))
        self.levels.append(level)


def rows(matrix: Matrix) -> Rows:
    """A CSR matrix as the kernels take it."""
    starts, indices = (np.asarray(part, "i4") for part in (matrix.indptr, matrix.indices))
    return starts.view("u4"), indices.view("u4"), matrix.data


def _local_order(pencil: Pencil) -> Array | slice:
    """A numbering in which neighbours are close, as the cache and the aggregates need."""
    columns = np.repeat(np.arange(pencil.n, dtype=pencil.indices.dtype), np.diff(pencil.indptr))
    scattered = abs(pencil.indices - columns).mean() > _SCATTERED * pencil.sparsity.separator
    return pencil.sparsity.order if scattered else slice(None)


def _symmetrising_row_scale(A: Matrix) -> Array:
    """Undo the rows' units if that brings A closer to symmetry, which Galerkin coarsening needs."""

    def asymmetry(own: Array, facing: Array) -> float:
        return float((abs(own - facing) / (own + facing)).sum())

    diagonal = A.diagonal()
    if not diagonal.all():
        return np.ones(len(diagonal))
    both, sizes = with_transpose(A), abs(diagonal)
    own, facing = abs(both.data.real), abs(both.data.imag)
    as_given = asymmetry(own, facing)
    own /= np.repeat(sizes, np.diff(both.indptr))
    facing /= sizes[both.indices]
    return -1 / diagonal if asymmetry(own, facing) < as_given / 2 else -np.sign(diagonal)


def _prolongator_and_upwinding(A: Matrix, strength: float) -> tuple[Matrix | None, Matrix]:
    """The second is just enough diffusion that advection does not make the smoother diverge."""
    both = with_transpose(A)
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
