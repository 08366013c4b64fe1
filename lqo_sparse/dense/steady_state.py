"""The constraint that a reduced model settles at the large model's outputs, for any constant input.

With the states at rest x = −A⁻¹B and xr = −Ar⁻¹Br, the constraint is

    Cr xr = C x,      xrᵀ Mr xr = xᵀ M x.

It is linear in Cr and Mr. In coordinates in which the reduced Gramian is I, the squared error grows
by the squared distance from the optimal Cr and Mr, so the best ones that meet the constraint are
an orthogonal projection. This is equality-constrained least squares (Golub and Van Loan, Matrix
Computations, 4th ed., 2013, section 6.2).
"""

from typing import NamedTuple

import numpy as np

from ..model.arrays import Array, norm


class ConstrainedOutputs(NamedTuple):
    """The best outputs that are exact at rest, in coordinates in which the Gramian is I."""

    C: Array
    M: Array
    cost: float  #: What the constraint adds to the squared error.
    inputs: Array  #: The combinations of the inputs whose reduced states at rest are orthonormal.
    states: Array  #: Those states.
    #: The Lagrange multipliers' part in the gradient: changing those states by δ changes the
    #: squared error by −2 ⟨adjoint, δ⟩.
    adjoint: Array


class SteadyState(NamedTuple):
    """The large model's outputs at rest."""

    inputs: Array  #: T, with a column for each independent combination of the inputs
    linear: Array  #: C x T
    quadratic: Array  #: Tᵀ xᵀ M x T, for each quadratic term
    #: The least modulus of a reduced pole. A pole near zero could set the steady state at almost no
    #: cost in the norm, but the model would then take for ever to reach it.
    slowest: float

    @property
    def rank(self) -> int:
        """The number of independent inputs."""
        return self.inputs.shape[1]

    def divided_by(self, size: float) -> "SteadyState":
        return self._replace(linear=self.linear / size, quadratic=self.quadratic / size)

    def admissible(self, B: Array) -> Array:
        """Remove from Br any combination of the inputs that does not move the large model."""
        if self.rank == B.shape[-1]:
            return B
        Q = np.linalg.qr(self.inputs)[0]
        return B @ Q @ Q.T

    def constrained(self, C: Array, M: Array, x: Array) -> ConstrainedOutputs:
        """Correct the optimal C and M of a model whose Gramian is I and whose xr is `x`.

        With fewer states than inputs, as a search may have on its way, the correction is a least
        squares fit.
        """
        U, sizes, Vt = np.linalg.svd(x @ self.inputs, full_matrices=False)
        # The polar factor varies smoothly with x, and the singular vectors alone do not.
        turn = Vt if len(x) >= self.rank else np.eye(len(x))
        U, mix = U @ turn, Vt.T / np.maximum(sizes, 1e-50 * sizes.max(initial=0) or 1e-50) @ turn
        dC, dM = self.linear @ mix - C @ U, mix.T @ self.quadratic @ mix - U.T @ M @ U
        C, M = C + dC @ U.T, M + U @ dM @ U.T
        adjoint = C.T @ dC + 2 * (M @ U @ dM).sum(axis=0)
        return ConstrainedOutputs(
            C, M, norm(dC) ** 2 + norm(dM) ** 2, self.inputs @ mix, U, adjoint
        )

    def slowness(self, poles: Array) -> Array:
        """Return log(slowest / |pole|) for the poles that are too slow, and zero for the others."""
        return np.maximum(np.log(self.slowest / abs(poles)), 0)
