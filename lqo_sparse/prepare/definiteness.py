"""Testing whether E is nonsingular or definite, and whether the model is dissipative.

E is tested by Gershgorin's discs. If they do not decide, it is equilibrated, and E x = b is solved
for a random b by conjugate gradients or BiCGSTAB. Only if that fails is E factored. See Saad,
Iterative Methods for Sparse Linear Systems, 2003, for the Krylov methods, and Knight, Ruiz and
Uçar, SIAM J. Matrix Anal. Appl. 35, 2014, for the equilibration.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, SingularShiftError, SolverError
from ..model.arrays import EPS, Array, Matrix, norm
from ..model.precision import Digits
from ..model.symmetry import is_symmetric
from ..resources.threads import parallel_map
from ..solvers.backends.superlu import splu
from ..solvers.ordering import pivoting
from ..solvers.pencil import Pencil
from ..solvers.pool import FactorPool
from .problem import Problem

# The largest condition number of an equilibrated E. With more, rounding could hide a singular E.
_MAX_CONDITION = 1e13
# An E that was saved with few digits and is not definite counts as singular if its condition number
# times its unit roundoff exceeds this. A lower value would catch nonsingular ones too.
_ROUNDED = 0.01
# The products with E that a Krylov method may take. With fewer, E is factored more often.
_PRODUCTS = 200
# The residual that counts as solved, and so the chance that a random b misses a null vector.
_SOLVED = 1e-6
# The relative residual and the step limit of `approximate_mass_solve`. Each step costs a product.
_ROUGH, _STEPS = 1e-6, 20


class Mass(NamedTuple):
    """What is known about E, or about a structure's mass matrix."""

    singular: bool
    #: Whether it was shown to be symmetric and positive definite, apart from zero rows.
    definite: bool


def require_nonsingular(E: Matrix | None, advice: str) -> None:
    if examine_mass(E).singular:
        raise InputError(f"E is singular. {advice}")


def examine_mass(
    E: Matrix | None, symmetric: bool | None = None, digits: Digits | None = None
) -> Mass:
    """Test whether E is singular and whether it is definite. Pass `symmetric` if it is known.

    An E that has been rescaled no longer shows the `digits` that it was saved with.
    """
    if E is None:
        return Mass(False, True)
    E = sp.csr_array(E)
    sizes, diagonal = abs(E), E.diagonal()
    nonzero_rows, nonzero_columns = sizes.sum(axis=1) > 0, sizes.sum(axis=0) > 0
    if not (nonzero_rows & nonzero_columns).all():
        if not np.array_equal(nonzero_rows, nonzero_columns):
            return Mass(True, False)
        rest = E[nonzero_rows][:, nonzero_rows]
        return examine_mass(rest, symmetric, digits)._replace(singular=True)
    may_be_definite = bool((diagonal > 0).all()) and (
        is_symmetric(E) if symmetric is None else symmetric
    )
    if (2 * abs(diagonal) > (1 + 1e-8) * sizes.sum(axis=1)).all():
        return Mass(False, may_be_definite)  # Gershgorin's discs exclude zero.
    # Equilibrate, so that the units of states and equations do not count as ill-conditioning.
    rows = columns = np.ones(E.shape[0])
    for _ in range(4):
        sums = rows * (sizes @ columns), columns * (sizes.T @ rows)
        rows, columns = (
            s / np.sqrt(np.where(t, t, 1)) for s, t in zip((rows, columns), sums, strict=True)
        )
    scaled = E.data * np.repeat(rows, np.diff(E.indptr)) * columns[E.indices]
    digits, E = digits or Digits.of(E), sp.csr_array((scaled, E.indices, E.indptr), E.shape)
    b = np.random.default_rng(0).standard_normal(E.shape[0])
    for examine in _condition_by_krylov, _condition_by_lu:
        with np.errstate(all="ignore"), suppress(SingularShiftError):
            condition, positive = examine(E, b, may_be_definite)
            # A singular mass that was saved with few digits has tiny eigenvalues of either sign.
            rounded = (
                digits and may_be_definite and not positive and condition * digits.unit > _ROUNDED
            )
            if condition < _MAX_CONDITION and not rounded:
                return Mass(False, may_be_definite and positive)
    return Mass(True, False)


