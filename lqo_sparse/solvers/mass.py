"""E, as a rule without a factor: whether it is nonsingular or definite, and rough solves."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, SingularShiftError
from ..model.arrays import Array, Matrix, norm
from ..model.scaling import is_symmetric
from ..model.system import NO_ALGEBRAIC_STATES
from .backends.superlu import pivoting, splu

_MAX_CONDITION = 1e13  # of a scaled E. A higher one would let rounding hide a singular E.
_PRODUCTS = 200  # with E, that a Krylov method may take before E is factored after all
_SOLVED = 1e-6  # the residual, and so the chance that a random vector misses a bad direction
_ROUGH, _STEPS = 1e-6, 20  # the residual that is good enough, and the steps that it is worth


def check_mass(E: Matrix | None) -> bool:
    """Raise if E is singular. Return whether it has been shown symmetric and positive definite."""
    if E is None:
        return True
    E = sp.csr_array(E)
    sizes, diagonal = abs(E), E.diagonal()
    likely = bool((diagonal > 0).all()) and is_symmetric(E, np.sqrt(diagonal))
    if (2 * abs(diagonal) > (1 + 1e-8) * sizes.sum(axis=1)).all():
        return likely  # by Gershgorin's discs
    # Units of the states and of the equations must not count as ill-conditioning.
    rows = columns = np.ones(E.shape[0])
    for _ in range(4):
        sums = rows * (sizes @ columns), columns * (sizes.T @ rows)
        rows, columns = (
            s / np.sqrt(np.where(t, t, 1)) for s, t in zip((rows, columns), sums, strict=True)
        )
    scaled = E.data * np.repeat(rows, np.diff(E.indptr)) * columns[E.indices]
    E = sp.csr_array((scaled, E.indices, E.indptr), E.shape)
    b = np.random.default_rng(0).standard_normal(E.shape[0])
    for examine in _by_iteration, _by_factor:
        with np.errstate(all="ignore"), suppress(SingularShiftError):
            nonsingular, positive = examine(E, b, likely)
            if nonsingular:
                return likely and positive
    raise InputError(f"E is singular (its rows are linearly dependent). {NO_ALGEBRAIC_STATES}")


def roughly_solved(E: Matrix, weights: Array, B: Array) -> Array:
    """About E⁻¹ B, by conjugate gradients, for a symmetric E whose diagonal is near weights²."""
    from scipy.sparse.linalg import LinearOperator, cg

    def scaled(x: Array) -> Array:
        return (E @ (x / weights)[:, None])[:, 0] / weights

    operator = LinearOperator((len(B), len(B)), scaled, dtype=float)
    with np.errstate(all="ignore"):
        X = [cg(operator, b, rtol=_ROUGH, atol=0, maxiter=_STEPS)[0] for b in B.T / weights]
        return np.nan_to_num(X / weights, posinf=0, neginf=0).T


def _by_iteration(E: Matrix, b: Array, symmetric: bool) -> tuple[bool, bool]:
    """Whether E x = b is solved, which needs a nonsingular E, and whether each pᵀEp was positive.

    While it is, conjugate gradients cannot shrink the residual along an eigenvalue that is not.
    """
    from scipy.sparse.linalg import LinearOperator, bicgstab, cg

    curvatures = []

    def product(p: Array) -> Array:
        curvatures.append(p @ (image := E @ p))
        return image

    method, steps = (cg, _PRODUCTS) if symmetric else (bicgstab, _PRODUCTS // 2)
    x, _ = method(
        LinearOperator(E.shape, product, dtype=float), b, rtol=0, atol=_SOLVED, maxiter=steps
    )
    return norm(E @ x - b) < 10 * _SOLVED and norm(x) < 1e8 * norm(b), bool(min(curvatures) > 0)


def _by_factor(E: Matrix, b: Array, symmetric: bool) -> tuple[bool, bool]:
    """The same by one step of inverse iteration on EᵀE, and by pivots on the diagonal."""
    lu = splu(E, 0.0, permc_spec="COLAMD", **pivoting(symmetric))  # which dense rows do not slow
    x = lu.solve(b)
    positive = symmetric and np.array_equal(lu.perm_r, lu.perm_c) and (lu.U.diagonal() > 0).all()
    return norm(lu.solve(x / norm(x), "T")) < _MAX_CONDITION, bool(positive)
