"""Block classical Gram-Schmidt with reorthogonalisation and deflation.

For a basis V that is orthonormal in an inner product ⟨·, ·⟩, a block X is factored as

    X = V C + Q R,      ⟨V, Q⟩ = 0,      ⟨Q, Q⟩ = I.

A pass projects V out of the block, X ← X − V ⟨V, X⟩, and normalises what remains, X ← X F with
Fᴴ ⟨X, X⟩ F = I. Directions that are only rounding error are deflated, so Q may have fewer columns
than X. A pass in which much cancels loses orthogonality, and is repeated.

See Barlow and Smoktunowicz, Reorthogonalized block classical Gram-Schmidt, Numer. Math. 123, 2013.

LAPACK's QR factorisations know only the Euclidean inner product, and cannot purify a block between
two passes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..model.arrays import EPS, Array, Matrix, combine, norm

#: The share of a column that is taken for rounding error. Less admits noise to the basis.
DEFLATION = 10 * EPS
_AMPLIFICATION = 1 / 0.7  # ‖F‖ from which a pass is repeated. More leaves Q less orthogonal.
_DEPENDENT = 1e-6  # the smallest Cholesky pivot to trust, as a Gram matrix holds half the digits
_NEGATIVE = 1e-3  # The rounded entries of a singular mass give no eigenvalue so far below zero.


class IndefiniteError(ValueError):
    """Some vector has a negative squared length, so the matrix defines no inner product."""


class Factors(NamedTuple):
    """The factors of X = V C + Q R. The matrix R need not be triangular."""

    Q: Array
    C: Array
    R: Array


class Subspace(Protocol):
    """A basis V with its inner product. It supplies the tall products for both halves of a pass."""

    @property
    def passes(self) -> tuple[int, int]:
        """The fewest and the most passes that a block takes."""

    def project(self, X: Array, first_pass: bool) -> tuple[Array, Array]:
        """Return X − V S and the coefficients S = ⟨V, X⟩."""

    def normalise(self, X: Array, R: Array) -> tuple[Array, Array, bool]:
        """Return Q and T with X = Q T but for deflation, and whether Q needs no further pass.

        X R is what remains of the original block.
        """


def gram_schmidt(
    X: Array, subspace: Subspace, purify: Callable[[Array], Array] = np.asarray
) -> Factors:
    """Factor X = V C + Q R. The block X may be overwritten.

    Cancellation magnifies the rounding errors that lie outside the space in which the columns
    belong, such as the finite modes. `purify` projects them away before each repeated pass.
    """
    fewest, most = subspace.passes
    C, R = np.zeros(1), np.eye(X.shape[1])
    for count in range(1, most + 1):
        X, S = subspace.project(X, first_pass=count == 1)
        X, T, is_orthonormal = subspace.normalise(X, R)
        C, R = C + S @ R, T @ R
        if not len(R) or count == most or (is_orthonormal and count >= fewest):
            break
        X = purify(X)
    return Factors(X, C, R)


@dataclass(frozen=True)
class OrthonormalBasis:
    """A `Subspace` with ⟨X, Y⟩ = Xᴴ mass Y, whose columns V are orthonormal to rounding error."""

    V: Array
    mass: Matrix | None = None  #: It may be semidefinite. None stands for the identity.
    deflation: float = DEFLATION  #: Directions with at most this share of a column are deflated.
    #: A direction is massless if it has at most this share of the heaviest column's diagonal mass.
    massless: float = 0.0
    #: The first pass starts at this column of V. If most of X lies in the columns from there on,
    #: as in a Krylov method, one more pass over all of V is usually enough.
    recent: int = 0

    passes = 2, 4  # After three passes only rounding error is left to cancel.

    def orthonormalise(self, X: Array, purify: Callable[[Array], Array] = np.asarray) -> Factors:
        """Run `gram_schmidt` with the columns of X scaled in place, so that all count alike."""
        lengths = self._lengths(X)
        X /= np.where(lengths, lengths, 1)
        Q, C, R = gram_schmidt(X, self, purify)
        return Factors(Q, C * lengths, R * lengths)

    def project(self, X: Array, first_pass: bool = False) -> tuple[Array, Array]:
        start = self.recent if first_pass else 0
        V, S = self.V[:, start:], np.zeros((self.V.shape[1], X.shape[1]), X.dtype)
        S[start:] = (self._times_mass(X).conj().T @ V).conj().T
        along = _product(V, S[start:], like=X)
        return np.subtract(X, along, out=along), S

    def normalise(self, X: Array, R: Array) -> tuple[Array, Array, bool]:
        """Use the eigenvectors of the Gram matrix, which also reveal a singular mass."""
        # One vector needs no factorisation, whose overhead would slow an Arnoldi step down.
        is_vector = self.mass is None and R.shape == (1, 1)
        if is_vector and (length := norm(X)) * abs(R[0, 0]) > self.deflation:
            X *= 1 / length
            return X, np.array([[length]]), 1 / length < _AMPLIFICATION
        scale = self._lengths(X).max(initial=0)
        if not scale:
            return X[:, :0], np.zeros((0, X.shape[1])), True
        squares, W = np.linalg.eigh(X.conj().T @ self._times_mass(X) / scale**2)
        if squares.min(initial=0) < -_NEGATIVE:
            raise IndefiniteError
        # An eigenvalue below EPS is rounding error. Its direction stays too short in this pass,
        # and is resolved by the next.
        squares = np.maximum(squares, EPS)
        kept = squares > self.massless
        W, lengths = W[:, kept], scale * np.sqrt(squares[kept])
        F, T = W / lengths, (W * lengths).conj().T
        U, shares, _ = np.linalg.svd(T @ R, full_matrices=False)
        # In a wide block, the rounding error of the SVD itself may exceed `deflation`.
        resolution = len(shares) * EPS * shares.max(initial=0)
        if not (kept := shares > max(self.deflation, resolution)).all():
            F, T = F @ U[:, kept], U[:, kept].conj().T @ T
        amplification = np.linalg.svd(F, compute_uv=False).max(initial=0)
        return _product(X, F, like=X), T, bool(amplification < _AMPLIFICATION)

    def _times_mass(self, X: Array) -> Array:
        return X if self.mass is None else self.mass @ X

    def _lengths(self, X: Array) -> Array:
        """Measure the columns by the diagonal of the mass, in which nothing can cancel."""
        if self.mass is None:
            return np.sqrt(np.einsum("ij,ij->j", X.conj(), X).real)
        return np.sqrt(np.einsum("i,ij,ij->j", self.mass.diagonal(), X.conj(), X).real)


def whitening(gram: Array, least: Array | float = 0.0) -> Array:
    """Return F = R⁻¹ of Cholesky QR, gram = RᵀR, which normalises the columns in their order.

    A column is deflated if its squared pivot is at most `least`, or is lost in rounding error.
    """
    kept, floor = np.zeros((len(gram), 0)), np.maximum(least, _DEPENDENT**2 * gram.diagonal())
    for j, column in enumerate(np.eye(len(gram))):
        column = column - kept @ (kept.T @ gram[:, j])
        if (square := column @ gram @ column) > floor[j]:
            kept = np.column_stack([kept, column / np.sqrt(square)])
    return kept


def _product(tall: Array, small: Array, like: Array) -> Array:
    """Multiply in the memory order of `like`, so that no later product has to transpose a copy."""
    return combine(tall, small) if like.flags.f_contiguous else tall @ small
