"""The statistics of the outputs under stationary Gaussian noise."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from ..dense.resolvent import Inputs, Response, joint_factors
from ..errors import InputError, warn_if
from ..model.arrays import Array, real_number, times
from ..model.band import ends
from ..model.problem import Problem
from ..model.quadratic import Product
from ..model.rounding import LAST_DIGITS, VOUCHED
from ..model.system import LQOSystem
from ..progress import Progress
from ..solvers import Solver
from ..solvers.call import open_call
from ..solvers.refinement import product_for
from ..surrogate.band.aims import StateNorm
from ..surrogate.band.growth import BandGrowth
from ..surrogate.band.sights import brightness, faint_caveat
from ..surrogate.band.small import Small
from ..surrogate.band.stage import Stage
from ..surrogate.judged import has_stalled
from ..surrogate.rounding import caveat_on

_MARGIN = 1e-3  # the state's accuracy over `tol`: with it, few outputs ask for a further round
_QUICK = 4.0  # the gain of a round, once all the band's modes are in
_STILL = 1e-7  # of the typical state: an output that sees less is as accurate as one that sees this


@dataclass(frozen=True, eq=False, repr=False)
class RandomResponse:
    """One entry for each output."""

    mean: Array
    variance: Array
    rms: Array  #: the root of mean² + variance

    def __repr__(self) -> str:
        shown = (
            f"{k}={np.array2string(v, precision=6, threshold=8)}" for k, v in vars(self).items()
        )
        return f"RandomResponse({', '.join(shown)})"


def random_response(
    system: LQOSystem,
    band: Any,
    *,
    tol: float = 1e-6,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
) -> RandomResponse:
    """The `mean`, `variance` and `rms` of each output, if the inputs are noise on this band.

    With the state's covariance P, and before D and the offset,

        mean = tr(M P),      variance = C P Cᵀ + 2 tr(P M P M).

    A flat band is white noise of unit intensity, which is a one-sided density of 2 per Hz. The
    surrogate is grown for the state, so more outputs cost no more solves. Where an output is a
    square, such as that of the von Mises stress, that quantity's root mean square is √mean.

    Examples
    --------
    >>> from lqo_sparse import Band
    >>> random_response(LQOSystem([[-1]], [1], [1], [[1]]), Band(0, np.inf))
    RandomResponse(mean=[0.5], variance=[1.], rms=[1.118034])
    """
    problem, tol = Problem(system, band=band), real_number("tol", tol, below=1)
    if problem.band is None:
        raise InputError("random_response needs a band: a Band, Band.psd(…), or (low, high).")
    bare = problem.seeing(linear=False, quadratic=False)
    with open_call(bare, solver, workers, memory, progress, on_axis=True) as call:
        if (D := call.problem.D).any() and ends(problem.band)[1] == np.inf:
            raise InputError(
                f"Output {D.any(axis=1).argmax()} sees white noise at once, through D or a "
                "singular E, so its variance is infinite. Give the band an upper end."
            )
        growth = BandGrowth(call, aim=StateNorm(problem.band, leaves_d=False))
        first = growth.until(partial(_state_tail, _MARGIN * tol))
        multiply = product_for(call.pool, first.small.centre)

        @cache
        def moments(small: Small) -> tuple[Array, Array]:
            call.pool.reserve(
                "bases", 0, 32 * problem.n * small.basis.columns * small.basis.form.parts
            )
            return _moments(problem, small, multiply)

        def drift(current: Stage, other: Small) -> float:
            found, sizes = moments(current.small)
            return float((abs(moments(other)[0] - found) / sizes).max())

        stage = growth.until(lambda current: current.tail_for(tol, lambda S: drift(current, S)))
        caveat = caveat_on(
            stage, "the response", lambda S: drift(stage, S), max(tol, VOUCHED), LAST_DIGITS
        )
        seen = brightness(problem, stage.basis, stage.nodes, stage.z)
        loudest = np.where(np.isfinite(seen), seen, -1).max(axis=1, keepdims=True)
        faint = faint_caveat(problem, np.where(loudest < 0, np.inf, loudest), tol)
        stalled = not stage.remaining and has_stalled(stage.trail)
        if stalled and stage.previous and drift(stage, stage.previous) > LAST_DIGITS:
            faint = faint or "Rounding has spoilt outputs that see next to nothing on this band."
        warn_if(caveat or growth.shortfall or faint)
    mean, variance = moments(stage.small)[0]
    mean = mean + system.offset
    return RandomResponse(mean, variance, np.sqrt(mean**2 + variance))


def _state_tail(tol: float, current: Stage) -> float:
    """At which the state's norm has that accuracy, and while digits come cheaply the state too."""
    cheap = len(current.trail) < 2 or _QUICK * current.tail < current.trail[-2][1]
    return tol if cheap else current.tail_for_norm(tol)


def _moments(problem: Problem, small: Small, multiply: Product) -> tuple[Array, Array]:
    """The means and the variances as two rows, and what their errors are measured against."""
    assert problem.band is not None
    system, basis, parts = problem.system, small.basis, small.projection.parts
    sources = (small.resolvent, np.vstack(parts)), (Inputs(system.m), np.eye(system.m))
    models = [Response(states, seen, np.zeros(0), np.zeros(0)) for states, seen in sources]
    L, *inputs = joint_factors(problem.band, system.m, *models[: 1 + bool(system.D.any())])
    X = np.ascontiguousarray(basis.lift(np.vsplit(L, len(parts))))  # with X Xᵀ = P
    noise = np.random.default_rng(0).standard_normal((problem.n, 1))
    for place in basis.form.places.states:
        sizes = np.linalg.norm(X[place], axis=1) * basis.form.weights
        noise[place, 0] *= _STILL * np.sqrt(np.mean(sizes**2)) / basis.form.weights
    found = _of_factor(problem, X, multiply, system.D @ inputs[0] if inputs else 0)
    least = _of_factor(problem, noise, times, 0)
    spread = np.sqrt(found[1] + least[1]) * np.isin(np.arange(system.p), problem.quadratic)
    return found, np.array([abs(found[0]) + spread, found[1] + least[1]]) + np.finfo(float).tiny


def _of_factor(problem: Problem, X: Array, multiply: Product, through: Array | float) -> Array:
    mean, variance = np.zeros(problem.system.p), ((problem.C @ X + through) ** 2).sum(axis=1)
    for k, term in zip(problem.quadratic, problem.terms, strict=True):
        seen = term.restrict(X)
        weighed = term.weigh(seen, multiply)
        MP = weighed @ seen.T if len(seen) < seen.shape[1] else seen.T @ weighed  # the smaller
        mean[k] = np.trace(MP)
        variance[k] += 2 * abs(np.vdot(MP, MP.T))
    return np.array([mean, variance])
