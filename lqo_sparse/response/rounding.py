"""Whether a response stands if the model's entries are nudged."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..errors import ConvergenceError, SolverError, warn_if
from ..model.arrays import EPS, Array, Matrix, frozen
from ..model.digits import Digits
from ..model.problem import Problem
from ..model.rounding import HEADROOM, SHORT_DIGITS, caveat, largest_change, nudge
from ..model.system import Derived

_ENLARGED = 64  # a nudge of its true size would often be rounded away again
_STILL = 1e-3  # of the largest output: a smaller one may be moved as much as one of this size


def output_sizes(y: Array) -> Array:
    """Over time. One that symmetry keeps still is all rounding, and has the others' size."""
    sizes = abs(y).max(axis=0)
    return np.maximum(sizes, _STILL * sizes.max())


def check_response(
    problem: Problem,
    gain: float,
    respond: Callable[[Problem], Array],
    found: Array,
    sizes: Array,
    allowed: float,
    rough: bool = False,
) -> None:
    """Warn if rounding may have moved what was `found` by more than that share of `sizes`.

    `gain` bounds how much it is amplified. Only above that is the response taken again. If it
    is `rough`, its own arithmetic may do more than the entries, which a true nudge stirs up.
    """
    digits = Digits.of(problem.structure.stiffness if problem.structure else problem.A)

    def change(trial: int, digits: Digits | None, times: int) -> float:
        try:
            moved = abs(respond(_nudged(problem, trial, digits, times)) - found)
        except (ConvergenceError, SolverError):
            return np.inf
        share = float((moved / np.where(sizes, sizes, np.inf)).max(initial=0))
        return share / times if share < 1 else share  # beyond that it is not in proportion

    checks = [(digits, 1, SHORT_DIGITS)] * bool(digits) + [(None, _ENLARGED, allowed)]
    checks += [(None, 1, allowed)] * rough
    for saved, times, most in checks:
        if HEADROOM * (saved.unit if saved else EPS) * gain > most:
            largest = largest_change(partial(change, digits=saved, times=times), most)
            if largest > most:
                return warn_if(caveat("the response", largest, saved))


def _nudged(problem: Problem, trial: int, digits: Digits | None, times: int) -> Problem:
    def moved(X: Matrix) -> Matrix:
        return frozen(sp.csr_array(X) + times * nudge(X, trial, digits))

    free, structure = problem.free, problem.structure
    if structure and not structure.written:
        stiffness, damping = moved(structure.stiffness), moved(structure.damping)
        A, E = structure._replace(stiffness=stiffness, damping=damping), None
    elif structure:  # its rows N q' = N v must stay as they are
        forces = np.zeros(problem.n)
        forces[structure.places.forces] = times
        A, E = sp.csr_array(free.A) + sp.diags_array(forces) @ nudge(free.A, trial, digits), free.E
    else:
        A, E = moved(free.A), free.E
    return Problem(Derived(A, free.B, free.C, free.M, E=E), x0=problem.x0, fixed=False)
