"""Counters of the factorisations, solves, memory and time of one call."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from .base import Analysis, Factor, failures_of

_lock = threading.Lock()


@dataclass
class Stats:
    """What the linear solves of one call cost. A result holds it as `stats`.

    Attributes
    ----------
    solver : str
        The name of the back end that was used last.
    reason : str
        Why that back end was chosen.
    factorizations : int
        The number of factorisations, with any that failed or were made ahead and not needed.
    companion_factorizations : int
        How many of them the back end passed on to another, as `Frontal` and `Cholmod` can.
    solves : int
        The number of solves, each with one or more right-hand sides.
    columns : int
        The number of right-hand sides in all solves.
    inner_iterations : int
        The iterations of an iterative back end, summed over the right-hand sides.
    factor_bytes : int
        The size of the largest factor.
    peak_bytes : int
        The most memory that counted against the budget. It is calculated, and not measured.
    worst_residual : float
        The largest backward error of any solve.
    fallbacks : list of str
        A message for each time that "auto" turned to another back end.
    seconds : dict of str to float
        The time of each phase, such as "analysis", "factor" and "solve". The times of parallel
        factorisations add up, so the sum can exceed the time of the call.
    """

    solver: str = ""
    reason: str = ""
    factorizations: int = 0
    companion_factorizations: int = 0
    solves: int = 0
    columns: int = 0
    inner_iterations: int = 0
    factor_bytes: int = 0
    peak_bytes: int = 0
    worst_residual: float = 0.0
    fallbacks: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        """Return a context manager that adds the time of its block to a phase.

        Parameters
        ----------
        phase : str
            The key in `seconds`.
        """
        start = time.perf_counter()
        try:
            yield
        finally:
            with _lock:
                self.seconds[phase] = self.seconds.get(phase, 0.0) + time.perf_counter() - start

    def add(self, other: "Stats") -> None:
        """Add the counts and times of another call to these.

        `factor_bytes` and `worst_residual` become the larger of the two. `solver`, `reason`,
        `peak_bytes` and `fallbacks` are unchanged.

        Parameters
        ----------
        other : Stats
            The counters to add.
        """
        for name in "factorizations", "companion_factorizations", "solves", "columns":
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.inner_iterations += other.inner_iterations
        self.factor_bytes = max(self.factor_bytes, other.factor_bytes)
        self.worst_residual = max(self.worst_residual, other.worst_residual)
        for phase, seconds in other.seconds.items():
            self.seconds[phase] = self.seconds.get(phase, 0.0) + seconds


def counted_factor(stats: Stats, analysis: Analysis, shift: complex) -> Factor:
    """Call `analysis.factor` and count it, even if it fails."""
    with _lock:
        stats.factorizations += 1
    with stats.timing("factor"), failures_of(stats.solver):
        factor = analysis.factor(shift)
    with _lock:
        stats.companion_factorizations += factor.by_companion
        stats.factor_bytes = max(stats.factor_bytes, int(factor.nbytes))
    return factor


def count_solve(stats: Stats, columns: int, iterations: int, backward_error: float) -> None:
    """Count one checked solve."""
    stats.solves, stats.columns = stats.solves + 1, stats.columns + columns
    stats.inner_iterations += iterations
    stats.worst_residual = max(stats.worst_residual, backward_error)
