"""A sweep as the work of a study, and the solves that its answers are held against."""

from typing import Any

import numpy as np

from ..model.arrays import Array, times
from ..model.system import LQOSystem
from ..prepare.call import open_call
from ..prepare.problem import Problem
from ..response.frequency.sweep import Question
from ..response.frequency.transfer_function import TOL, answers
from ..solvers.auto import Workload
from ..solvers.pencil import StructurePencil
from ..solvers.pool import FactorPool
from ..solvers.refinement import refined_solve
from ..solvers.residual import exact_times
from ..solvers.stats import Stats

_CHECKED = 6  # frequencies of the reference, for a complex factor each
_DEAD = 1e-3  # of the peak: a response below this, as at a zero, may be as far off as this one
_FINER = 1e-2  # of the sweep's tolerance, for a reference that no direct solve gives


def timed_sweep(system: LQOSystem, omega: Array, **means: Any) -> tuple[Stats, list[Array]]:
    """What `frequency_response` costs, and its answers at the frequencies of the reference."""
    total, costs = Stats(), list[Stats]()
    found = answers(system, _questions(system, omega), TOL, costs=costs, **means)
    for stats in costs:
        total.add(stats)
        total.fallbacks += stats.fallbacks
    return total, [H[_checked(omega)] for H in found]


class Reference:
    """The response at a few of the frequencies, refined until no back end has left a trace.

    A damping ratio is in no matrix, so it gets a finer surrogate for those frequencies alone.
    """

    def __init__(
        self, problem: Problem, omega: Array, workers: int | None, memory: float | str | None
    ) -> None:
        system, few = problem.system, omega[_checked(omega)]
        questions = _questions(system, few)
        if problem.structure and problem.structure.damping_ratio:
            self.parts = answers(system, questions, _FINER * TOL, "auto", workers, memory)
            return
        self.parts = [question.blank(problem) for question in questions]
        with open_call(problem, "auto", workers, memory, on_axis=True, split=False) as call:
            for i, frequency in enumerate(few):
                X = _state(problem, call.pool, abs(frequency))
                X = X.conj() if frequency < 0 else X
                for question, H in zip(questions, self.parts, strict=True):
                    if question.omega2 is None:
                        H[i] = times(problem.C, X) + system.D
                    else:
                        images = [term.apply(X.conj(), None, exact_times) for term in problem.terms]
                        H[i, problem.quadratic] = X.T @ np.array(images)

    def error(self, found: list[Array]) -> float:
        """The largest relative error of either part at any of the frequencies."""
        errors = []
        for H, exact in zip(found, self.parts, strict=True):
            gaps, sizes = (abs(X).reshape(len(X), -1).max(axis=1) for X in (H - exact, exact))
            errors.append(gaps / (np.maximum(sizes, _DEAD * sizes.max()) if sizes.any() else 1))
        return float(np.max(errors))


def _questions(system: LQOSystem, omega: Array) -> list[Question]:
    """The linear part, and the quadratic part at (ω, −ω), where the model has them."""
    quadratic = any(M is not None for M in system.M)
    linear = bool(system.C.any() or system.D.any()) or not quadratic
    return [Question(omega)] * linear + [Question(omega, -omega)] * quadratic


def _checked(omega: Array) -> Array:
    """The places of the lowest and the highest frequency, and of some evenly between."""
    places = np.unique(abs(omega), return_index=True)[1]
    return places[np.linspace(0, len(places) - 1, min(_CHECKED, len(places))).round().astype(int)]


def _state(problem: Problem, within: FactorPool, frequency: float) -> Array:
    """(iωE − A)⁻¹B. An infinite gain asks for refinement however well the model is conditioned."""
    structure = problem.structure
    lossy = structure and structure.is_hysteretic and structure.at(frequency)
    pencil = StructurePencil(lossy) if lossy else problem.pencil()
    work = Workload(1, 3 * problem.system.m)
    with FactorPool(pencil, "auto", within.workers, within.spare, work) as pool:
        return -refined_solve(pool, -1j * frequency, problem.B, gain=np.inf)
