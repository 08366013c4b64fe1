"""Iterative refinement with extra-precise residuals, for ill-conditioned models.

    x ← x + (A + σE)⁻¹ (b − (A + σE) x)

A solve with a small backward error can still have a forward error of ε times the condition number,
which shows in the slow modes. Refinement removes that error only if the residual is computed
without rounding error. See chapter 12 of Higham, Accuracy and Stability of Numerical Algorithms,
2002.
"""

import numpy as np

from ..errors import warn_if
from ..model.arrays import EPS, Array, times
from ..model.precision import CERTIFIED
from ..model.quadratic import Multiply
from ..text import share_at_most
from .pool import FactorPool
from .residual import exact_residual, exact_times, relative_change

# This is the largest relative error that is accepted from working precision. Less would slow down
# ordinary models.
_MAX_UNREFINED_ERROR = 1e-8
# Refinement stops at this estimated forward error, or after this many steps. Each step costs a
# residual and a solve.
_REFINED, _MAX_STEPS = 1e-12, 30


def condition(pool: FactorPool, rate: float, shapes: Array | None = None) -> float:
    """Estimate the condition number for motions at this rate, with respect to the matrix entries.

    The estimate is for the worst column of `shapes`, or for any vector if none are given.
    """
    pencil = pool.pencil.factored
    sizes = pencil.ends if shapes is None else pencil.ends @ abs(shapes[: pencil.n]) ** 2
    with np.errstate(all="ignore"):
        fastest = np.where(sizes[1] > 0, sizes[0] / sizes[1], 0).max()
        return float(fastest / np.float64(max(rate, 1e-100)) ** (len(pencil.values) - 1))


def resonance_gain(pole: complex) -> float:
    """Return |λ| / |Re λ|, by which a resonance amplifies errors more than a real pole does."""
    return abs(pole) / (abs(pole.real) or 1e-100)


def is_ill_conditioned(
    pool: FactorPool, rate: float, shapes: Array | None = None, gain: float = 1.0
) -> bool:
    """Whether working precision would lose too much, if its errors are amplified by `gain`.

    The `shapes` are read only if the estimate for an arbitrary vector is too large.
    """
    return all(gain * EPS * condition(pool, rate, X) > _MAX_UNREFINED_ERROR for X in (None, shapes))


def factor_rounding_error(pool: FactorPool, rate: float, shapes: Array) -> float:
    """Estimate the relative error that all solves share because forming A + σE rounds its entries.

    It is zero where it would be too large to accept, since `refined_solve` has then removed it.
    """
    error = EPS * condition(pool, rate, shapes)
    return error if error <= _MAX_UNREFINED_ERROR else 0.0


def product_for(pool: FactorPool, rate: float) -> Multiply:
    """Choose the plain or the extra-precise product, for states that move at this rate."""
    return exact_times if is_ill_conditioned(pool, rate) else times


def refined_solve(
    pool: FactorPool,
    shift: complex,
    rhs: Array,
    transpose: bool = False,
    tolerance: float = 0.0,
    rate: float | None = None,
    gain: float = 1.0,
) -> Array:
    """Solve as `pool.solve` does, but with a small forward error in motions at `rate`.

    The default `rate` is the modulus of the shift.
    """
    x = pool.solve(shift, rhs, transpose, tolerance)
    rate = abs(shift) if rate is None else rate
    if pool.analysis.iterative or not is_ill_conditioned(pool, rate, x, gain):
        return x
    previous = 1.0
    for _ in range(_MAX_STEPS):
        step = pool.solve(shift, exact_residual(pool.pencil, shift, x, rhs, transpose), transpose)
        change = relative_change(step, x)
        if not change < previous:
            break
        x, remaining, previous = x + step, change**2 / previous, change
        if remaining < _REFINED:
            return x
    if not change < CERTIFIED:
        warn_if(
            f"Rounding may have changed the result by {share_at_most(1)}: the model is too "
            f"ill-conditioned at σ = {shift:.4g} for refinement to mend its solves."
        )
    return x
