"""The frequency response by direct solves, with one factorisation for each frequency."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

import numpy as np

from ...accuracy.rounding import LAST_DIGITS, response_warning
from ...errors import warn_if
from ...model.arrays import Array
from ...prepare.call import Call
from ...prepare.problem import Problem
from ...solvers.pencil import StructurePencil, evaluate
from ...solvers.pool import FactorPool
from ...solvers.refinement import product_for, refined_solve
from .sweep import FrequencyGrid

# On an ill-conditioned model, so many frequencies are solved again to check for rounding. Each
# costs a factorisation.
_CHECKED = 3
# A response below this share of the peak, as at a zero, is measured against that share. A lower
# value would warn of more antiresonances.
_FLOOR = 1e-3


def solve_directly(
    problem: Problem,
    grid: FrequencyGrid,
    opening: Callable[[Problem], AbstractContextManager[Call]],
    peak: float,
) -> Array:
    """Return the response without D. `peak` is the largest value at any other frequency."""
    gains: dict[float, float] = {}

    def response(problem: Problem, grid: FrequencyGrid) -> Array:
        with opening(problem) as call:
            return (_linear if grid.omega2 is None else _quadratic)(call, grid, gains)

    found = response(problem, grid)
    if gains:  # The frequencies at which rounding is amplified most are checked for all.
        at_each = np.max([np.vectorize(gains.get, [float])(abs(w)) for w in grid.sides], axis=0)
        worst, flat = (
            np.argsort(-at_each, kind="stable")[:_CHECKED],
            found.reshape(len(at_each), -1),
        )
        sizes = np.maximum(
            abs(flat[worst]).max(axis=1, keepdims=True), _FLOOR * max(abs(flat).max(), peak)
        )

        def again(perturbed: Problem) -> Array:
            return response(perturbed, grid.only(worst)).reshape(len(worst), -1)

        warn_if(response_warning(problem, at_each.max(), again, flat[worst], sizes, LAST_DIGITS))
    return found


def _linear(call: Call, grid: FrequencyGrid, gains: dict[float, float]) -> Array:
    omega, response = grid.omega, grid.zeros(call.problem)
    for frequency, X in _states(call, np.unique(abs(omega)), gains):
        response[omega == frequency] = linear = call.problem.C @ X
        response[omega == -frequency] = linear.conj()
    return response


def _quadratic(call: Call, grid: FrequencyGrid, gains: dict[float, float]) -> Array:
    problem, response = call.problem, grid.zeros(call.problem)
    frequencies = np.unique(np.abs(grid.sides)) if problem.terms else np.zeros(0)
    call.pool.reserve("bases", 16 * problem.n * problem.system.m * len(frequencies))
    states = dict(_states(call, frequencies, gains))
    for i, both in enumerate(zip(*grid.sides, strict=True)) if states else ():
        X, Y = (states[w] if w >= 0 else states[-w].conj() for w in both)
        multiply = product_for(call.pool, abs(both[1]))
        response[i, problem.quadratic] = [
            X.T @ term.apply(Y, None, multiply) for term in problem.terms
        ]
    return response


def _states(
    call: Call, frequencies: Array, gains: dict[float, float]
) -> Iterator[tuple[float, Array]]:
    """Yield each frequency with its states, and record its amplification of rounding in `gains`."""
    pool, structure = call.pool, call.problem.structure
    for i, frequency in enumerate(frequencies):
        if structure and structure.is_hysteretic:  # Its pencil depends on the frequency.
            pencil = StructurePencil(structure.at(frequency)).factored
            with FactorPool(
                pencil, pool.back_ends.requested or "auto", pool.workers, pool.free_bytes
            ) as own:
                q = -refined_solve(own, -1j * frequency, call.problem.B[pencil.n :])
            pool.stats.add(own.stats)
            X = np.vstack([q, 1j * frequency * q])
        else:
            pool.announce(-1j * frequencies[i : i + 2 * pool.workers])
            X = -refined_solve(pool, -1j * frequency, call.problem.B)
        gains[frequency] = _amplification(call, frequency, X)
        yield frequency, X
        call.report("Frequency response", (i + 1) / len(frequencies))


def _amplification(call: Call, frequency: float, X: Array) -> float:
    """Estimate the condition number of the solution X of P X = B, with the factored matrix P.

    It is the larger of |P| |X| / |B| and |X|ᵀ |P| |X| / |Xᵀ B|. The second detects a stiff link
    that is far from the loads.
    """
    pencil = call.pool.pencil.factored
    rows, columns = pencil.line_sizes
    sizes, X, B = evaluate(rows, frequency)[:, None], X[: pencil.n], call.problem.B[-pencil.n :]
    terms = (abs(X) * columns[:, None]).sum(axis=0), pencil.ends[0] @ abs(X) ** 2
    sums = (abs(B) / sizes).sum(axis=0), abs((X * B).sum(axis=0))
    return float(np.divide(terms, sums, out=np.zeros_like(terms), where=np.array(sums) > 0).max())
