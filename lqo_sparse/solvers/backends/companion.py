"""Other back ends, for the shifts that the first cannot factor."""

import threading

from ..base import Analysis, Factor, Solver
from ..pencil import Pencil
from ..residual import trial_error

_MENDABLE = 1e-8  # by refinement: a backward error above this is worth a slower companion


class WithCompanions(Analysis):
    """Each companion analyses the pencil when its first factor is needed."""

    def __init__(self, pencil: Pencil, *companions: Solver) -> None:
        super().__init__(pencil)
        self.companions: list[Analysis] = []
        self._solvers, self._lock = companions, threading.Lock()

    def by_companion(self, shift: complex, turn: int = 0) -> Factor:
        """That of the first whose factor is sound, or else of the last."""
        with self._lock:
            if turn == len(self.companions):
                self.companions.append(self._solvers[turn].analyze(self.pencil))
                self.nbytes += self.companions[turn].nbytes
        factor = self.companions[turn].factor(shift)
        if turn + 1 < len(self._solvers) and trial_error(self.pencil, factor) > _MENDABLE:
            factor.close()
            return self.by_companion(shift, turn + 1)
        factor.by_companion = True
        return factor

    def close(self) -> None:
        for companion in self.companions:
            companion.close()
