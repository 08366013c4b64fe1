"""Rigid-body modes: motions that the stiffness, or −A, resists no more than its rounding does."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import scipy.sparse as sp

from ..errors import SolverError, UnstableError
from ..model.arrays import EPS, Array, Matrix, norm
from ..model.digits import Digits
from ..model.rounding import CAUSES, HEADROOM, VOUCHED, nudge
from ..solvers.call import Call
from ..solvers.pencil import Pencil
from ..solvers.refinement import condition
from ..text import count
from .spectrum import singular_is_unstable
from .stability import pool_beside

_NULL = 20 * EPS  # a force this small beside its terms is the rounding of their sum
_NULL_TOO = 5 * _NULL  # the same in counting, as a code's assembly leaves some modes a little more
_NUDGES, _WITHIN = 6, 2.0  # trials, and the multiple of their spread that saved digits explain
_SHIFT = 1e-12  # of each row's size: less would be singular too, and more converges slower
_BLOCKS, _STEPS = (12, 48, 192), 5  # of inverse iteration. Each body has up to six modes.
_NEAR_ZERO = 1e-6  # of the fastest rate: an unstable pole below it may be a rigid body's


def is_rigid(K: Matrix, x: Array, rows: Array, null: float = _NULL) -> bool:
    """Whether K x is rounding alone, in the norm with these weights."""
    force, terms = norm(rows * (K @ x)), norm(rows * (abs(K) @ abs(x)))
    if not force > null * terms:
        return True
    if (digits := Digits.of(K)) is None or force > 10 * digits.unit * terms:
        return False
    # Short digits leave forces everywhere, which are large but do next to no work.
    left = x * (rows**2 * abs(K.diagonal()))
    changes = np.array([left @ (nudge(K, trial, digits) @ x) for trial in range(_NUDGES)])
    return bool(abs(left @ (K @ x)) <= _WITHIN * np.sqrt(np.mean(changes**2)))


@contextmanager
def diagnosing(call: Call) -> Iterator[None]:
    """Name the cause of a singular shift, or of a pole that rounding may have moved."""
    try:
        with singular_is_unstable(call.problem):
            yield
    except UnstableError as error:
        structure, pole = call.problem.structure, error.pole
        P = structure.matrices if structure else call.problem.first_order
        K, mass = sp.csr_array(P[0]), sp.csr_array(P[-1])
        masses = abs(mass).sum(axis=1)
        fastest = (abs(K).sum(axis=1) / np.where(masses, masses, np.inf)).max()
        if pole is None:
            raise
        if abs(pole) ** (len(P) - 1) <= _NEAR_ZERO * fastest and (
            modes := _count(_at_rest(K), call)
        ):
            raise _free(modes, bool(structure), Digits.of(K)) from None
        blur = HEADROOM * EPS * condition(call.pool, abs(pole)) if pole else 0
        if blur > VOUCHED and blur * abs(pole) > pole.real:
            doubt = "Or else rounding has put the pole there, as the model is very ill-conditioned."
            raise UnstableError(f"{error} {doubt} {CAUSES}", pole) from None
        raise


def _at_rest(K: Matrix) -> Matrix:
    """Without the rows q' = v and their v, as in a structure whose states are in another order."""
    lone = (K != 0).sum(axis=1) == 1
    moving = np.isin(np.arange(len(lone)), K[lone].nonzero()[1])
    return K[~lone][:, ~moving] if lone.sum() == moving.sum() == len(lone) / 2 else K


def _count(K: Matrix, call: Call) -> int:
    """By block inverse iteration, scaled by the rows of K so that the mass has no say."""
    n, diagonal = K.shape[0], K.diagonal()
    sizes = np.where(diagonal, diagonal, abs(K).sum(axis=1))
    sizes = np.where(sizes, sizes, abs(sizes).max() or 1)[:, None]
    root, rng, found = np.sqrt(abs(sizes)), np.random.default_rng(0), 0
    pencil = Pencil.polynomial([-K, sp.diags_array(sizes[:, 0])])
    with pool_beside(call.pool, pencil) as pool, suppress(SolverError):
        for width in _BLOCKS:
            pool.reserve("bases", 4 * 8 * n * width)
            Q = rng.standard_normal((n, min(width, n)))
            for _ in range(_STEPS):
                Q = np.linalg.qr(root * pool.solve(-_SHIFT, sizes / root * Q, tolerance=1e-3))[0]
            turn = np.linalg.svd(K @ (Q / root) / root, full_matrices=False)[2]
            found = sum(is_rigid(K, x, 1 / root[:, 0], _NULL_TOO) for x in turn @ (Q / root).T)
            if found < width - 2:
                break
    return found


def _free(modes: int, structure: bool, digits: Digits | None) -> UnstableError:
    number = "at least " * (modes >= _BLOCKS[-1] - 2) + count(modes, "rigid-body mode")
    precision = f"the {digits.decimals} digits that it was saved with" if digits else "rounding"
    cause = (
        f"the structure is free. It has {number}, for which its stiffness is singular but for "
        f"{precision}. Give a band that starts above zero, fix enough unknowns to hold it, or "
        "hang it on soft springs. If it is held already, it is too ill-conditioned: look for very "
        "small elements or very stiff springs."
        if structure
        else f"A is singular but for {precision}. It has {number}, with a pole at zero, as from "
        "insulated boundaries or a free body. Give a band that starts above zero, fix a boundary "
        "value, or add a small loss with A − εE."
    )
    return UnstableError(f"The model is unstable and has no H2 norm: {cause}", 0)
