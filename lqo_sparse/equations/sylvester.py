"""Sylvester equations with one large sparse and one small dense coefficient.

    A X + E X H + F = 0

With H in Schur form, the columns of X follow by substitution, with one shifted sparse solve for
each diagonal block. See Benner, Köhler and Saak, Sparse-dense Sylvester equations in H2-model order
reduction, Max Planck Institute Magdeburg preprint, 2011.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..dense.schur import Schur, blocks
from ..errors import SingularShiftError
from ..model.arrays import Array, Matrix, check_indices, combine, dense, square, thin, times
from ..model.system import mass_matrix
from ..solvers import Solver
from ..solvers.pencil import Pencil
from ..solvers.pool import FactorPool
from ..solvers.refinement import refined_solve, resonance_gain

# The eigenvectors of a 2×2 block are used up to about this condition number. Beyond it they would
# lose too many digits, and the block takes a second solve.
_MAX_SKEW = 100.0


def solve_sylvester(
    A: Any,
    H: Any,
    F: Any,
    *,
    E: Any = None,
    transpose: bool = False,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
) -> Array:
    """Solve a Sylvester equation with one large sparse and one small dense coefficient.

    The equation is::

        A X + E X H + F = 0,      or with transpose=True,      Aᵀ X + Eᵀ X H + F = 0

    It costs one sparse factorisation for each real eigenvalue of H, and one for each complex pair.
    A complex H has no such pairs, and costs one for each distinct eigenvalue.

    Parameters
    ----------
    A : array_like or sparse matrix, shape (n, n)
        The large coefficient, which is real.
    H : array_like, shape (r, r)
        The small coefficient, real or complex.
    F : array_like, shape (n, r)
        The constant term, real or complex.
    E : array_like or sparse matrix, shape (n, n), optional
        A real matrix. The default is the identity.
    transpose : bool, default False
        Solve with the transposes of A and E. Nothing is conjugated.
    solver, workers, memory
        See `reduce`.

    Returns
    -------
    ndarray, shape (n, r)
        The solution X, which is complex if H or F is.

    Raises
    ------
    SolverError
        If A + σE is singular for an eigenvalue σ of H.

    References
    ----------
    P. Benner, M. Köhler and J. Saak, "Sparse-dense Sylvester equations in H2-model order
    reduction", Max Planck Institute Magdeburg preprint, 2011.

    Examples
    --------
    >>> solve_sylvester(np.diag([-1.0, -3.0]), [[-1.0]], [2.0, 2.0]).ravel()
    array([1. , 0.5])
    """
    A, H = square("A", A), dense(_real_or_complex(square, "H", H))
    n = A.shape[0]
    E = None if E is None else mass_matrix("E", E, n)
    F = _real_or_complex(partial(thin, n=n, axis=0), "F", F)
    thin("F", F[:1].real, len(H), axis=1, like="H")
    dtype, schur = np.result_type(H, F), _schur_form(H if transpose else H.T)
    with FactorPool(Pencil.polynomial([A, E]), solver, workers, memory) as pool:
        pool.reserve("bases", 3 * F.size * dtype.itemsize)
        pair = SylvesterPair(pool, E, schur)

        def solve(F: Array) -> Array:
            pair.announce(forward=not transpose, adjoint=transpose)
            return pair.solve(F, transpose)

        try:
            if np.iscomplexobj(F) and np.isrealobj(schur.T):
                # These are two real equations with the same factors, one for each pair of poles.
                return solve(F.real) + 1j * solve(F.imag)
            return solve(F).astype(dtype, copy=False)
        except SingularShiftError as error:
            raise SingularShiftError(
                f"The Sylvester equation is singular: H has the eigenvalue σ = {error.shift:.6g}, "
                f"at which A + σE is singular, since the model has a pole at "
                f"{0 - error.shift:.6g}.",
                error.shift,
            ) from None


class SylvesterPair:
    """The equations A X + E X Arᵀ + F = 0 and Aᵀ Z + Eᵀ Z Ar + G = 0, which share their factors.

    With Ar = U T Uᵀ, the columns of X U follow from the last to the first, and those of Z U from
    the first to the last. A complex Ar = U T Uᴴ has only 1×1 blocks, and X Ū takes the place of
    X U. The constant terms may be complex only in that case.
    """

    def __init__(self, pool: FactorPool, E: Any, schur: Schur) -> None:
        self.pool, self.E, self.schur = pool, E, schur
        self.blocks = [(block, complex(schur.poles[block.start])) for block in blocks(schur.T)]

    def announce(self, forward: bool = True, adjoint: bool = True) -> None:
        """Tell the pool the shifts of the equations that will be solved, in their order."""
        shifts = [
            s for block, s in self.blocks for _ in range(_solve_count(self.schur.T[block, block]))
        ]
        self.pool.announce(shifts[::-1] * forward + shifts * adjoint)

    def solve(self, F: Array, transpose: bool = False, inputs: Array | None = None) -> Array:
        """Solve for X, or with `transpose` for Z. The constant term is F, or F @ `inputs`."""
        T, U = self.schur.T, self.schur.U if transpose else self.schur.U.conj()
        H, E = (T, _transposed(self.E)) if transpose else (T.T, self.E)
        X = combine(F, U if inputs is None else inputs @ U)  # The solution overwrites it.
        for block, shift in self.blocks if transpose else self.blocks[::-1]:
            known = slice(0, block.start) if transpose else slice(block.stop, None)
            coupling = combine(X[:, known], H[known, block])
            X[:, block] += coupling if E is None else times(E, coupling)
            X[:, block] = solve_block(self.pool, E, H[block, block], shift, X[:, block], transpose)
        return combine(X, U.conj().T)


def solve_block(
    pool: FactorPool, E: Any, h: Array, shift: complex, F: Array, transpose: bool = False
) -> Array:
    """Solve A Y + E Y (h ⊗ I) + F = 0, for a 1×1 or 2×2 block h with the eigenvalue `shift`.

    With `transpose`, A is transposed, and the caller passes Eᵀ.
    """
    solve = partial(refined_solve, pool, shift, transpose=transpose, gain=resonance_gain(shift))
    if len(h) == 1:
        return solve(-F)
    F1, F2 = np.hsplit(F, 2)
    v = _eigenvector(h, shift)
    y = solve(-v[0] * F1 - v[1] * F2)  # Y v
    Y = np.empty(F.shape, order="F")
    if _solve_count(h) == 1:
        # Y is real, so the real and imaginary parts of Y v give both of its halves.
        mix = np.linalg.inv(np.column_stack([v.real, v.imag]))
        halves = [y.real * mix[0, j] + y.imag * mix[1, j] for j in (0, 1)]
    else:
        # The block is nearly defective, so v is completed to a unitary Schur basis (v, w). The
        # second solve has the conjugate shift, and so uses the same factor on conjugated data.
        w = np.array([-v[1].conjugate(), v[0].conjugate()])
        coupling = (v.conj() @ h @ w) * (y if E is None else times(E, y))
        z = solve((-w[0] * F1 - w[1] * F2 - coupling).conj()).conj()  # Y w
        halves = [(y * v[j].conjugate() + z * w[j].conjugate()).real for j in (0, 1)]
    Y[:, : y.shape[1]], Y[:, y.shape[1] :] = halves
    return Y


def _real_or_complex(check: Callable[[str, Any], Matrix], name: str, value: Any) -> Matrix:
    """Apply a check for real matrices to the value, or to both its parts if it is complex."""
    try:
        is_complex = np.iscomplexobj(value)
    except (ValueError, TypeError):  # It is no array, which the check will report.
        is_complex = False
    if not is_complex:
        return check(name, value)
    if sp.issparse(value):
        check_indices(name, value)
    whole = sp.coo_array(value) if sp.issparse(value) else np.asanyarray(value)
    return check(name, whole.real) + 1j * check(name, whole.imag)


def _schur_form(H: Array) -> Schur:
    """Return the real Schur form if H has no imaginary part, and otherwise the complex one."""
    if not H.imag.any():
        return Schur.of(H.real)
    T, U = la.schur(H, output="complex")
    return Schur(H, T, U, T.diagonal())


def _eigenvector(h: Array, value: complex) -> Array:
    candidates = np.array([[h[0, 1], value - h[0, 0]], [value - h[1, 1], h[1, 0]]])
    lengths = np.linalg.norm(candidates, axis=1)
    return candidates[lengths.argmax()] / lengths.max()


def _solve_count(h: Array) -> int:
    """Return the number of solves for a block: 2 if its eigenvectors are nearly parallel, or 1."""
    if len(h) == 1:
        return 1
    half_gap = (h[0, 0] - h[1, 1]) / 2
    imaginary_squared = -(half_gap**2) - h[0, 1] * h[1, 0]
    return 1 if max(abs(h[0, 1]), abs(h[1, 0])) ** 2 < _MAX_SKEW**2 * imaginary_squared else 2


def _transposed(E: Any) -> Any:
    return None if E is None else E.T
