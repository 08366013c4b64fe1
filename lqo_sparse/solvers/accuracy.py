"""The residual check and refinement that every back end's answers go through."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Matrix
from ..errors import SolverError
from .base import Factor, singular
from .pencil import Pencil

REFINED = 1e-14  #: a backward error above this is refined
ACCEPTED = 1e-12  #: one that stays above this is a failure
_MAX_REFINEMENTS = 8


class Measured(NamedTuple):
    backward: Array  #: per column, ‖r‖ / (‖A‖ ‖x‖ + ‖b‖)
    relative: Array  #: per column, ‖r‖ / ‖b‖


class Residual:
    """Residuals of one matrix, in the maximum norm after scaling rows and columns to size 1."""

    def __init__(self, pencil: Pencil, shift: complex) -> None:
        from .kernels import sparse

        self.pencil, self.shift, self.kernels = pencil, shift, sparse
        self.sizes = np.full((2, pencil.n), np.finfo(float).tiny)
        sparse.line_sizes(*sparse.unpacked(pencil.at(shift)), *self.sizes)
        self._latest: tuple[Pencil, Matrix] | None = None

    def rows(self, transpose: bool) -> Matrix:
        """The matrix or its transpose, in CSR form. The one that was last used is kept."""
        pencil = self.pencil if transpose else self.pencil.transposed
        if self._latest is None or self._latest[0] is not pencil:
            self._latest = pencil, pencil.at(self.shift).T
        return self._latest[1]

    def measure(self, x: Array, b: Array, transpose: bool) -> Measured:
        matrix, (rows, columns) = self.rows(transpose), self.sizes[:: -1 if transpose else 1]
        x, b = (np.ascontiguousarray(part.T, np.result_type(x, matrix.dtype)) for part in (x, b))
        parts = self.kernels.unpacked(matrix.astype(x.dtype, copy=False))
        sizes = self.kernels.residual_sizes(parts, rows, columns, x, b)
        with np.errstate(all="ignore"):
            tiny = np.finfo(float).tiny
            errors = sizes[0] / (sizes[1] + sizes[2] + tiny), sizes[0] / (sizes[1] + tiny)
        return Measured(*(np.where(np.isfinite(e), e, np.inf) for e in errors))


def checked_solve(
    factor: Factor, check: Residual, b: Array, transpose: bool, tolerance: float, name: str
) -> tuple[Array, float]:
    """A solution that passes the check, refined if need be, and its backward error.

    A column also passes if its relative residual is within `tolerance`.
    """
    x = factor.solve(b, transpose, tolerance=tolerance)
    previous = np.inf
    for refinements in range(_MAX_REFINEMENTS + 1):
        found = check.measure(x, b, transpose)
        worst = found.backward[found.relative > tolerance].max(initial=0)
        if worst <= REFINED or not worst < previous / 2 or refinements == _MAX_REFINEMENTS:
            break
        x = x + factor.solve(b - check.rows(transpose) @ x, transpose, tolerance=1e-4)
        previous = worst
    if worst > ACCEPTED:
        raise SolverError(
            f"The solver {name} failed the residual check at σ = {factor.shift:.6g}: its backward "
            f"error is {worst:.1e} after refinement, and {ACCEPTED:.0e} is allowed. "
            "Try another solver, such as solver='superlu'."
        )
    if found.relative.max() > 0.1:
        # A small backward error with a large residual means that x is all rounding.
        raise singular(factor.shift)
    return x, float(found.backward.max())
