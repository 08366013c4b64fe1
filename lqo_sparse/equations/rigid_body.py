"""Finding rigid-body modes, which span the numerical null space of the stiffness or of −A.

A vector x is such a mode if K x is no larger than the rounding error of that product:

    ‖K x‖ ≤ c ε ‖ |K| |x| ‖.

The modes are counted by block inverse iteration (subspace iteration) with a tiny shift. See
Parlett, The Symmetric Eigenvalue Problem, 1980, chapter 14.

An eigensolver such as `eigsh` would iterate until it has resolved a given number of eigenvalues. A
few block solves already span the null space, whose dimension is not known beforehand.
"""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from ..errors import SolverError
from ..model.arrays import EPS, Array, Matrix, norm
from ..model.precision import Digits, perturbation
from ..prepare.call import Call
from ..prepare.problem import Problem
from ..solvers.pencil import Pencil

# This is c ε above. A higher value would take the soft modes of a fine mesh for rigid ones.
_NULL = 20 * EPS
#: Counting uses this looser tolerance, since assembly leaves some modes a slightly larger force.
LOOSE_NULL = 5 * _NULL
# For a matrix that was saved with few digits: the number of random perturbations, each for one
# product, and the multiple of their rms effect that is put down to rounding.
_TRIALS, _WITHIN = 6, 2.0
# The shift relative to each row's size. A smaller one is singular too, and a larger one converges
# more slowly.
_SHIFT = 1e-12
# The block sizes that are tried in turn, and the steps with each. A body has up to six modes.
_BLOCKS, _STEPS = (12, 48, 192), 5
MOST_COUNTED = _BLOCKS[-1] - 2  #: From this number of modes on, the count is only a lower bound.
# An unstable pole below this fraction of the fastest rate may belong to a rigid body. A higher
# value spends a factorisation on more models that have none.
_NEAR_ZERO = 1e-6


def is_rigid(
    K: Matrix, x: Array, rows: Array, tolerance: float = _NULL, digits: Digits | None = None
) -> bool:
    """Whether K x is only rounding error, in the norm that weights its rows by `rows`.

    A K that has been rescaled no longer shows the `digits` that it was saved with.
    """
    force, terms = norm(rows * (K @ x)), norm(rows * (abs(K) @ abs(x)))
    if not force > tolerance * terms:
        return True
    if (digits := digits or Digits.of(K)) is None or force > 10 * digits.unit * terms:
        return False
    # Entries saved with few digits leave forces everywhere, which are large but do almost no work.
    left = x * (rows**2 * abs(K.diagonal()))
    changes = np.array([left @ (perturbation(K, trial, digits) @ x) for trial in range(_TRIALS)])
    return bool(abs(left @ (K @ x)) <= _WITHIN * np.sqrt(np.mean(changes**2)))


def is_near_zero(problem: Problem, pole: complex) -> bool:
    """Whether a pole is slow enough to be a rigid body's."""
    P = problem.coefficients
    stiffnesses, masses = (abs(sp.csr_array(P[i])).sum(axis=1) for i in (0, -1))
    fastest = (stiffnesses / np.where(masses, masses, np.inf)).max()
    return bool(abs(pole) ** (len(P) - 1) <= _NEAR_ZERO * fastest)


def rigid_body_modes(call: Call) -> int:
    return _nullity(_without_velocities(sp.csr_array(call.problem.coefficients[0])), call)


def _without_velocities(K: Matrix) -> Matrix:
    """Remove the rows q' = v and the columns of v, for a structure whose states are permuted."""
    single_entry = (K != 0).sum(axis=1) == 1
    is_velocity = np.isin(np.arange(len(single_entry)), K[single_entry].nonzero()[1])
    return (
        K[~single_entry][:, ~is_velocity]
        if single_entry.sum() == is_velocity.sum() == len(single_entry) / 2
        else K
    )


def _nullity(K: Matrix, call: Call) -> int:
    """Count the null vectors by block inverse iteration.

    The iteration is scaled by the rows of K, so the mass has no influence on the count.
    """
    n, diagonal = K.shape[0], K.diagonal()
    sizes = np.where(diagonal, diagonal, abs(K).sum(axis=1))
    sizes = np.where(sizes, sizes, abs(sizes).max() or 1)[:, None]
    root, rng, found = np.sqrt(abs(sizes)), np.random.default_rng(0), 0
    digits = call.problem.prepared.stiffness_digits
    pencil = Pencil.polynomial([-K, sp.diags_array(sizes[:, 0])])
    with call.pool.beside(pencil) as pool, suppress(SolverError):
        for width in _BLOCKS:
            pool.reserve("bases", 4 * 8 * n * width)
            Q = rng.standard_normal((n, min(width, n)))
            for _ in range(_STEPS):
                Q = np.linalg.qr(root * pool.solve(-_SHIFT, sizes / root * Q, tolerance=1e-3))[0]
            rotation = np.linalg.svd(K @ (Q / root) / root, full_matrices=False)[2]
            found = sum(
                is_rigid(K, x, 1 / root[:, 0], LOOSE_NULL, digits) for x in rotation @ (Q / root).T
            )
            if found < width - 2:
                break
    return found
