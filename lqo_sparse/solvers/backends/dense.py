"""Dense LU by LAPACK, for small models."""

from dataclasses import dataclass

import scipy.linalg as la

from ...errors import InputError
from ...model.arrays import Array, Matrix
from ..base import Analysis, Factor, Solver, itemsize, singular
from ..cost import Cost, PencilSummary, Workload
from ..pencil import Pencil, equilibrate

# "auto" considers pencils up to this size. More admits fuller models, at n² entries a factor.
_MAX_AUTO_STATES = 2000


@dataclass(frozen=True, kw_only=True)
class Dense(Solver):
    """LAPACK's LU with partial pivoting on a dense copy, under the name "dense".

    It suits small or nearly full matrices. It is part of SciPy (BSD licence), and so runs
    everywhere.

    Parameters
    ----------
    max_states : int, default 5000
        A larger pencil is refused with `InputError`, as each factor holds n² numbers.

    Examples
    --------
    >>> from lqo_sparse.solvers import Dense, Pencil
    >>> Dense().analyze(Pencil([[-2.0]])).factor(-2).solve([8.0])
    array([-2.])
    """

    max_states: int = 5000

    name = "dense"
    summary = "dense LU for small models"

    def analyze(self, pencil: Pencil) -> Analysis:
        if pencil.n > self.max_states:
            raise InputError(
                f"The dense solver takes up to {self.max_states:,} states, and this model has "
                f"{pencil.n:,}. Use a sparse one, such as solver='auto'."
            )
        return _Analysis(pencil)

    @classmethod
    def _estimate_time(cls, summary: PencilSummary, work: Workload) -> Cost | None:
        if (n := summary.n) > _MAX_AUTO_STATES:
            return None
        return Cost(
            analysis=0,
            factor=5 * n**2 + 0.03 * n**3,
            column=0.7 * n**2,
            reason="the pencil is small or nearly full",
        )

    @classmethod
    def _estimate_bytes(cls, summary: PencilSummary, itemsize: int) -> int:
        return itemsize * summary.n**2


class _Analysis(Analysis):
    def factor_bytes(self, shift: complex) -> int:
        return self.pencil.n**2 * itemsize(shift)

    def _is_counted(self, shift: complex) -> bool:
        return True

    def _factor(self, shift: complex) -> Factor:
        definite = False
        if not shift and self.pencil.symmetric:  # This spares the search for unstable poles.
            negative = (-self.pencil.at(0.0)).toarray("F")
            definite = not la.lapack.dpotrf(negative, overwrite_a=True)[1]
            del negative
        factor = _Factor(self.pencil.at(shift), shift)
        factor.definite = definite
        return factor


class _Factor(Factor):
    def __init__(self, sparse: Matrix, shift: complex) -> None:
        super().__init__(sparse.shape[0], shift)
        self.row_scale = equilibrate(sparse)[:, None]
        matrix = sparse.toarray(order="F")
        getrf, self.getrs = la.get_lapack_funcs(("getrf", "getrs"), (matrix,))
        self.lu, self.pivots, info = getrf(matrix, overwrite_a=True)
        if info:
            raise singular(shift)
        self.nbytes = self.lu.nbytes

    def _solve(self, rhs: Array, transpose: bool, tolerance: float) -> Array:
        pivots = self.pivots.copy()  # SciPy renumbers them in place during the call.
        if transpose:
            return self.getrs(self.lu, pivots, rhs, trans=1)[0] * self.row_scale
        return self.getrs(self.lu, pivots, rhs * self.row_scale)[0]

    def _release(self) -> None:
        self.lu = None
