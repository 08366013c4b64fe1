"""Poles of the large model: where they lie, and whether one is unstable."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ..errors import SingularShiftError, SolverError, UnstableError
from ..model.arrays import EPS, Array, combine, norm
from ..model.problem import Problem, without_mass
from ..solvers.pool import FactorPool

_UNDAMPED = 1e-11  # a damping ratio below this cannot be told from none


class Ritz(NamedTuple):
    """Approximate poles, nearest to the shift first, and how far off each may be."""

    poles: Array
    doubts: Array
    basis: Array
    coordinates: Array

    def vector(self, i: int) -> Array:
        weights = self.coordinates[:, i]
        return self.basis @ weights.real + 1j * (self.basis @ weights.imag)


def arnoldi_step(basis: Array, H: Array, j: int, w: Array) -> bool:
    """Make w column j + 1 of the basis, and fill column j of H. False if it adds nothing."""
    size = norm(w)
    for _ in range(2):
        overlap = (w.conj() @ basis[:, : j + 1]).conj()
        w = w - basis[:, : j + 1] @ overlap
        H[: j + 1, j] += overlap
    H[j + 1, j] = norm(w)
    if grows := bool(abs(H[j + 1, j]) > 10 * EPS * size):
        basis[:, j + 1] = w / H[j + 1, j]
    return grows


def nearest_poles(
    problem: Problem, pool: FactorPool, shift: complex, start: Array | None = None, steps: int = 7
) -> Ritz:
    """The poles near −shift, by shift-and-invert Arnoldi."""
    weights = problem.scales.weights

    def apply(x: Array) -> Array:  # its eigenvalues are 1 / (pole + shift)
        load = problem.mass((x / weights)[:, None])
        return weights * pool.solve(shift, load, tolerance=1e-7)[:, 0]

    x = apply(
        np.random.default_rng(0).random(problem.n) - 0.3 if start is None else weights * start
    )
    steps = min(steps, problem.n)
    basis = np.zeros((problem.n, steps + 1), x.dtype, order="F")
    H = np.zeros((steps + 1, steps), x.dtype)
    basis[:, 0] = x / norm(x)
    for k in range(1, steps + 1):
        if not arnoldi_step(basis, H, k - 1, apply(basis[:, k - 1])):
            break
    values, vectors = np.linalg.eig(H[:k, :k])
    order = np.argsort(-abs(values))[: np.count_nonzero(values)]
    values, vectors = values[order].astype(complex), vectors[:, order]
    doubts = abs(H[k, k - 1] * vectors[-1]) / abs(values) ** 2
    basis /= weights[:, None]
    return Ritz(1 / values - shift, doubts, basis[:, :k], vectors)


def diagnose(
    problem: Problem, pool: FactorPool, shifts: Iterable[complex], start: Array | None = None
) -> None:
    """Raise if a pole near the mirror image of one of the shifts is unstable."""
    for shift in shifts:
        _examine(problem, pool, nearest_poles(problem, pool, shift, start, steps=12), shift)


def require_stable_near(problem: Problem, pool: FactorPool, value: complex, doubt: float) -> None:
    """Raise if the pole next to a Ritz value, which may be off by `doubt`, is unstable."""
    pole = _confirmed(problem, pool, value, doubt, None)
    if pole is not None and pole.real > -_UNDAMPED * abs(pole):
        raise unstable(pole)


def _examine(problem: Problem, pool: FactorPool, ritz: Ritz, shift: complex) -> None:
    """Follow up the Ritz values that have settled outside the left half-plane."""
    reach = abs(ritz.poles + shift)
    suspect = (ritz.poles.real > -ritz.doubts - _UNDAMPED * abs(ritz.poles)) & (
        ritz.doubts < np.where(ritz.poles.real > 0, 0.05, 1e-4) * reach
    )
    for i in np.flatnonzero(suspect)[:1]:
        pole = _confirmed(problem, pool, complex(ritz.poles[i]), ritz.doubts[i], ritz.vector(i))
        if pole is not None and pole.real > -_UNDAMPED * abs(pole):
            diagonal = problem.A.diagonal() * (1 if problem.E is None else problem.E.diagonal())
            flipped = (ritz.poles.real > 0).all() or (diagonal > 0).all()
            raise unstable(pole, wrong_sign=len(reach) > 2 and bool(flipped))


def _confirmed(
    problem: Problem, pool: FactorPool, pole: complex, doubt: float, x: Array | None
) -> complex | None:
    """The true pole next to a Ritz value, at the cost of one factorisation."""
    if pool.analysis.iterative:  # which could not solve so close to a pole
        return pole if doubt < 1e-3 * pole.real else None
    real = abs(pole.imag) < 1e-6 * abs(pole)
    shift = -(pole.real if real else pole) * (1 + 1e-5)
    if real and x is not None:
        x = x.real + x.imag
    try:
        ritz = nearest_poles(problem, pool, shift, x, steps=6)
    except SingularShiftError:
        return -shift
    except SolverError:
        return None
    finally:
        pool.schedule.release([shift])
    return complex(ritz.poles[0]) if ritz.doubts[0] < 1e-8 * abs(pole) else None


@contextmanager
def singular_is_unstable(problem: Problem) -> Iterator[None]:
    """Report a singular shift as an instability, unless the pole that it hit is stable."""
    try:
        yield
    except SingularShiftError as error:
        pole = 0 - error.shift
        if abs(pole) < 1e3 * EPS * problem.scales.fastest:
            raise unstable(0) from None
        if pole.real > -100 * _UNDAMPED * abs(pole):
            raise unstable(pole) from None
        raise


def all_poles(problem: Problem) -> Array:
    """Every pole of a small model."""
    return np.linalg.eigvals(without_mass(problem.A, problem.E, problem.B)[0]).astype(complex)


def require_stable(poles: Array, name: str = "The model") -> None:
    """Raise unless all the poles of a small model lie in the left half-plane."""
    margins = poles.real + np.maximum(_UNDAMPED * abs(poles), 4 * EPS * abs(poles).max())
    if (margins >= 0).any():
        pole = complex(poles[margins.argmax()])
        pole = 0j if abs(pole) <= 8 * EPS * abs(poles).max() else pole
        raise unstable(pole, len(poles) > 2 and bool((poles.real > 0).all()), name)


def unstable(pole: complex, wrong_sign: bool = False, name: str = "The model") -> UnstableError:
    """The error for a pole that is not in the left half-plane."""
    pair = f"{pole.real:.6g} ± {abs(pole.imag):.6g}i"
    where = pair if abs(pole.imag) > 1e-8 * abs(pole) else f"{pole.real:.6g}"
    if pole == 0:
        cause = (
            "A is singular, so it has a pole at zero, as from insulated boundaries or a free "
            "rigid body. Fix a boundary value, or add a small loss with A − εE."
        )
    elif pole.real <= 100 * _UNDAMPED * abs(pole):
        cause = (
            f"it has an undamped pole on the imaginary axis, at ±{abs(pole.imag):.6g}i. "
            "Add damping."
        )
    elif wrong_sign:
        cause = (
            f"it has poles in the right half-plane, such as {where}. A may have "
            "the wrong sign: for E x' + K x = B u, pass A = −K."
        )
    else:
        cause = (
            f"it has a pole at about {where}, in the right half-plane. Stabilise it, or split "
            "the unstable part off."
        )
    return UnstableError(f"{name} is unstable and has no H2 norm: {cause}", pole)


def slow_eigenvectors(problem: Problem, pool: FactorPool, count: int) -> Array:
    """An orthonormal real basis from the eigenvectors of the poles nearest zero."""
    steps = 2 * count + 20
    while True:
        ritz = nearest_poles(problem, pool, 0.0, steps=steps)
        settled = (ritz.doubts <= 1e-8 * abs(ritz.poles))[:count].all()
        if settled or steps >= min(problem.n, 8 * count + 80):
            break
        steps *= 2
    _examine(problem, pool, ritz, 0.0)
    vectors = ritz.coordinates[:, :count]
    real = np.where(ritz.poles[:count].imag <= 0, vectors.real, vectors.imag)
    spare = np.eye(problem.n, count - real.shape[1])  # if the Krylov space closed early
    return np.linalg.qr(np.hstack([combine(ritz.basis, real), spare]))[0]
