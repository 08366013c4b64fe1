"""A reduced model under the steady-state constraint, in the H2 norm.

Cr and Mr are eliminated, as in variable projection. By the envelope theorem, the gradient in Ar and
Br is then that of the Lagrangian. With g the multipliers' gradient in xr = −Ar⁻¹Br, it gains

    ∇Ar: −Ar⁻ᵀ g xrᵀ,      ∇Br: −Ar⁻ᵀ g.

The constraint also adds curvature, which is very large where the states at rest are nearly
dependent, as they are if one input is far weaker than another. `Curvature` puts it into the step.

A pole that is too slow multiplies the squared error by 1 + log²(slowest / |pole|).
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..dense.schur import compressed
from ..dense.state_space import StateSpace
from ..dense.steady_state import SteadyState
from ..model.arrays import Array, norm
from .cross_gramian import CrossGramian


class AtRest(NamedTuple):
    """A model with the best outputs that are exact at rest."""

    steady_state: SteadyState
    model: StateSpace
    x: Array  #: xr
    x_gradient: Array  #: g
    inputs: Array  #: The combinations of the inputs whose states at rest are orthonormal in H2.
    penalty_factor: float  #: The factor on the squared error for poles that are too slow.

    @classmethod
    def of(
        cls,
        steady_state: SteadyState,
        model: StateSpace,
        poles: Array,
        reach: Array,
        cross: CrossGramian,
    ) -> "AtRest":
        """`reach` is the Cholesky factor of the model's Gramian."""
        x = -np.linalg.solve(model.A, model.B)
        W = la.solve_triangular(reach, np.eye(model.order), lower=True, check_finite=False)
        outputs = steady_state.constrained(cross.CX @ W.T, W @ cross.XMX @ W.T, W @ x)
        M = W.T @ outputs.M @ W
        model = model._replace(C=outputs.C @ W, M=(M + M.swapaxes(1, 2)) / 2)
        x_gradient = -2 * W.T @ outputs.adjoint @ outputs.inputs.T
        factor = 1 + norm(steady_state.slowness(poles)) ** 2
        return cls(steady_state, model, x, x_gradient, outputs.inputs, factor)

    def gradient(self, free: StateSpace, squared_error: float | None) -> StateSpace:
        """Turn the gradient without the constraint into that of the objective under it."""
        dB = -np.linalg.solve(self.model.A.T, self.x_gradient)
        dA, dB = free.A + dB @ self.x.T, self.steady_state.admissible(free.B + dB)
        if squared_error is not None and self.penalty_factor > 1:
            poles, vectors = np.linalg.eig(self.model.A)
            slopes = -2 * self.steady_state.slowness(poles) / poles
            of_factor = (vectors * slopes @ np.linalg.inv(vectors)).real.T
            dA, dB = self.penalty_factor * dA + squared_error * of_factor, self.penalty_factor * dB
        return StateSpace(dA, dB, 0 * free.C, 0 * free.M)


class Curvature(NamedTuple):
    """The constraint's Gauss-Newton term 2 ‖Fᵀ δxr N‖², for a balanced model.

    Both it and the effect of a TSIA step on xr are Kronecker products, so Woodbury's formula adds
    it to that step at the cost of two small decompositions.
    """

    x: Array
    left: Array  #: −Ar⁻ᵀ F, in the axes that make the left factor diagonal
    right: Array  #: The axes of N.
    gains: Array

    @classmethod
    def of(cls, model: StateSpace, sigma: Array, inputs: Array) -> "Curvature":
        A, B, C, M = model
        x = -np.linalg.solve(A, B)
        left = -np.linalg.solve(A.T, compressed(np.hstack([C.T, *(2 * M @ (x @ inputs))])))
        _, responses, axes = np.linalg.svd(left / np.sqrt(sigma)[:, None], full_matrices=False)
        right, sizes, _ = np.linalg.svd(inputs, full_matrices=False)
        gains = 2 / (1 / sizes**2 + responses[:, None] ** 2)
        return cls(x, left @ axes.T, right, gains)

    def reaction(self, dA: Array, dB: Array) -> tuple[Array, Array]:
        """Return the gradients in Ar and Br whose own TSIA step corrects the step (dA, dB)."""
        moved = self.left.T @ (dA @ self.x + dB) @ self.right
        force = self.left @ (self.gains * moved) @ self.right.T
        return force @ self.x.T, force
