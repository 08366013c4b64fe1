"""Which shifts to solve with next, in which directions and how often. Only counts decide."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..model.arrays import EPS, Array
from ..solvers.base import plain
from ..solvers.pool import FactorPool
from .approximation import Approximation
from .basis import Basis
from .form import Form
from .residual import Residual

RUNG = 100.0  #: the ratio between shifts: a smaller one needs more factors and fewer columns
_FINE_RUNG = 10.0  # for iterative solves, where a new shift costs nothing
_INEXACT, _LOOSEST = 3e-7, 1e-2  # residuals of iterative solves: see `tolerance`
# A factor costs as many solves as a fixed share of the unknowns that cut the mesh in two.
_PER_SEPARATOR, _MOST_WAITED = 0.5, 150
_WORTH_A_COLUMN = 0.03  # a direction of the residual, as a share of the largest


class Batch(NamedTuple):
    """Block Krylov steps with one shift. Column i takes depths[i] steps, the deepest first."""

    shift: complex
    rhs: Array
    depths: Array
    tolerance: float  #: the relative residual at which an iterative solve may stop


def factor_ahead(form: Form, pool: FactorPool, slowest: float) -> None:
    """Start on the second shift, which any first-order model with a wide spectrum comes to need."""
    if form.parts == 1 and form.scales.fastest > slowest * _rung(pool) ** 2:
        pool.announce([0.0, -slowest * _rung(pool)], keep_others=True)


def next_batches(current: Approximation, pool: FactorPool, columns: int) -> list[Batch]:
    """Those of a surrogate for the H2 norm."""
    lengths, form = current.small.lengths(current.residual.sketched), current.basis.form
    return batches_for(
        current.basis, current.residual, current.errors, lengths, _shifts(current, pool), columns,
        lambda shift: tolerance(form, current.slowest, abs(shift), current.tail),
    )  # fmt: skip


def batches_for(
    basis: Basis,
    residual: Residual,
    errors: Array,
    lengths: Array,
    shifts: Array,
    columns: int,
    tolerances: Callable[[complex], float],
) -> list[Batch]:
    """That many columns, shared out among the largest directions of the error.

    Each column of the residual has that length, stands for that error, and goes to that shift.
    """
    weights = np.divide(errors, lengths, out=np.zeros_like(errors), where=lengths > 0)
    Z, found = residual.sketched, []
    for shift in np.unique(shifts[weights > 0]):
        own = weights * (shifts == shift)
        _, sizes, Vt = np.linalg.svd(Z[:, own > 0] * own[own > 0], full_matrices=False)
        directions = np.zeros((len(own), len(sizes)))
        directions[own > 0] = own[own > 0, None] * Vt.T
        found.append((plain(shift), directions, sizes))
    if not found:
        return []
    every = np.sort(np.concatenate([sizes for *_, sizes in found]))[::-1]
    level = max(_WORTH_A_COLUMN * every[0], every[columns:].max(initial=0))
    level = min(level, 0.999 * every[0])  # in a tie for the first place, all go

    # Each step divides a direction's error by the same factor, so the largest takes the next.
    needs = np.log(every[every > level] / level)
    steps = np.ones(len(needs), int)
    while steps.sum() < columns:
        steps[(needs / (steps + 0.5)).argmax()] += 1

    chosen = np.hstack([directions[:, sizes > level] for _, directions, sizes in found])
    rhs, batches = residual.times(basis, chosen), []
    for shift, _, sizes in found:
        depths = steps[np.searchsorted(-every, -sizes[sizes > level])]
        batch = Batch(shift, rhs[:, : len(depths)], depths, tolerances(shift))
        batches += [batch] * bool(len(depths))
        rhs = rhs[:, len(depths) :]
    return batches


def tolerance(form: Form, slowest: float, shift: float, tail: float) -> float:
    """For an iterative solve. What it leaves costs columns, and not truth.

    Later columns carry less of the model, so they may be rougher. A residual hides more of an
    error the stiffer the model is, and the stiffness also sets the least that can be reached.
    """
    stiffness = max(form.scales.fastest / slowest, 1)
    wanted = _INEXACT / np.sqrt(stiffness) / (tail or 1)
    return min(max(wanted, 10 * EPS * form.scales.fastest / (shift + slowest)), _LOOSEST)


def _shifts(current: Approximation, pool: FactorPool) -> Array:
    """For each pole, the nearest rung of the ladder 0, slowest · rung, slowest · rung², ….

    A pole stands at its rate of decay, since no real shift singles out a lightly damped mode.
    A new rung is used only once it has more of the error than any other.
    """
    rung, used = _rung(pool), pool.schedule.used
    rates = np.maximum(abs(current.small.ritz_values.real) / current.slowest, 1)
    if current.basis.form.parts == 1 and pool.finite:  # whose pencil is all but singular beyond
        rates = np.minimum(rates, max(pool.finite.shift / current.slowest / rung, 1))
    places = np.log(rates) / np.log(rung)
    nearest = np.round(places).astype(int)
    ladder = current.slowest * rung ** np.arange(nearest.max() + 2)
    ladder[0] = 0
    loudest = int(np.bincount(nearest, current.errors**2).argmax())
    if current.basis.form.parts > 1 and current.basis.columns < worth_a_factor(pool):
        loudest = 0
    usable = np.array([i for i, shift in enumerate(ladder) if i == loudest or -shift in used])
    return ladder[usable[abs(places[:, None] - usable).argmin(axis=1)]]


def worth_a_factor(pool: FactorPool) -> float:
    """The columns after which a structure, which gains little from it, may have a second shift."""
    return min(_PER_SEPARATOR * pool.pencil.factored.sparsity.separator, _MOST_WAITED)


def _rung(pool: FactorPool) -> float:
    return _FINE_RUNG if pool.analysis.iterative else RUNG
