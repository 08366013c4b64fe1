"""The timed frequency sweep of a study, and the reference that its error is measured against."""

from typing import Any

import numpy as np

from ..model.arrays import Array, times
from ..model.system import LQOSystem, linear_outputs
from ..prepare.call import open_call
from ..prepare.problem import Problem
from ..response.frequency.sweep import FrequencyGrid
from ..response.frequency.transfer_function import TOL, transfer_functions
from ..solvers.auto import Workload
from ..solvers.pencil import StructurePencil
from ..solvers.pool import FactorPool
from ..solvers.refinement import refined_solve
from ..solvers.residual import exact_times
from ..solvers.stats import Stats

# The reference has this many frequencies. Each one more costs a complex factorisation.
_REFERENCE_POINTS = 6
# An error is relative to at least this share of the peak. With less, it would be dominated by the
# zeros of the response.
_PEAK_SHARE = 1e-3
# A reference from a surrogate has this share of the sweep's tolerance. Less costs more solves.
_REFERENCE_TOLERANCE = 1e-2


def timed_sweep(system: LQOSystem, omega: Array, **options: Any) -> tuple[Stats, list[Array]]:
    """Run a sweep, and return its counters and its response at the reference's frequencies."""
    total, costs = Stats(), list[Stats]()
    found = transfer_functions(system, _grids(system, omega), TOL, costs=costs, **options)
    for stats in costs:
        total.add(stats)
        total.fallbacks += stats.fallbacks
    return total, [H[_reference_indices(omega)] for H in found]


class SweepReference:
    """The response at a few of the frequencies, by direct solves with iterative refinement.

    Refinement makes it independent of the back end. A damping ratio is in no matrix, so it gets a
    finer surrogate for those frequencies instead.
    """

    def __init__(
        self, problem: Problem, omega: Array, workers: int | None, memory: float | str | None
    ) -> None:
        system, few = problem.system, omega[_reference_indices(omega)]
        grids = _grids(system, few)
        if problem.structure and problem.structure.damping_ratio:
            self.parts = transfer_functions(
                system, grids, _REFERENCE_TOLERANCE * TOL, "auto", workers, memory
            )
            return
        self.parts = [grid.zeros(problem) for grid in grids]
        with open_call(problem, "auto", workers, memory, on_axis=True, split=False) as call:
            for i, frequency in enumerate(few):
                X = _state(problem, call.pool, abs(frequency))
                X = X.conj() if frequency < 0 else X
                for grid, H in zip(grids, self.parts, strict=True):
                    if grid.omega2 is None:
                        H[i] = times(problem.C, X) + system.D
                    else:
                        images = [term.apply(X.conj(), None, exact_times) for term in problem.terms]
                        H[i, problem.quadratic] = X.T @ np.array(images)

    def error(self, found: list[Array]) -> float:
        """Return the largest relative error of either part at any of the frequencies."""
        errors = []
        for H, exact in zip(found, self.parts, strict=True):
            differences, sizes = (
                abs(X).reshape(len(X), -1).max(axis=1) for X in (H - exact, exact)
            )
            errors.append(
                differences / (np.maximum(sizes, _PEAK_SHARE * sizes.max()) if sizes.any() else 1)
            )
        return float(np.max(errors))


def _grids(system: LQOSystem, omega: Array) -> list[FrequencyGrid]:
    """List the parts that the model has: the linear one, and the quadratic one at (ω, −ω)."""
    quadratic = any(M is not None for M in system.M)
    linear = bool(linear_outputs(system).any() or system.D.any()) or not quadratic
    return [FrequencyGrid(omega)] * linear + [FrequencyGrid(omega, -omega)] * quadratic


def _reference_indices(omega: Array) -> Array:
    """Return the indices of the lowest and the highest frequency, and of some evenly between."""
    indices = np.unique(abs(omega), return_index=True)[1]
    return indices[
        np.linspace(0, len(indices) - 1, min(_REFERENCE_POINTS, len(indices))).round().astype(int)
    ]


def _state(problem: Problem, within: FactorPool, frequency: float) -> Array:
    """Return (iωE − A)⁻¹B. The infinite gain forces refinement, whatever the conditioning."""
    structure = problem.structure
    lossy = structure and structure.is_hysteretic and structure.at(frequency)
    pencil = StructurePencil(lossy) if lossy else problem.pencil()
    work = Workload(1, 3 * problem.system.m)
    with FactorPool(pencil, "auto", within.workers, within.free_bytes, work) as pool:
        return -refined_solve(pool, -1j * frequency, problem.B, gain=np.inf)
