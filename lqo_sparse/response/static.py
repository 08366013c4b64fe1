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
from ..errors import SingularShiftError, SolverError
from ..krylov.surrogate import KrylovSurrogate
from ..model.arrays import EPS, Array, dense, norm, times
from ..model.quadratic import Multiply
from ..prepare.call import Call
from ..prepare.problem import Problem
from ..projection.operator import Operator
from ..solvers.residual import exact_times

Solve: TypeAlias = Callable[[Array], Array]

#: The relative accuracy of a state at rest that is only reported, and of one that a reduced model
#: must match. Finer ones take more solves.
REPORTED, MATCHED = 1e-6, 1e-12
_OUTPUTS = 1e-5  # The outputs of a reported state get about this relative accuracy.
# Refinement may stop at this accuracy if rounding prevents a better one. Beyond it, P(0) is taken
# for singular.
_USABLE = 1e-6
_REFINEMENTS = 10  # The most steps of iterative refinement. Each costs a solve for each input.
_GMRES_STEPS = 25  # With more steps, GMRES would cost more than the factor that it saves.
_ROUNDING = 1e3 * EPS  # A residual is rounding error below this fraction of its terms.


class Rest(NamedTuple):
    """The state at rest for each scaled input, with the algebraic states of a descriptor system."""

    x: Array | None  #: It is None if the model has no steady state, or if the solver has failed.
    accuracy: float = REPORTED
    failure: str = ""  #: The solver's message in that case.


def state_at_rest(call: Call, surrogate: KrylovSurrogate, accuracy: float = REPORTED) -> Rest:
    """Solve P(0) x = B. A solver's failure is raised only if the state is to be matched."""
    operator, problem = surrogate.operator, call.problem
    B, places = problem.free.B * problem.input_scale, operator.places
    state, forces = np.zeros(B.shape, order="F"), B[places.forces]
    for velocities in places.states[1:]:  # An input may act on the rows q' = v.
        state[velocities] = -np.delete(B, places.forces, axis=0)
        forces = forces - operator.P[1] @ state[velocities]
    try:
        with call.pool.stats.timing("steady state"):
            x = _solved(call, surrogate, forces, accuracy)
    except SolverError as error:
        if accuracy < REPORTED:
            raise
        return Rest(None, accuracy, str(error))
    if x is None:
        return Rest(None, accuracy)
    state[places.states[0]] = x
    return Rest(state, accuracy)


def product_for(operator: Operator, accuracy: float) -> Multiply:
    """Choose the plain or the extra-precise product, for a state at rest of this accuracy."""
    return exact_times if accuracy < REPORTED or operator.square[0].exact else times


def _solved(call: Call, surrogate: KrylovSurrogate, B: Array, accuracy: float) -> Array | None:
    """Return P(0)⁻¹B by the cheapest way that is accurate enough, or None if P(0) is singular."""
    operator, projection = surrogate.operator, surrogate.projection
    K, rows, rng = sp.csr_array(operator.P[0]), operator.row_weights, np.random.default_rng(0)
    # Every other norm has refused a model with a pole at zero already.
    may_be_singular = surrogate.norm.interval[0] > 0

    def has_null_vector(X: Array) -> bool:
        digits = call.problem.prepared.stiffness_digits
        return any(is_rigid(K, x, rows, LOOSE_NULL, digits) for x in X.T if x.any())

    # The inputs need not excite a null vector, but P(0) alone would then not determine the state.
    # So a random load is tried as well.
    loads = np.column_stack([projection.B, rng.standard_normal(projection.columns)])
    X = _on_basis(surrogate, loads)
    if may_be_singular and has_null_vector(X):
        return None
    needed = min(accuracy, _needed_for_outputs(call.problem, operator, X := X[:, :-1]))
    with suppress(SingularShiftError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        found = _without_a_factor(call, operator, B, X, needed) if needed > MATCHED else None
        if found is None:
            solve, load = _direct(call, operator), rng.standard_normal(len(B)) / rows
            if may_be_singular and has_null_vector(solve(load[:, None])):
                return None
            multiply = product_for(operator, accuracy)
            found = _refined(operator, solve, multiply, B, max(needed, MATCHED))
        if found is not None:
            return None if may_be_singular and has_null_vector(found) else found
    if may_be_singular:
        return None
    raise SolverError("The model is too ill-conditioned for its state at rest to be found.")


def _without_a_factor(
    call: Call, operator: Operator, B: Array, X: Array, accuracy: float
) -> Array | None:
    """Accept X, or improve it with the factor of another shift. Return None if neither will do."""
    K = operator.P[0]
    residual, force, terms = (
        np.linalg.norm(operator.row_weights[:, None] * forces, axis=0)
        for forces in (B - times(K, X), B, abs(K) @ abs(X))
    )
    if (residual <= accuracy * force + _ROUNDING * terms).all():
        return X
    held = [] if call.is_dense else call.pool.factored_shifts
    real = [-shift.real for shift in held if not shift.imag]
    if not real or not all(real):  # With the factor at zero, a direct solve is cheaper.
        return None
    solve = partial(operator.solve, call.pool, min(real, key=abs), tolerance=accuracy / 10)
    if (found := _by_gmres(operator, solve, B, X, accuracy)) is None:
        return None
    # The first X may have overstated an output, which then needs more digits than were sought.
    return found if _needed_for_outputs(call.problem, operator, found) > accuracy / 10 else None


def _needed_for_outputs(problem: Problem, operator: Operator, X: Array) -> float:
    """Return the accuracy of the state that its outputs need.

    An output needs more if it is far below what a random state of the same size would give it, as
    a distant sensor is.
    """
    weights, m = operator.weights[:, None], X.shape[1]
    both = np.zeros((problem.n, 2), order="F")
    mixed = X / _lengths(operator, X) @ np.random.default_rng(0).uniform(0.5, 1.5, (m, 1))
    noise = np.random.default_rng(0).standard_normal(weights.shape) / np.sqrt(len(X))
    both[operator.places.states[0]] = np.hstack([mixed, noise / weights])
    linear, quadratic = problem.observe(both)
    ours, typical = np.vstack([abs(linear), np.sqrt(abs(quadratic.diagonal(0, 1, 2)))]).T
    return _OUTPUTS * float((ours[typical > 0] / typical[typical > 0]).min(initial=np.inf))


def _on_basis(surrogate: KrylovSurrogate, B: Array) -> Array:
    """Return the Galerkin solution for these projected loads, or zeros if there is none."""
    projection = surrogate.projection
    own, x = surrogate.operator.proper_columns, np.zeros_like(B)
    with suppress(np.linalg.LinAlgError):
        x[own] = np.linalg.solve(projection.square[0][own, own], B[own])
    return projection.basis.lift(x)


def _direct(call: Call, operator: Operator) -> Solve:
    if not call.is_dense:
        return partial(operator.solve, call.pool, 0.0, tolerance=_USABLE / 100)
    rows, weights = operator.row_weights[:, None], operator.weights[:, None]
    inverse = np.linalg.inv(rows * dense(operator.P[0]) / weights.T)
    return lambda forces: inverse @ (rows * forces) / weights


def _refined(
    operator: Operator, solve: Solve, multiply: Multiply, B: Array, accuracy: float
) -> Array | None:
    """Solve by iterative refinement. Return None if that diverges."""
    X, previous = solve(B), np.inf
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
