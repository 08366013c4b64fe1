"""A model that is small enough to be its own surrogate: the projection on a square V.

It then needs no sparse factorisation, and has no error but that of rounding.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ..accuracy.adjoint_weights import is_too_graded_for_schur_form
from ..accuracy.small_outputs import outputs_cancel
from ..equations.instability import unstable, unstable_pole
from ..model.arrays import Array
from ..norms.base import Norm
from ..norms.h2 import in_h2
from ..prepare.call import Call
from ..projection.basis import Basis
from ..projection.galerkin import Projection
from ..projection.operator import Operator
from .error_estimate import with_error_estimate
from .limits import dense_bytes
from .stability_checks import RitzValueCheck, slowest_rate
from .surrogate import KrylovSurrogate

SMALL_REASON = "The model is small enough for one Schur form."
# A symmetric model whose condition number exceeds this is projected a second time, on the
# eigenvectors of its stiffness. That costs an eigendecomposition, and keeps the slow modes
# accurate.
_STIFF = 1e6


def on_complete_basis(call: Call, norm: Norm[Any]) -> KrylovSurrogate | None:
    """Return the model as its own surrogate.

    Return None if the model is too large for that, or if its outputs are so small that the rounding
    errors of a Schur form would hide them.
    """
    problem, stats, (low, high) = call.problem, call.pool.stats, norm.interval
    if not call.is_dense or 2 * dense_bytes(problem, problem.n) > call.pool.memory:
        return None
    if not stats.solver:
        stats.solver, stats.reason = "dense", SMALL_REASON
    with stats.timing("factor"):
        projection, rate = _projection(call, low)
    stats.factorizations, stats.solves = stats.factorizations + 1, stats.solves + 1
    with stats.timing("solve"):
        gramian = norm.gramian(projection, rate := min(rate, high or np.inf))
    with stats.timing("realisation"):
        surrogate = with_error_estimate(gramian, rate, None)
    if not norm.is_h2:
        RitzValueCheck(call).check(surrogate, None)
        return surrogate

    _, _, poles, pole_errors, *_ = in_h2(gramian).realisation
    if (pole := unstable_pole(poles, pole_errors)) is not None:
        raise unstable(call, pole, poles)
    with _singular_as_pole_at_zero(call):
        if outputs_cancel(in_h2(gramian)) or is_too_graded_for_schur_form(
            projection.operator, rate
        ):
            return None
    return replace(surrogate, error_estimate=0.0)


def _projection(call: Call, lowest: float) -> tuple[Projection, float]:
    """Return the projection on a square V, and the slowest rate that matters.

    That rate is the `lowest` frequency of the norm or, if that is zero, the size of the model's
    slowest pole.
    """
    operator = Operator.of(call.problem, complete=True)
    projection = Projection.empty(operator).extended(Basis.complete(operator.weights))
    K, E, weights = projection.square[0], projection.square[operator.degree], operator.weights

    def step(x: Array) -> Array:
        return np.linalg.solve(K, E @ (weights[:, None] * x)) / weights[:, None]

    with _singular_as_pole_at_zero(call):
        rate = lowest or slowest_rate(call, operator, step)
    stiff = operator.scales.fastest > _STIFF * rate**operator.degree
    if stiff and 0 not in operator.nonsymmetric:
        # In its own eigenvectors, the stiffness holds even the small energies to full precision.
        eigenvectors = Basis.complete(weights, np.linalg.eigh(K)[1])
        projection = Projection.empty(operator.with_exact_products()).extended(eigenvectors)
    return projection, rate


@contextmanager
def _singular_as_pole_at_zero(call: Call) -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError:
        raise unstable(call, 0) from None
