"""Band LU with partial pivoting, for 1-D models, chains and slender meshes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpbtrf

from ....errors import InputError
from ....model.arrays import Array, inverse
from ...base import Analysis, Factor, Solver, itemsize, singular
from ...cost import Cost, PencilSummary, Workload
from ...pencil import Pencil, evaluate

# "auto" considers a band up to this width, with at least this many times as many rows. Looser
# limits admit more models, for which an unblocked band LU is slower than a sparse or a dense one.
_MAX_AUTO_WIDTH, _MIN_AUTO_ROWS_PER_WIDTH = 100, 10


@dataclass(frozen=True, kw_only=True)
class Banded(Solver):
    """Band LU with partial pivoting, under the name "banded".

    It suits 1-D models and chains in any numbering, since it reorders by reverse Cuthill-McKee if
    that narrows the band. It runs wherever Numba (BSD licence) does.

    Parameters
    ----------
    max_entries : int, default 200_000_000
        A pencil whose band would hold more entries is refused with `InputError`.

    Examples
    --------
    >>> from lqo_sparse.solvers import Banded, Pencil
    >>> Banded().analyze(Pencil([[-2.0, 1.0], [0.0, -2.0]])).factor(-2).solve([3.0, 4.0])
    array([-1., -1.])
    """

    max_entries: int = 2 * 10**8

    name = "banded"
    summary = "band LU for 1-D models and chains"
    requires = "numba"
    install = "pip install numba"

    def analyze(self, pencil: Pencil) -> Analysis:
        width = pencil.sparsity.band_width
        if pencil.n * width > self.max_entries:
            raise InputError(
                f"The band is {width:,} wide even after reordering, too wide for the banded "
                "solver. Use a sparse one, such as solver='auto'."
            )
        return _Analysis(pencil)

    @classmethod
    def _estimate_time(cls, summary: PencilSummary, work: Workload) -> Cost | None:
        n, sparsity, width = summary.n, summary.sparsity, summary.sparsity.band_width
        if width > min(_MAX_AUTO_WIDTH, n / _MIN_AUTO_ROWS_PER_WIDTH):
            return None
        return Cost(
            analysis=0,
            factor=n * (60 + 0.3 * width**2),
            column=n * (4 + 1.5 * width),
            reason=f"the pencil fits a band of width {sparsity.lower + sparsity.upper + 1}",
        )

    @classmethod
    def _estimate_bytes(cls, summary: PencilSummary, itemsize: int) -> int:
        return summary.n * summary.sparsity.band_width * (8 * summary.terms + itemsize)

    @classmethod
    def _estimate_analysis_bytes(cls, pencil: Pencil) -> int:
        return 8 * len(pencil.values) * pencil.n * pencil.sparsity.band_width + 28 * pencil.nnz


class _Analysis(Analysis):
    def __init__(self, pencil: Pencil) -> None:
        from . import kernels

        super().__init__(pencil)
        self.kernels, sparsity = kernels, pencil.sparsity
        self.lower, self.width = sparsity.lower, sparsity.band_width
        self.order = None if (np.diff(sparsity.order) == 1).all() else sparsity.order
        position = inverse(sparsity.order)
        rows, columns = position[pencil.indices], np.repeat(position, np.diff(pencil.indptr))
        self.bands = np.zeros((len(pencil.values), pencil.n, self.width))
        self.bands[:, rows, columns - rows + self.lower] = pencil.values
        self.nbytes = self.bands.nbytes

    def factor_bytes(self, shift: complex) -> int:
        return self.pencil.n * (self.width * itemsize(shift) + 4)

    def _is_counted(self, shift: complex) -> bool:
        return True

    def _factor(self, shift: complex) -> Factor:
        return _Factor(self, shift)


class _Factor(Factor):
    def __init__(self, analysis: _Analysis, shift: complex) -> None:
        super().__init__(analysis.pencil.n, shift)
        self.analysis, self.nbytes = analysis, analysis.factor_bytes(shift)
        if not shift and analysis.pencil.symmetric:  # This spares the search for unstable poles.
            upper = analysis.bands[0, :, analysis.lower : 2 * analysis.lower + 1]
            self.definite = not dpbtrf(-upper.T, lower=True, overwrite_ab=True)[1]
        self.band: Any = evaluate(analysis.bands, shift)
        self.pivots = np.empty(self.n, np.int32)
        if not analysis.kernels.factor(self.band, analysis.lower, self.pivots, np.empty(self.n)):
            raise singular(shift)
        self.tridiagonal = (analysis.lower, analysis.width) == (1, 4) and not self.pivots.any()

    def _solve(self, rhs: Array, transpose: bool, tolerance: float) -> Array:
        order, kernels = self.analysis.order, self.analysis.kernels
        x = rhs.T.copy() if order is None else rhs.T.take(order, axis=1)
        if self.tridiagonal:
            kernels.solve_tridiagonal(self.band, x, transpose)
        else:
            kernels.solve(self.band, self.analysis.lower, self.pivots, x, transpose)
        if order is not None:
            x[:, order] = x.copy()
        return x.T

    def _release(self) -> None:
        self.band = None
