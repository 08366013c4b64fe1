"""A second back end, for the shifts that the first cannot factor."""

import threading

from ..base import Analysis, Factor, Solver
from ..pencil import Pencil


class WithCompanion(Analysis):
    """The companion analyses the pencil when its first factor is needed."""

    def __init__(self, pencil: Pencil, companion: Solver) -> None:
        super().__init__(pencil)
        self.companion: Analysis | None = None
        self._solver, self._lock = companion, threading.Lock()

    def by_companion(self, shift: complex) -> Factor:
        with self._lock:
            if self.companion is None:
                self.companion = self._solver.analyze(self.pencil)
                self.nbytes += self.companion.nbytes
        factor = self.companion.factor(shift)
        factor.by_companion = True
        return factor

    def close(self) -> None:
        if self.companion:
            self.companion.close()
