"""The state at which the large model settles under each constant input:

    P(0) x = B.

A basis with the shift 0 already holds it. Otherwise it comes from GMRES (Saad and Schultz, SIAM J.
Sci. Stat. Comput. 7, 1986), with a factor that already exists as the preconditioner. P(0) is
factored only if that fails.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..equations.rigid_body import LOOSE_NULL, is_rigid
from ..errors import SingularShiftError
from ..krylov.surrogate import KrylovSurrogate
from ..model.arrays import EPS, Array, dense, norm, times
from ..model.quadratic import Multiply
from ..prepare.call import Call
from ..projection.operator import Operator
from ..solvers.residual import exact_times

Solve: TypeAlias = Callable[[Array], Array]

#: The relative accuracy of a state at rest that is only reported, and of one that a reduced model
#: must match. Finer ones take more solves.
REPORTED, MATCHED = 1e-6, 1e-12
# Refinement may stop at this accuracy if rounding prevents a better one. Beyond it, P(0) is taken
# for singular.
_USABLE = 1e-6
_REFINEMENTS = 10  # The most steps of iterative refinement. Each costs a solve for each input.
_GMRES_STEPS = 25  # With more steps, GMRES would cost more than the factor that it saves.
_ROUNDING = 1e3 * EPS  # A residual is rounding error below this fraction of its terms.


class Rest(NamedTuple):
    """A result of `state_at_rest`, kept so that it is not sought again."""

    x: Array | None
    accuracy: float = REPORTED


def state_at_rest(call: Call, surrogate: KrylovSurrogate, accuracy: float) -> Array | None:
    """Return the state at rest for each scaled input, or None if the model has none.

    It includes the algebraic states of a descriptor system.
    """
    operator, problem = surrogate.operator, call.problem
    B, state = (
        problem.free.B * problem.input_scale,
        np.zeros((problem.n, problem.system.m), order="F"),
    )
    forces = B[operator.places.forces]
    for velocities in operator.places.states[1:]:  # An input may act on the rows q' = v.
        state[velocities] = -np.delete(B, operator.places.forces, axis=0)
        forces = forces - operator.P[1] @ state[velocities]
    with call.pool.stats.timing("steady state"):
        x = _solved(call, surrogate, forces, accuracy)
    if x is None:
        return None
    state[operator.places.states[0]] = x
    return state


def product_for(operator: Operator, accuracy: float) -> Multiply:
    """Choose the plain or the extra-precise product, for a state at rest of this accuracy."""
    return exact_times if accuracy < REPORTED or operator.square[0].exact else times


def _solved(call: Call, surrogate: KrylovSurrogate, B: Array, accuracy: float) -> Array | None:
    operator = surrogate.operator
    K, rows = sp.csr_array(operator.P[0]), operator.row_weights
    # Every other norm has refused a model with a pole at zero already.
    may_be_singular = surrogate.norm.interval[0] > 0

    def is_unbounded(X: Array) -> bool:
        digits = call.problem.prepared.stiffness_digits
        return may_be_singular and any(
            is_rigid(K, x, rows, LOOSE_NULL, digits) for x in X.T if x.any()
        )

    def sizes(forces: Array) -> Array:
        return np.linalg.norm(rows[:, None] * forces, axis=0)

    if is_unbounded(X := _on_basis(surrogate)):
        return None
    allowed = accuracy * sizes(B) + _ROUNDING * sizes(abs(K) @ abs(X))
    if accuracy >= REPORTED and (sizes(B - times(K, X)) <= allowed).all():
        return X
    held = [] if call.is_dense else [-shift for shift in call.pool.factored_shifts]
    real = [shift.real for shift in held if not shift.imag]
    found = None
    with suppress(SingularShiftError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        if real and all(real) and accuracy >= REPORTED:
            nearby = partial(operator.solve, call.pool, min(real, key=abs), tolerance=accuracy / 10)
            found = _by_gmres(operator, nearby, B, X, accuracy)
        if found is None:
            found = _refined(operator, _direct(call, operator), B, accuracy)
    return None if found is None or is_unbounded(found) else found


def _on_basis(surrogate: KrylovSurrogate) -> Array:
    """Return the Galerkin solution on the surrogate's basis, or zeros if it has none."""
    projection = surrogate.projection
    own, x = slice(surrogate.operator.polynomial_columns, None), np.zeros_like(projection.B)
    with suppress(np.linalg.LinAlgError):
        x[own] = np.linalg.solve(projection.square[0][own, own], projection.B[own])
    return projection.basis.lift(x)


def _direct(call: Call, operator: Operator) -> Solve:
    if not call.is_dense:
        return partial(operator.solve, call.pool, 0.0, tolerance=_USABLE / 100)
    rows, weights = operator.row_weights[:, None], operator.weights[:, None]
    inverse = np.linalg.inv(rows * dense(operator.P[0]) / weights.T)
    return lambda forces: inverse @ (rows * forces) / weights


def _refined(operator: Operator, solve: Solve, B: Array, accuracy: float) -> Array | None:
    """Solve by iterative refinement. Return None if that diverges."""
    X, previous, multiply = solve(B), np.inf, product_for(operator, accuracy)
    for _ in range(_REFINEMENTS):
        step = solve(B - multiply(operator.P[0], X))
        X = X + step
        change = norm(operator.weights[:, None] * step / _lengths(operator, X))
        if not accuracy < change < previous / 2:
            break
        previous = change
    return X if change <= _USABLE else None


def _by_gmres(
    operator: Operator, solve: Solve, B: Array, X: Array, accuracy: float
) -> Array | None:
    """Improve X for all inputs at once, with a left preconditioner. Return None if that fails."""
    from scipy.sparse.linalg import LinearOperator, gmres

    # In these units, the preconditioned residual of each column is about its relative error.
    units = operator.weights[:, None] / _lengths(operator, solve(B))

    def preconditioned(z: Array) -> Array:
        return (units * solve(times(operator.P[0], z.reshape(B.shape) / units))).ravel()

    product = LinearOperator((B.size, B.size), preconditioned, dtype=float)
    residual = (units * solve(B - times(operator.P[0], X))).ravel()
    step, failed = gmres(product, residual, rtol=0, atol=accuracy, restart=_GMRES_STEPS, maxiter=1)
    return None if failed else X + step.reshape(B.shape) / units


def _lengths(operator: Operator, X: Array) -> Array:
    """Return the weighted length of each column, or 1 for a column of zeros."""
    lengths = np.linalg.norm(operator.weights[:, None] * X, axis=0)
    return np.where(lengths, lengths, 1)
