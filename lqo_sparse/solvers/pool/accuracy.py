"""The check of every solve by its backward error, and iterative refinement."""

import numpy as np

from ...errors import SolverError
from ...model.arrays import Array
from ..base import Factor, singular
from ..pencil import Pencil
from ..residual import ACCEPTED, exact_residual, measure, relative_change

# A solve is refined if its backward error is above this. Less costs more solves.
_REFINED = 1e-14
# Refinement stops after this many steps. More rescues poorer factors, at a solve for each step.
_MAX_REFINEMENTS = 8
# An iterative back end finds a correction to this residual. Less takes fewer and dearer steps.
_CORRECTION_TOLERANCE = 1e-4
# A solution that is off by this share means that the matrix is singular. More accepts solutions
# that refinement may not repair.
_MAX_CORRECTION = 0.1


def checked_solve(
    factor: Factor, pencil: Pencil, b: Array, transpose: bool, tolerance: float, name: str
) -> tuple[Array, float]:
    """Solve, refine if need be, and return the solution with its backward error.

    A column also passes if its relative residual is within `tolerance`. If one fails, this raises
    `SolverError`.
    """
    x = factor.solve(b, transpose, tolerance=tolerance)
    previous = np.inf
    for refinements in range(_MAX_REFINEMENTS + 1):
        found = measure(pencil, factor.shift, x, b, transpose)
        worst = found.backward[found.relative > tolerance].max(initial=0)
        if worst <= _REFINED or not worst < previous / 2 or refinements == _MAX_REFINEMENTS:
            break
        matrix = pencil.at(factor.shift)
        residual = b - (matrix.T if transpose else matrix) @ x
        x = x + factor.solve(residual, transpose, tolerance=_CORRECTION_TOLERANCE)
        del residual
        previous = worst
    if worst > ACCEPTED:
        raise SolverError(
            f"The solver {name} failed the residual check at σ = {factor.shift:.6g}: its backward "
            f"error is {worst:.1e} after refinement, and {ACCEPTED:.0e} is allowed. "
            "Try another solver, such as solver='superlu'."
        )
    if found.relative.max() > _MAX_CORRECTION:
        # With a small backward error, a large residual means that x is all rounding error. The
        # exception is a sharp resonance, where an extra-precise correction turns out to be small.
        step = factor.solve(exact_residual(pencil, factor.shift, x, b, transpose), transpose)
        if not (factor.shift.imag and relative_change(step, x) < _MAX_CORRECTION):
            raise singular(factor.shift)
    return x, float(found.backward.max())
