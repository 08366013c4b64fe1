"""What the linear algebra of one call cost."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from .base import Analysis, Factor, failures_of

_lock = threading.Lock()


@dataclass
class Stats:
    """Counters of one call. The times of parallel factorisations add up."""

    solver: str = ""  #: the back end that was used last
    reason: str = ""  #: why that one
    factorizations: int = 0
    companion_factorizations: int = 0  #: those of them that the back end passed to another
    solves: int = 0  #: each with one or more columns
    columns: int = 0
    inner_iterations: int = 0
    factor_bytes: int = 0  #: the largest factor
    peak_bytes: int = 0  #: the most that counted against the memory budget
    worst_residual: float = 0.0  #: the largest backward error of any solve
    fallbacks: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)  #: by phase

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        """Add the time of a block to a phase."""
        start = time.perf_counter()
        try:
            yield
        finally:
            with _lock:
                self.seconds[phase] = self.seconds.get(phase, 0.0) + time.perf_counter() - start

    def add(self, other: "Stats") -> None:
        """Count the work of another pool as this call's."""
        for name in "factorizations", "companion_factorizations", "solves", "columns":
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.inner_iterations += other.inner_iterations
        self.factor_bytes = max(self.factor_bytes, other.factor_bytes)
        self.worst_residual = max(self.worst_residual, other.worst_residual)
        for phase, seconds in other.seconds.items():
            self.seconds[phase] = self.seconds.get(phase, 0.0) + seconds


def counted_factor(stats: Stats, analysis: Analysis, shift: complex) -> Factor:
    """`analysis.factor`. One that fails, or is made ahead and not needed, counts too."""
    with _lock:
        stats.factorizations += 1
    with stats.timing("factor"), failures_of(stats.solver):
        factor = analysis.factor(shift)
    with _lock:
        stats.companion_factorizations += factor.by_companion
        stats.factor_bytes = max(stats.factor_bytes, int(factor.nbytes))
    return factor


def count_solve(stats: Stats, columns: int, iterations: int, backward_error: float) -> None:
    stats.solves, stats.columns = stats.solves + 1, stats.columns + columns
    stats.inner_iterations += iterations
    stats.worst_residual = max(stats.worst_residual, backward_error)
