"""From the projected matrices to a stable small model in real Schur form, with the Gramian I.

Slow poles decide the norm, and a Schur form of A itself would give them the rounding error of the
fastest. So the Schur form is that of (A − σE)⁻¹E, for a σ near the slow end.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrexc

from ..dense.triangular import POLE_ROUNDING, Schur, normal_form
from ..errors import ConvergenceError
from ..model.arrays import EPS, Array
from ..model.problem import SmallModel
from ..model.rounding import CAUSES
from .basis import Basis
from .form import Block
from .projection import Projection

_MAX_OFFSET = 1e3  # σ over the slowest rate: digits that slow poles give up for the fast ones
_LEAST_DAMPING = 1e-12  # the ratio to which a pole on the imaginary axis is moved


class Realisation(NamedTuple):
    """The states are filters of the input that are orthonormal in H2, with the slowest last."""

    model: SmallModel
    parts: tuple[Array, ...]  #: L_a, such that part a of the large state is V L_a x_k
    ritz_values: Array  #: the poles, state by state, before the unstable ones were mirrored
    blur: Array | float = 0.0  #: by how much rounding may have moved each
    decay: Array | float = 0.0  #: as in `Projection`

    @classmethod
    def of(cls, basis: Basis, slowest: float) -> "Realisation":
        passive, weights = basis.form.passive, basis.form.weights
        A, E, B, parts, decay, decoupled = Projection.of(basis).with_passive(passive, weights)
        fastest = (abs(A).sum(axis=1) / abs(E).sum(axis=1)).max()
        sigma = slowest * np.clip(np.sqrt(fastest / slowest), np.e, _MAX_OFFSET)
        try:
            G, F = np.hsplit(np.linalg.solve(A - sigma * E, np.hstack([E, B])), [len(A)])
        except np.linalg.LinAlgError:
            raise ConvergenceError(f"Rounding has made the surrogate singular. {CAUSES}") from None
        del A, E  # as with many states these squares outweigh the basis
        # A damping ratio leaves even the fastest modes ringing, so its surrogates are the largest.
        schur = Schur.of_pairs if decoupled and decay is not None else Schur.of
        # LAPACK tends to put large eigenvalues first, so take the transpose and flip later.
        (S, U, values), F = _ordered(*schur(G.T)[1:], sigma), F.copy()
        del G
        inverse, poles = np.linalg.inv(S), sigma + 1 / values
        # Where the projection is good, an unstable pole is all but out of the inputs' reach.
        mirrored = -np.maximum(abs(poles.real), _LEAST_DAMPING * np.maximum(abs(poles), slowest))
        T = inverse + np.diag(sigma + (mirrored - poles.real))
        F = inverse @ (U.T @ F)
        del S, inverse
        L, a, b = normal_form(T, F)
        L = U @ L
        del T, U
        parts = tuple(part @ L for part in parts)
        blur = POLE_ROUNDING * (abs(poles) + sigma) ** 2 / sigma
        model = SmallModel(a, b, *outputs(basis, parts))
        return cls(model, parts, poles, blur, 0.0 if decay is None else decay @ L)

    def lengths(self, X: Array) -> Array:
        """Those of X's columns, one for each state. A complex pair's, which may turn, are even."""
        squares, first = (X**2).sum(axis=0), np.flatnonzero(self.model.A.diagonal(-1))
        squares[first] = squares[first + 1] = (squares[first] + squares[first + 1]) / 2
        return np.sqrt(squares)


def _ordered(S: Array, U: Array, values: Array, sigma: float) -> tuple[Array, Array, Array]:
    """From the Schur form of Gᵀ that of G, in the order of the poles: fast, slow, then unstable."""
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
    for j in map(int, np.flatnonzero(abs(values) <= least)):  # too fast to resolve
        S[j, j] = values[j] = -least
        S[j, max(j - 1, 0) : j] = 0
    return S.T[::-1, ::-1], U[:, ::-1], values[::-1]


def outputs(basis: Basis, parts: tuple[Array, ...]) -> tuple[Array, Array]:
    """C and M of the small model whose states lift to V times the parts."""

    def image(name: str | int) -> Array:
        return np.sum([basis.thin[name, a] @ part for a, part in enumerate(parts)], axis=0)

    terms, states = basis.form.problem.terms, parts[0].shape[1]
    M = np.zeros((len(terms), states, states))
    for k, term in enumerate(terms):
        if (k, 0) in basis.thin:
            M[k] = (seen := image(k)).T @ term.weigh(seen)
    for name, block in basis.square.items():
        if isinstance(name, Block):
            twice = 1 + (name.left != name.right)
            M[name.term] += twice * parts[name.left].T @ block @ parts[name.right]
    return image("C"), (M + M.swapaxes(1, 2)) / 2
