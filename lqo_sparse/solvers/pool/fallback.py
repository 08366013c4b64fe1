"""The back end in use, and the fallback to the next one if it fails."""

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
    """The back ends that a call may use. It chooses at first use, and records why in `stats`."""

    pencil: Pencil
    requested: Solver | None  #: It is None for "auto".
    work: Workload
    stats: Stats
    candidates: list[Solver] = field(default_factory=list)

    def analyze(self, memory: int, admit: Callable[[Solver], None]) -> Analysis:
        """Analyse the pencil with the first back end that can.

        `admit` is called before each attempt, and raises if that back end's analysis does not fit.
        """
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
        """Drop the back end that failed, or raise its error if it was the last.

        After a lack of memory, those that are predicted to be larger are dropped too.
        """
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
