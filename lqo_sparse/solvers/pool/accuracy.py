"""The residual check and refinement that every back end's answers go through."""

import numpy as np

from ...errors import SolverError
from ...model.arrays import Array
from ..base import Factor, singular
from ..pencil import Pencil
from ..residual import ACCEPTED, exact_residual, measure, relative_change

_REFINED = 1e-14  # a backward error above this is refined
_MAX_REFINEMENTS = 8
_LOST = 0.1  # a solution that is off by this share is beyond what refinement surely mends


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
        if worst <= _REFINED or not worst < previous / 2 or refinements == _MAX_REFINEMENTS:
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
    if found.relative.max() > _LOST:
        # With a small backward error, a large residual means that x is all rounding. Only at a
        # sharp resonance can it be sound, which its correction then shows.
        step = factor.solve(exact_residual(pencil, factor.shift, x, b, transpose), transpose)
        if not (factor.shift.imag and relative_change(step, x) < _LOST):
            raise singular(factor.shift)
    return x, float(found.backward.max())
