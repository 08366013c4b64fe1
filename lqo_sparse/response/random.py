"""The statistics of the outputs under stationary Gaussian noise."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from ..accuracy.messages import stopped_short
from ..accuracy.rounding import LAST_DIGITS, causes_in, surrogate_warning
from ..accuracy.small_outputs import visibility, visibility_warning
from ..dense.resolvent import Inputs, Response, joint_factors
from ..errors import InputError, warn_if
from ..krylov.greedy import RationalKrylov
from ..krylov.surrogate import KrylovSurrogate, has_stagnated
from ..model.arrays import Array, real_number, times
from ..model.band import ends
from ..model.quadratic import Multiply
from ..model.system import LQOSystem
from ..norms.frequency_limited import StateNorm, sampled
from ..norms.frequency_model import FrequencyModel
from ..prepare.call import open_call
from ..prepare.problem import Problem
from ..progress import Progress
from ..solvers import Solver
from ..solvers.refinement import product_for

# The state is computed to this share of `tol`. With a larger one, more outputs need a further
# block, and each block then costs an evaluation of the outputs.
_MARGIN = 1e-3
# Convergence counts as fast while a block divides the error by this, as once the basis holds all
# the modes of the band. A lower value spends more columns on digits that may not be needed.
_FAST_CONVERGENCE = 4.0
# An output that sees less than this share of a typical state is measured against that share. A
# lower value spends more columns on outputs that are zero by symmetry.
_ZERO_SHARE = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class RandomResponse:
    """The statistics that :func:`~lqo_sparse.random_response` returns, with one entry per output.

    Attributes
    ----------
    mean, variance : ndarray of shape (p,)
        The mean and the variance of each output.
    rms : ndarray of shape (p,)
        The root mean square, √(mean² + variance).
    """

    mean: Array
    variance: Array
    rms: Array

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
    """Compute the statistics of the outputs under stationary Gaussian noise.

    With the covariance P of the state, and apart from D and the offset, which are included::

        mean = tr(M P),      variance = C P Cᵀ + 2 tr(P M P M).

    Parameters
    ----------
    system : LQOSystem
        The model, full or reduced.
    band : Band or (low, high)
        The spectrum of the inputs, which are uncorrelated. A flat band is white noise of unit
        intensity, that is, a one-sided density of 2 per Hz. :meth:`Band.psd` gives any other.
    tol : float
        The relative error of each statistic.
    solver, workers, memory, progress
        As for :func:`~lqo_sparse.reduce`.

    Returns
    -------
    RandomResponse
        The `mean`, `variance` and `rms` of each output. Where an output is the square of a
        quantity, such as the von Mises stress, that quantity's root mean square is √mean.

    Notes
    -----
    P comes from a rational Krylov surrogate of the whole state, so more outputs cost no more
    solves.

    Examples
    --------
    >>> from lqo_sparse import Band
    >>> random_response(LQOSystem([[-1]], [1], [1], [[1]]), Band(0, np.inf))
    RandomResponse(mean=[0.5], variance=[1.], rms=[1.118034])
    """
    problem, tol = Problem(system, band=band), real_number("tol", tol, below=1)
    if problem.band is None:
        raise InputError("random_response needs a band: a Band, Band.psd(…), or (low, high).")
    states_only = problem.with_outputs(linear=False, quadratic=False)
    with open_call(states_only, solver, workers, memory, progress, on_axis=True) as call:
        if (D := call.problem.D).any() and ends(problem.band)[1] == np.inf:
            raise InputError(
                f"Output {D.any(axis=1).argmax()} sees white noise at once, through D or a "
                "singular E, so its variance is infinite. Give the band an upper end."
            )
        norm = StateNorm(problem.band, includes_feedthrough=True)
        greedy = RationalKrylov(call, norm, observed=problem)
        first = greedy.until(partial(_state_tolerance, _MARGIN * tol), checked=False)
        multiply = product_for(call.pool, first.gramian.model.centre)

        @cache
        def moments(model: FrequencyModel) -> tuple[Array, Array]:
            call.pool.reserve(
                "bases",
                0,
                32 * problem.n * model.projection.columns * model.projection.operator.degree,
            )
            return _moments(problem, model, multiply)

        def change(current: KrylovSurrogate, other: FrequencyModel) -> float:
            found, sizes = moments(current.gramian.model)
            return float((abs(moments(other)[0] - found) / sizes).max())

        surrogate = greedy.until(
            lambda current: current.tolerance_for(tol, lambda S: change(current, S))
        )
        gramian = sampled(surrogate.gramian)
        rounding = surrogate_warning(gramian, "the response", partial(change, surrogate), tol)
        seen = visibility(problem, gramian)
        best = np.where(np.isfinite(seen), seen, -1).max(
            axis=1, keepdims=True
        )  # One input is enough.
        small = visibility_warning(problem, np.where(best < 0, np.inf, best), tol)
        stagnated = surrogate.is_final and has_stagnated(surrogate.history)
        unsettled = None
        if (
            stagnated
            and surrogate.previous
            and (moved := change(surrogate, surrogate.previous)) > LAST_DIGITS
        ):
            unsettled = stopped_short(moved, causes_in(gramian))
        # Each figure covers only its own source of error, so none of them is left out.
        warn_if(rounding, small, unsettled or greedy.warning)
    mean, variance = moments(surrogate.gramian.model)[0]
    mean = mean + system.offset
    return RandomResponse(mean, variance, np.sqrt(mean**2 + variance))


def _state_tolerance(tol: float, current: KrylovSurrogate) -> float:
    """Ask for `tol` in the state while it converges fast, and otherwise only in its norm."""
    is_fast = (
        len(current.history) < 2
        or _FAST_CONVERGENCE * current.error_estimate < current.history[-2][1]
    )
    return tol if is_fast else current.tolerance_for_norm(tol)


def _moments(problem: Problem, model: FrequencyModel, multiply: Multiply) -> tuple[Array, Array]:
    """Return the means and the variances as two rows, and the scales of their errors."""
    assert problem.band is not None
    system, projection, parts = problem.system, model.projection, model.linearisation.parts
    sources = (model.resolvent, np.vstack(parts)), (Inputs(system.m), np.eye(system.m))
    models = [Response(states, seen, np.zeros(0), np.zeros(0)) for states, seen in sources]
    L, *inputs = joint_factors(problem.band, system.m, *models[: 1 + bool(system.D.any())])
    X = np.ascontiguousarray(projection.lift(np.vsplit(L, len(parts))))  # P = X Xᵀ
    noise = np.random.default_rng(0).standard_normal((problem.n, 1))
    for place in projection.operator.places.states:
        sizes = np.linalg.norm(X[place], axis=1) * projection.operator.weights
        noise[place, 0] *= _ZERO_SHARE * np.sqrt(np.mean(sizes**2)) / projection.operator.weights
    found = _of_factor(problem, X, multiply, system.D @ inputs[0] if inputs else 0)
    least = _of_factor(problem, noise, times, 0)
    spread = np.sqrt(found[1] + least[1]) * np.isin(np.arange(system.p), problem.quadratic)
    return found, np.array([abs(found[0]) + spread, found[1] + least[1]]) + np.finfo(float).tiny


def _of_factor(problem: Problem, X: Array, multiply: Multiply, feedthrough: Array | float) -> Array:
    """Return the means and the variances for the covariance X Xᵀ."""
    mean, variance = np.zeros(problem.system.p), ((problem.C @ X + feedthrough) ** 2).sum(axis=1)
    for k, term in zip(problem.quadratic, problem.terms, strict=True):
        seen = term.restrict(X)
        weighed = term.weigh(seen, multiply)
        # Both products have the same traces, so the smaller one is formed.
        MP = weighed @ seen.T if len(seen) < seen.shape[1] else seen.T @ weighed
        mean[k] = np.trace(MP)
        variance[k] += 2 * abs(np.vdot(MP, MP.T))
    return np.array([mean, variance])
