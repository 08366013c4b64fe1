"""The large model after the shift-and-invert transformation.

With S = (E − γA)⁻¹E and G = (E − γA)⁻¹γB, the model E x' = A x + B u is

    γ S x' = (S − I) x + G u.

A pole λ becomes the eigenvalue θ = 1 / (1 − γλ) of S. The fast decays gather next to zero, so
stiffness does not slow a Krylov method on S. See van den Eshof and Hochbruck, Preconditioning
Lanczos approximations to the matrix exponential, SIAM J. Sci. Comput. 27, 2006.
"""

from collections.abc import Callable
from math import factorial
from typing import NamedTuple

import numpy as np

from ...model.arrays import Array, combine
from ...prepare.call import Call
from ...solvers.refinement import refined_solve
from .error_norm import ErrorNorm
from .inputs import Piece, Steps

# Solves and projections on the finite modes are accurate to this share of `tol`. A smaller share
# takes more iterations.
_INNER_ACCURACY = 0.1
# Inputs that are proportional to this share of `tol` count as one. A smaller share keeps more
# signals, each of which widens the block.
_INPUT_ACCURACY = 0.01


class Equation(NamedTuple):
    """The initial value problem γ S x' = (S − I) x + G u, in the weighted states."""

    gamma: float
    S: Callable[[Array], Array]  #: It applies S to a block.
    purify: Callable[[Array], Array]  #: It projects a block on the finite modes.
    start: Array  #: Its columns are x(0) and G.
    steps: Steps
    #: The first n rows of a vector are the state times these weights. Any further rows hold the
    #: input's derivatives.
    weights: Array


class ShiftInvert:
    """Makes the `Equation` for a part of the simulation, with the input in one of two forms."""

    def __init__(self, call: Call, norm: ErrorNorm, tol: float) -> None:
        self._call, self._norm, self._tol = call, norm, tol
        self._gains: dict[tuple[float, int], Array] = {}

    def compressed(self, steps: Steps) -> tuple[Array, Steps]:
        return steps.compressed(_INPUT_ACCURACY * self._tol)

    def with_input_columns(
        self, gamma: float, x: Array, directions: Array, signals: Steps
    ) -> Equation:
        """Return the equation for any number of steps of u = directions · signals.

        G has a column for each signal, and each widens the blocks of the Krylov space.
        """
        problem, weights = self._call.problem, self._norm.weights[:, None]
        G = self._solve(gamma, combine(problem.B, gamma * directions))

        def S(X: Array) -> Array:
            return self._solve(gamma, problem.mass(X / weights))

        start = np.vstack([x * weights.T, G.T]).T
        return Equation(gamma, S, self._purified, start, signals, self._norm.weights)

    def augmented(self, gamma: float, x: Array, piece: Piece) -> Equation:
        """Return the equation for one piece, with u and its derivatives appended to the state.

        It has no input left, so a block is one vector however many inputs the model has.
        """
        problem, n, weights = self._call.problem, len(x), self._norm.weights[:, None]
        orders, gains = range(len(piece.coefficients)), self._input_gains(gamma)
        derivatives = piece.coefficients * [[factorial(j)] for j in orders] * gains
        # This is S for the system w' = N w that the derivatives solve.
        S_input = np.linalg.inv(
            np.eye(len(orders)) - gamma / piece.length * np.eye(len(orders), k=1)
        )

        def S(X: Array) -> Array:
            w = S_input @ X[n:].reshape(derivatives.shape)
            load = problem.mass(X[:n] / weights) + problem.B @ (gamma * w[0] / gains)[:, None]
            return np.vstack([self._solve(gamma, load), w.reshape(-1, 1)])

        def purify(X: Array) -> Array:
            self._purified(X[:n])
            return X

        start = np.append(x * weights.T, derivatives)[:, None]
        no_input = Steps(piece.length, np.ones(1), np.zeros((1, 1, 0)), np.ones(1, int))
        return Equation(gamma, S, purify, start, no_input, self._norm.weights)

    def _input_gains(self, gamma: float) -> Array:
        """Return the norms of the columns of G, which put the inputs in the units of the state."""
        key = gamma, self._norm.revision
        if key not in self._gains:
            G = self._weighted_solve(gamma, gamma * self._call.problem.B)
            lengths = np.linalg.norm(G, axis=0)
            self._gains[key] = np.where(lengths, lengths, 1)
        return self._gains[key]

    def _solve(self, gamma: float, rhs: Array) -> Array:
        """Return (E − γA)⁻¹ rhs in the weighted states, without the constraints' reactions."""
        X = self._weighted_solve(gamma, rhs) if rhs.size else rhs
        return self._purified(X) if self._call.problem.descriptor.reactions else X

    def _weighted_solve(self, gamma: float, rhs: Array) -> Array:
        tolerance, rate = _INNER_ACCURACY * self._tol, self._norm.rate
        X = refined_solve(self._call.pool, -1 / gamma, rhs / -gamma, False, tolerance, rate)
        return X * self._norm.weights[:, None]

    def _purified(self, X: Array) -> Array:
        """Project weighted states on the finite modes in place, as rounding makes them leave."""
        projector, weights = self._call.projector, self._norm.weights
        for x in X.T if projector.passes else ():
            x[:] = weights * projector.projected(x / weights, _INNER_ACCURACY * self._tol)
        return X
