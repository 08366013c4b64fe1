"""E without a factor of its own: whether it is nonsingular, and rough solves with it."""

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, SingularShiftError
from ..model.arrays import Array, Matrix, norm
from ..model.system import NO_ALGEBRAIC_STATES
from .backends.superlu import splu

_MAX_CONDITION = 1e13
_ROUGH, _STEPS = 1e-6, 20  # the residual that is good enough, and the steps that it is worth


def require_nonsingular(E: Matrix | None) -> None:
    """Raise unless E is nonsingular. A mass matrix passes without being factored."""
    if E is None:
        return
    E = sp.csr_array(E)
    sizes = abs(E)
    if (2 * sizes.diagonal() > (1 + 1e-8) * sizes.sum(axis=1)).all():
        return
    # Units of the states and of the equations must not count as ill-conditioning.
    rows = columns = np.ones(E.shape[0])
    for _ in range(4):
        sums = rows * (sizes @ columns), columns * (sizes.T @ rows)
        rows, columns = (
            s / np.sqrt(np.where(t, t, 1)) for s, t in zip((rows, columns), sums, strict=True)
        )
    E = sp.csr_array(
        (E.data * np.repeat(rows, np.diff(E.indptr)) * columns[E.indices], E.indices, E.indptr),
        E.shape,
    )
    b = np.random.default_rng(0).standard_normal(E.shape[0])
    if not (_is_in_range(E, b) or _condition(E, b) < _MAX_CONDITION):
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


def _is_in_range(E: Matrix, b: np.ndarray) -> bool:
    """Whether a Krylov method solves E x = b, which for a random b a singular E rules out."""
    from scipy.sparse.linalg import bicgstab

    with np.errstate(all="ignore"):
        x, _ = bicgstab(E, b, rtol=0, atol=1e-6, maxiter=100)
        return norm(E @ x - b) < 1e-5 and norm(x) < 1e8 * norm(b)


def _condition(E: Matrix, b: np.ndarray) -> float:
    """A lower estimate for a matrix of size 1, by one step of inverse iteration on EᵀE."""
    try:
        lu = splu(E, 0.0)
    except SingularShiftError:
        return np.inf
    with np.errstate(all="ignore"):
        x = lu.solve(b)
        return norm(lu.solve(x / norm(x), "T"))