def approximate_mass_solve(E: Matrix, weights: Array, B: Array, symmetric: bool = True) -> Array:
    """Approximate E⁻¹ B by a Krylov method, with weights² as a diagonal preconditioner.

    E must have a diagonal near weights².
    """
    from scipy.sparse.linalg import LinearOperator, bicgstab, cg

    method = cg if symmetric else bicgstab

    def scaled(x: Array) -> Array:
        return (E @ (x / weights)[:, None])[:, 0] / weights

    operator = LinearOperator((len(B), len(B)), scaled, dtype=float)

    def solved(b: Array) -> Array:
        with np.errstate(all="ignore"):
            x = method(operator, b / weights, rtol=_ROUGH, atol=0, maxiter=_STEPS)[0]
            return np.nan_to_num(x / weights, posinf=0, neginf=0)

    return np.array(parallel_map(solved, list(B.T))).T


def _condition_by_krylov(E: Matrix, b: Array, symmetric: bool) -> tuple[float, bool]:
    """Solve E x = b by a Krylov method. Return ‖x‖ / ‖b‖, and whether pᵀEp stayed positive.

    The ratio is infinite unless the residual is as small as only a nonsingular E allows. While pᵀEp
    is positive, conjugate gradients cannot reduce the residual along an eigenvector whose
    eigenvalue is not, so convergence then shows that E is definite.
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
    solved = norm(E @ x - b) < 10 * _SOLVED and norm(x) < 1e8 * norm(b)
    return norm(x) / norm(b) if solved else np.inf, bool(min(curvatures) > 0)


def _condition_by_lu(E: Matrix, b: Array, symmetric: bool) -> tuple[float, bool]:
    """Estimate ‖E⁻¹‖ by one step of inverse iteration on EᵀE, and test the pivots' signs."""
    # Dense rows do not slow down the COLAMD ordering.
    lu = splu(E, 0.0, permc_spec="COLAMD", **pivoting(symmetric))
    x = lu.solve(b)
    positive = symmetric and np.array_equal(lu.perm_r, lu.perm_c) and (lu.U.diagonal() > 0).all()
    return norm(lu.solve(x / norm(x), "T")), bool(positive)


def is_dissipative(problem: Problem, pool: FactorPool, definite_mass: bool) -> bool:
    """Whether the model can only lose energy, and so is stable.

    The mass must be definite, and so must −A or the stiffness, as shown by Gershgorin's discs or by
    the inertia of a factor. A damping matrix with no negative diagonal entry is assumed to be
    semidefinite.
    """
    structure, P = problem.structure, problem.coefficients
    nonstandard = structure is not None and structure.nonstandard
    if nonstandard:  # Its E and the pool's factors say nothing about the blocks.
        P = tuple(X * np.sign(P[-1].diagonal().sum()) for X in P)
        positive = bool((P[-1].diagonal() > 0).all())
        definite_mass = positive and examine_mass(P[-1], problem.is_symmetric(-1)).definite
    if not definite_mass or any((D.diagonal() < 0).any() for D in P[1:-1]):
        return False
    K, E = sp.csr_array(P[0]), sp.csr_array(P[-1])
    if not problem.is_symmetric(0):
        if structure:  # A follower force can feed energy in.
            return False
        lumped = bool(E.count_nonzero() == np.count_nonzero(E.diagonal()))
        return any(map(_is_diagonally_dominant, [K, K.T] * lumped + [(K + K.T) / 2]))
    if _is_diagonally_dominant(K):
        return True
    if not nonstandard:
        return pool.positive_pivots(0.0) == 0
    with pool.beside(Pencil.polynomial([-K, None])) as own, suppress(SolverError):
        return own.positive_pivots(0.0) == 0
    return False


def _is_diagonally_dominant(K: Matrix) -> bool:
    return bool((abs(K).sum(axis=1) <= 2 * (1 + 100 * EPS) * K.diagonal()).all())
