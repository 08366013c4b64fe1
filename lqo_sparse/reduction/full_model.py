"""The fallback of `reduce` where no surrogate fits: the two-sided iteration on the large model.

Its Sylvester equations need no low-rank Gramian, but they need a factorisation for each pole at
each step. It starts from the best model that the unfinished surrogate gives.
"""

from typing import Any

from ..h2.cross_gramian import SparseReference
from ..krylov.greedy import RationalKrylov
from ..model.system import is_viscous
from ..norms.base import Norm
from ..prepare.problem import Problem
from .families.state_space.family import StateSpaceFamily
from .goal import Goal
from .iteration import safeguarded
from .result import Reduction
from .run import Run
from .starts import padded


def can_descend_on_full_model(problem: Problem, norm: Norm[Any]) -> bool:
    """Whether the Sylvester equations apply: they need the H2 norm and a sparse matrix A."""
    return norm.is_h2 and is_viscous(problem.system)


def descended_on_full_model(goal: Goal, greedy: RationalKrylov, run: Run) -> Reduction:
    surrogate = greedy.current
    assert surrogate is not None
    run.notes.append(
        f"The surrogate did not fit, at {surrogate.projection.columns} columns, so the iteration "
        "went on with the full model."
    )
    family = StateSpaceFamily(surrogate, goal, greedy)
    run.family = family
    if run.winner:
        start = run.best.model if run.best else run.winner.point.model
    elif run.saved_model is not None:
        start = run.saved_model
    elif family.highest_order < goal.order and goal.max_error is None:
        start = padded(family.hankel.balancing, goal.order)
    else:
        start = run.search(family).point.model
    best = run.follow(
        safeguarded(SparseReference(run.call, goal.steady_state), start, accelerate=True)
    )
    errors = surrogate.errors_of(best.model) if best.point else None
    if errors is None or not surrogate.certifies(errors[0]):
        run.notes.append("Its error cannot be certified.")
        errors = None
    known = run.error_fields(family, best.model.order, errors)
    run.measured_on(surrogate, best.model if best.point else None)
    if errors:
        run.assess(surrogate, best.model, best.model.order, errors[0])
    return run.result_on_full_model(**known)
