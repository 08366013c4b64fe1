"""A stable realisation of the projected model in input-normal form, A + Aᵀ + B Bᵀ = 0.

Its Gramian is I, and A is in real Schur form. It comes from Hammarling's method (IMA J. Numer.
Anal. 2, 1982), after any unstable poles have been mirrored in the imaginary axis.

Slow poles decide the norm, and a Schur form of A itself would give them the rounding error of the
fastest. So the Schur form is that of (A − σE)⁻¹E, for a σ near the slow end.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrexc

from ..dense.schur import POLE_ROUNDING, Schur, input_normal_form
from ..dense.state_space import StateSpace
from ..model.arrays import EPS, Array
from ..projection.galerkin import Projection
from ..projection.linearisation import Linearisation, singular_projection

# The shift σ is at most this many times the slowest rate. A larger σ resolves the fast poles
# better, and costs the slow poles digits.
_MAX_OFFSET = 1e3


class SchurModel(NamedTuple):
    """The projected model x' = T x + F u, with T in real Schur form.

    Unlike the input-normal form, it keeps the states that the inputs hardly reach.
    """

    T: Array
    F: Array
    parts: tuple[Array, ...]  #: L_a, such that part a of the large state is V L_a x


class InputNormal(NamedTuple):
    """The states are filters of the input that are orthonormal in H2, with the slowest last."""

    model: StateSpace
    parts: tuple[Array, ...]  #: L_a, such that part a of the large state is V L_a x_k
    ritz_values: Array  #: The pole of each state, before the unstable ones were mirrored.
    pole_errors: Array | float = 0.0  #: How far rounding may have moved each pole.
    modal_damping: Array | float = 0.0  #: The matrix Γ of `Linearisation`, for these states.
    schur: SchurModel | None = None  #: The model from which it was made, unless ADI made it.

    @classmethod
    def of(cls, projection: Projection, slowest: float) -> "InputNormal":
        polynomial, weights = projection.operator.polynomial, projection.operator.weights
        A, E, B, parts, damping, decoupled = Linearisation.of(projection).beside(
            polynomial, weights
        )
        fastest = (abs(A).sum(axis=1) / abs(E).sum(axis=1)).max()
        sigma = slowest * np.clip(np.sqrt(fastest / slowest), np.e, _MAX_OFFSET)
        try:
            G, F = np.hsplit(np.linalg.solve(A - sigma * E, np.hstack([E, B])), [len(A)])
        except np.linalg.LinAlgError:
            raise singular_projection(projection) from None
        del A, E  # With many states, these square arrays take more memory than the basis.
        # A damping ratio leaves even the fastest modes underdamped, so it gives the largest
        # surrogates. If their modes are decoupled, a cheaper Schur form serves.
        schur = Schur.of_pairs if decoupled and damping is not None else Schur.of
        # LAPACK tends to put large eigenvalues first, so take the transpose and flip later.
        (S, U, values), F = _ordered(*schur(G.T)[1:], sigma), F.copy()
        del G
        inverse, poles = np.linalg.inv(S), sigma + 1 / values
        # If the projection is accurate, the inputs hardly excite an unstable pole, so mirroring it
        # changes the model little.
        mirrored = -abs(poles.real)
        T = inverse + np.diag(sigma + (mirrored - poles.real))
        F = inverse @ (U.T @ F)
        del S, inverse
        triangular = SchurModel(T, F, tuple(part @ U for part in parts))
        L, a, b = input_normal_form(T, F)
        modal_damping = 0.0 if damping is None else damping @ U @ L
        del U
        parts = tuple(part @ L for part in triangular.parts)
        pole_errors = POLE_ROUNDING * (abs(poles) + sigma) ** 2 / sigma
        model = StateSpace(a, b, *projection.outputs(parts))
        return cls(model, parts, poles, pole_errors, modal_damping, triangular)


def _ordered(S: Array, U: Array, values: Array, sigma: float) -> tuple[Array, Array, Array]:
    """Turn the Schur form of Gᵀ into one of G, with the poles sorted: fast, slow, then unstable."""
    least = EPS * abs(values).max()

    poles = sigma + 1 / np.where(abs(values) > least, values, -least)
    ranks = np.where(poles.real >= 0, -1 / (abs(poles) + sigma), abs(poles))
    # An order that rounding could change would make the surrogate depend on the back end.
    S, U, top = np.asfortranarray(S), np.asfortranarray(U), 0
    while top < len(S):
        j = top + int(ranks[top:].argmin())
        moved = slice(top, j + 1 + bool(j + 1 < len(S) and S[j + 1, j]))
        if j > top:
            S, U, _ = dtrexc(S, U, j + 1, top + 1, overwrite_a=True, overwrite_q=True)
            ranks[moved] = np.roll(ranks[moved], moved.stop - j)
        top += 1 + bool(top + 1 < len(S) and S[top + 1, top])
    below, above = np.append(S.diagonal(-1), 0), np.append(S.diagonal(1), 0)
    imaginary = np.sqrt(abs(below)) * np.sqrt(abs(above))
    values = S.diagonal() + 1j * (imaginary - np.roll(imaginary, 1))
    for j in map(int, np.flatnonzero(abs(values) <= least)):  # These poles are too fast to resolve.
        S[j, j] = values[j] = -least
        S[j, max(j - 1, 0) : j] = 0
    return S.T[::-1, ::-1], U[:, ::-1], values[::-1]
