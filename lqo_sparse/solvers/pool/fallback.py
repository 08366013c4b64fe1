"""The back end in use, and those that are next if it fails."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ...errors import MemoryBudgetError, SolverError, SolverWarning, warn
from ..auto import choose
from ..base import Analysis, Solver, failures_of
from ..cost import PencilSummary, Workload
from ..pencil import Pencil
from ..stats import Stats


@dataclass
class Fallback:
    """It chooses at first use, and keeps `stats` told of which back end runs and why."""

    pencil: Pencil
    requested: Solver | None  #: None for "auto"
    work: Workload
    stats: Stats
    candidates: list[Solver] = field(default_factory=list)

    def analyze(self, memory: int, admit: Callable[[Solver], None]) -> Analysis:
        """By the first candidate that can. `admit` raises for the name of one that does not fit."""
        with self.stats.timing("analysis"):
            if not self.candidates:
                choice = choose(self.pencil, memory, self.work, self.requested)
                self.candidates, self.stats.reason = list(choice.solvers), choice.reason
                if choice.advice:
                    warn(choice.advice, SolverWarning)
            while True:
                self.stats.solver = self.candidates[0].name
                try:
                    admit(self.candidates[0])
                    with failures_of(self.stats.solver):
                        return self.candidates[0].analyze(self.pencil.factored)
                except SolverError as error:
                    self.give_up(error)

    def give_up(self, error: SolverError) -> None:
        """Drop the candidate that failed with this error, which is raised if it was the last."""
        if isinstance(error, MemoryBudgetError) and len(self.candidates) > 1:
            summary, item = PencilSummary.of(self.pencil.factored), self.work.itemsize
            sizes = [solver._estimate_bytes(summary, item) for solver in self.candidates]
            pairs = zip(self.candidates, sizes, strict=True)
            self.candidates = [solver for solver, size in pairs if size <= sizes[0]]
        if len(self.candidates) < 2:
            raise error
        failed, following = self.candidates.pop(0).name, self.candidates[0].name
        self.stats.reason = f"{failed}, the first choice, failed."
        self.stats.fallbacks.append(f"Fell back from {failed} to {following}: {error}")
        warn(self.stats.fallbacks[-1], SolverWarning)
