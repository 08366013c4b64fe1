"""Adjoint weights, for states that are small in the model's units but on which the outputs depend.

A response x and an adjoint response z tell how much each state matters: |x_i z_i| is free of units.
An error of the relative size ε in a norm of the states can change the outputs by

    ε ‖x‖ ‖z‖ / Σ |x_i z_i|,

and that quotient is 1 once each state is weighted by √(z_i / x_i). It is the idea of the
dual-weighted residual (Becker and Rannacher, Acta Numerica 10, 2001).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..model.arrays import EPS, Array, dense, norm, times
from ..prepare.problem import Problem
from ..projection.operator import Operator
from ..solvers.pool import FactorPool

#: The relative residual for iterative solves that need only give the sizes of the states. A smaller
#: one would take more iterations.
ROUGH_SOLVE = 1e-3
# Residuals are also measured with adjoint weights if ‖x‖ ‖z‖ / Σ |x_i z_i| exceeds this value. A
# lower value costs basis columns.
_FOR_RESIDUALS = 30.0
# A small model is not solved by a dense Schur form if the same quotient exceeds this value. It can
# be far higher, since a Schur form has no errors but those of rounding.
_FOR_SCHUR_FORM = 1e5
_LEAST_RESPONSE = 1e-100  # A smaller response gives weights whose squares could overflow.


def adjoint_weights(x: Array, z: Array, limit: float) -> Array | None:
    """Return factors of at least 1 on a norm's weights, or None if none are needed.

    They are needed if ‖x‖ ‖z‖ / Σ |x_i z_i| exceeds the `limit`. x holds the sizes of the states in
    that norm, and z those of the adjoint states in the dual norm.
    """
    with np.errstate(all="ignore"):
        x, z = x / x.max(), z / z.max()
        if not 0 < limit * (overlap := x @ z) < norm(x) * norm(z):
            return None
        squares = np.where(x > 0, z / x * (x @ x / overlap), 1)
    return np.sqrt(np.clip(squares, 1, EPS**-4))


def output_gradient(problem: Problem, x: Array, each: bool = False) -> Array:
    """Return the gradient at the state x of a random linear combination of the outputs.

    With `each`, every output is first divided by its size, so that all count equally.
    """
    rng, C = np.random.default_rng(1), problem.C

    def mixture(sizes: Array) -> Array:
        signed = rng.choice([-1, 1], len(sizes)) * rng.uniform(0.5, 1, len(sizes))
        return np.divide(signed, sizes, out=0 * signed, where=sizes > 1e-200) if each else signed

    gradient = C.T @ mixture(abs(C) @ abs(x))
    for term in problem.terms:
        slope = term.apply(x)
        gradient += slope * mixture(abs(slope)[None] @ abs(x))
    return gradient


def with_adjoint_weights(
    operator: Operator, pool: FactorPool, rate: float, shift: float
) -> Operator:
    """Add a second norm for residuals, if the first would miss states that the outputs see."""

    def solve(rhs: Array, transpose: bool) -> Array:
        return operator.solve(pool, shift, rhs, ROUGH_SOLVE, transpose)

    return replace(operator, adjoint_weights=_from_moments(operator, solve, rate, _FOR_RESIDUALS))


def with_adjoint_scaling(operator: Operator, pool: FactorPool, shift: float) -> Operator:
    """Weight a transport model by √(z / x), if its units had to be guessed from its matrices.

    With a lumped mass, nothing in the matrices tells convection from a drift in units. But if P is
    an M-matrix, and x and z are its positive responses, diag(z) P diag(x) is diagonally dominant in
    rows and columns. So every projection in those weights is stable.
    """
    problem, mass = operator.problem, sp.csr_array(operator.P[-1])
    lumped = mass.count_nonzero() == np.count_nonzero(mass.diagonal()) == operator.size
    if not (problem.prepared.rebalanced and operator.degree == 1 and lumped):
        return operator
    x = operator.solve(pool, shift, abs(operator.B).sum(axis=1, keepdims=True), 0.0)[:, 0]
    gradient = abs(output_gradient(problem, x)) if x.min() > 0 else 0 * x
    if not gradient.any():  # A random response looks at the whole state.
        gradient = operator.weights**2 * x
    z = operator.solve(pool, shift, gradient[:, None], 0.0, transpose=True)[:, 0]
    sizes = x * operator.weights, z / operator.row_weights
    balanced = 0 not in operator.nonsymmetric and adjoint_weights(*sizes, _FOR_RESIDUALS) is None
    if balanced or not min(x.min(), z.min()) > _LEAST_RESPONSE:
        return operator
    weights = np.sqrt(operator.scales.mass * (z / z.max()) / (x / x.max()))
    return Operator.of(problem, weights=weights)


def is_too_graded_for_schur_form(operator: Operator, rate: float) -> bool:
    """Whether a small model's outputs depend on states so small that a Schur form loses them."""

    def solve(rhs: Array, transpose: bool) -> Array:
        return np.linalg.solve(dense(operator.P[0].T if transpose else operator.P[0]), rhs)

    return _from_moments(operator, solve, rate, _FOR_SCHUR_FORM) is not None


def _from_moments(
    operator: Operator, solve: Callable[[Array, bool], Array], rate: float, limit: float
) -> Array | None:
    """Compute adjoint weights from the first moment of the model and that of its adjoint.

    If those show that weights are needed, the second moments are used too.
    """
    mixture = np.random.default_rng(0).uniform(0.5, 1, (operator.B.shape[1], 1))
    x, state = solve(operator.B @ mixture, False), np.zeros(operator.problem.n)
    for a, place in enumerate(operator.places.states):
        # This scales it like the state after an impulse.
        state[place] = rate ** (a + 0.5) * x[:, 0]
    gradient = output_gradient(operator.problem, state)
    seen = sum(rate**a * gradient[place] for a, place in enumerate(operator.places.states))
    z = solve(np.reshape(seen, (-1, 1)), True)

    def weights(X: Array, Z: Array) -> Array | None:
        sizes = abs(X).max(axis=1) * operator.weights, abs(Z).max(axis=1) / operator.row_weights
        return adjoint_weights(*sizes, limit)

    if weights(x, z) is None:
        return None
    mass, scale = operator.P[-1], rate**operator.degree
    later, earlier = solve(scale * times(mass, x), False), solve(scale * times(mass.T, z), True)
    return weights(np.hstack([x, later]), np.hstack([z, earlier]))
