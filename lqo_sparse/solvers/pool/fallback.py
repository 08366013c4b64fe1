"""The back end in use, and those that are next if it fails."""

from dataclasses import dataclass, field

from ...errors import SolverError, SolverWarning, warn
from ..auto import Workload, choose
from ..base import Analysis, Solver, failures_of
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

    def analyze(self, memory: int) -> Analysis:
        """By the first candidate that can."""
        with self.stats.timing("analysis"):
            if not self.candidates:
                choice = choose(self.pencil, memory, self.work, self.requested)
                self.candidates, self.stats.reason = list(choice.solvers), choice.reason
                if choice.advice:
                    warn(choice.advice, SolverWarning)
            while True:
                self.stats.solver = self.candidates[0].name
                try:
                    with failures_of(self.stats.solver):
                        return self.candidates[0].analyze(self.pencil.factored)
                except SolverError as error:
                    self.give_up(error)

    def give_up(self, error: SolverError) -> None:
        """Drop the candidate that failed with this error, which is raised if it was the last."""
        if len(self.candidates) < 2:
            raise error
        failed, following = self.candidates.pop(0).name, self.candidates[0].name
        self.stats.reason = f"{failed}, the first choice, failed."
        self.stats.fallbacks.append(f"Fell back from {failed} to {following}: {error}")
        warn(self.stats.fallbacks[-1], SolverWarning)
