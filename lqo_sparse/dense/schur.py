"""Small dense Sylvester and Lyapunov equations, solved in real Schur form.

    T X + X Sᵀ + F = 0,      T P + P Tᵀ + B Bᵀ = 0

The first is solved by the method of Bartels and Stewart (Comm. ACM 15, 1972), in the recursive
blocked form of Jonsson and Kågström (ACM Trans. Math. Software 28, 2002). A factor of P comes from
Hammarling's method (IMA J. Numer. Anal. 2, 1982).

SciPy's `solve_sylvester` and `solve_continuous_lyapunov` would decompose the matrices again at each
call, and end in LAPACK's unblocked `trsyl`, which is several times slower from a few hundred states
on. SciPy has no solver for the factor.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.linalg.lapack import dgees, dtrsyl

from ..model.arrays import EPS, Array, inverse, norm

#: The rounding error of a dense eigenvalue, relative to the largest one. A higher value would take
#: slow stable poles for unstable ones.
POLE_ROUNDING = 4 * EPS
# LAPACK solves equations up to this order. A lower one costs more calls, and a higher one leaves
# less of the work to matrix products.
_LEAF = 48
# The decay rate that is given to a pole that rounding has put on the imaginary axis.
_TINY = 1e-100


class Schur(NamedTuple):
    """The real Schur form A = U T Uᵀ, where T is upper triangular except for 2×2 blocks."""

    A: Array
    T: Array
    U: Array
    poles: Array

    @classmethod
    def of(cls, A: Array) -> "Schur":
        T, _, real, imaginary, U, _, info = dgees(lambda *_: None, A)
        if info:
            raise np.linalg.LinAlgError("The Schur form did not converge.")
        return cls(A, T, U, real + 1j * imaginary)

    @classmethod
    def of_pairs(cls, A: Array) -> "Schur":
        """Decompose a matrix of four blocks, each of which is diagonal up to rounding.

        States j and j + n/2 form a pair, and the last pair comes first in T.
        """
        pairs = np.arange(len(A)).reshape(2, -1).T[::-1]
        _, T, U, poles = zip(*(cls.of(A[np.ix_(pair, pair)]) for pair in pairs), strict=True)
        rows = inverse(pairs.ravel())
        return cls(A, la.block_diag(*T), la.block_diag(*U)[rows], np.concatenate(poles))

    @property
    def stable(self) -> bool:
        return bool((self.poles.real < -POLE_ROUNDING * abs(self.poles).max()).all())

    def lyapunov(self, F: Array, transpose: bool = False) -> Array:
        """Solve A P + P Aᵀ + F = 0, or Aᵀ P + P A + F = 0.

        The rotation U mixes the large entries of a balanced model with its small ones. One step of
        iterative refinement in the given coordinates restores the small ones.
        """
        A, T, U = self.A.T if transpose else self.A, self.T, self.U
        P = U @ sylvester(T, T, U.T @ F @ U, transpose) @ U.T
        P = (P + P.T) / 2
        AP = A @ P
        correction = U @ sylvester(T, T, U.T @ (AP + AP.T + F) @ U, transpose) @ U.T
        return P + (correction + correction.T) / 2


def blocks(T: Array) -> list[slice]:
    """Return the slices of the diagonal blocks of a real Schur form."""
    starts = [j for j in range(len(T)) if j == 0 or T[j, j - 1] == 0]
    return [slice(a, b) for a, b in zip(starts, [*starts[1:], len(T)], strict=True)]


def sylvester(T: Array, S: Array, F: Array, transpose: bool = False) -> Array:
    """Solve T X + X Sᵀ + F = 0, or Tᵀ X + X S + F = 0, for T and S in real Schur form.

    LAPACK works entry by entry, so a large equation is halved recursively, which leaves most of the
    work to matrix products.
    """
    if not F.size:
        return F
    if max(F.shape) <= _LEAF:
        X, scale, _ = dtrsyl(T, S, F, *("TN" if transpose else "NT"))
        return X / -scale
    if len(S) > len(T):
        return sylvester(S, T, F.T, transpose).T
    h = _middle(T)
    if transpose:
        top = sylvester(T[:h, :h], S, F[:h], True)
        bottom = sylvester(T[h:, h:], S, F[h:] + T[:h, h:].T @ top, True)
    else:
        bottom = sylvester(T[h:, h:], S, F[h:])
        top = sylvester(T[:h, :h], S, F[:h] + T[:h, h:] @ bottom)
    return np.vstack([top, bottom])


def input_normal_form(T: Array, B: Array) -> tuple[Array, Array, Array]:
    """Return L, a and b with T L = L a, B = L b and a + aᵀ + b bᵀ = 0, for a stable T.

    So T P + P Tᵀ + B Bᵀ = 0 has the solution P = L Lᵀ, and (a, b) is input-normal: its Gramian is
    I. This is Hammarling's method in recursive form. It never forms B Bᵀ, so L keeps the singular
    values below √ε.
    """
    k = len(T)
    L, a, b = np.zeros((k, k)), np.zeros((k, k)), np.array(B, order="C")

    def fill(start: int, stop: int) -> None:
        own = slice(start, stop)
        if stop - start == 1 or (stop - start == 2 and T[start + 1, start]):
            L[own, own], a[own, own], b[own] = _input_normal_block(T[own, own], b[own])
            return
        middle = start + _middle(T[own, own])
        top, bottom = slice(start, middle), slice(middle, stop)
        fill(middle, stop)
        source = T[top, bottom] @ L[bottom, bottom] + b[top] @ b[bottom].T
        L[top, bottom] = sylvester(T[top, top], a[bottom, bottom], source)
        b[top] -= L[top, bottom] @ b[bottom]
        fill(start, middle)
        a[top, bottom] = -b[top] @ b[bottom].T

    fill(0, k)
    return L, a, b


def lyapunov_factor(A: Array, B: Array) -> Array:
    """Return L with P = L Lᵀ and A P + P Aᵀ + B Bᵀ = 0, for any small stable A."""
    schur = Schur.of(A)
    return schur.U @ input_normal_form(schur.T, schur.U.T @ compressed(B))[0]


def compressed(F: Array) -> Array:
    """Return a matrix with the same F Fᵀ and no more columns than rows."""
    return F if F.shape[1] <= len(F) else la.qr(F.T, mode="r", check_finite=False)[0][: len(F)].T


def all_pass_section(sigma: complex) -> tuple[Array, Array]:
    """Return the smallest real (a, b) with a + aᵀ + b bᵀ = 0 and the poles −σ and its conjugate."""
    if not sigma.imag:
        return np.array([[-sigma.real]]), np.array([[np.sqrt(2 * sigma.real)]])
    a = np.array([[-2 * sigma.real, abs(sigma)], [-abs(sigma), 0]])
    return a, np.array([[2 * np.sqrt(sigma.real)], [0]])


def _middle(T: Array) -> int:
    """Return the index at which to halve T without cutting a 2×2 block."""
    h = len(T) // 2
    return h + 1 if T[h, h - 1] else h


def _input_normal_block(T: Array, B: Array) -> tuple[Array, Array, Array]:
    """Return `input_normal_form` for one 1×1 or 2×2 block."""
    size = norm(B)
    # An unreachable block still needs an input-normal pair. Any will do, and its L is zero.
    B, size = (B / size, size) if size > 1e-150 else (np.eye(*B.shape), 0.0)
    if len(T) == 1:
        gain = np.sqrt(2 * abs(T[0, 0]) or _TINY)
        return np.array([[size / gain]]), T, gain * B
    # ADI with the block's own poles as shifts gives an exact factor Y. QR cuts it to two columns.
    decay, modulus = abs(T[0, 0] + T[1, 1]) or _TINY, np.sqrt(T[0, 0] * T[1, 1] - T[0, 1] * T[1, 0])
    gain, m = np.sqrt(2 * decay), B.shape[1]
    Y = np.hstack([B, (T @ B + decay * B) / -modulus]) / gain
    Q, R = np.linalg.qr(Y.T)
    first, second = Q[:m], Q[m:]
    cross = first.T @ second
    return size * R.T, modulus * (cross - cross.T) - decay * first.T @ first, gain * first.T
