"""The residual check and refinement that every back end's answers go through."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import SolverError
from .base import Factor, singular
from .pencil import Pencil, evaluate

REFINED = 1e-14  #: a backward error above this is refined
ACCEPTED = 1e-12  #: one that stays above this is a failure
_MAX_REFINEMENTS = 8


class Measured(NamedTuple):
    backward: Array  #: per column, ‖r‖ / (‖A‖ ‖x‖ + ‖b‖)
    relative: Array  #: per column, ‖r‖ / ‖b‖


def measure(pencil: Pencil, shift: complex, x: Array, b: Array, transpose: bool) -> Measured:
    """The residual in the maximum norm, after scaling the rows and columns to size 1."""
    from .kernels.sparse import residual_sizes, unsigned

    rows, columns = pencil.line_sizes
    scales = evaluate(rows, abs(shift)), columns
    by_rows = pencil if transpose or pencil.symmetric else pencil.transposed
    x, b = (np.ascontiguousarray(part.T, x.dtype) for part in (x, b))
    parts = *unsigned(by_rows), by_rows.values
    error, source, solution = residual_sizes(parts, shift, scales[:: 1 - 2 * transpose], x, b)
    with np.errstate(all="ignore"):
        source += np.finfo(float).tiny
        ratios = error / (source + solution), error / source
    return Measured(*(np.where(np.isfinite(ratio), ratio, np.inf) for ratio in ratios))


def checked_solve(
    factor: Factor, pencil: Pencil, b: Array, transpose: bool, tolerance: float, name: str
) -> tuple[Array, float]:
    """A solution that passes the check, refined if need be, and its backward error.

    A column also passes if its relative residual is within `tolerance`.
    """
    x = factor.solve(b, transpose, tolerance=tolerance)
    previous = np.inf
    for refinements in range(_MAX_REFINEMENTS + 1):
        found = measure(pencil, factor.shift, x, b, transpose)
        worst = found.backward[found.relative > tolerance].max(initial=0)
        if worst <= REFINED or not worst < previous / 2 or refinements == _MAX_REFINEMENTS:
            break
        matrix = pencil.at(factor.shift)
        x = x + factor.solve(b - (matrix.T if transpose else matrix) @ x, transpose, tolerance=1e-4)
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
