"""Support for a back end that passes some shifts on to other back ends, its companions."""

import threading

from ..base import Analysis, Factor, Solver
from ..pencil import Pencil
from ..residual import trial_error

# A companion's factor is accepted up to this backward error, which refinement can repair. Less
# turns to a slower companion more often.
_MAX_TRIAL_ERROR = 1e-8


class WithCompanions(Analysis):
    """An analysis with companions, each of which analyses the pencil only when first needed."""

    def __init__(self, pencil: Pencil, *companions: Solver) -> None:
        super().__init__(pencil)
        self.companions: list[Analysis] = []
        self._solvers, self._lock = companions, threading.Lock()

    def by_companion(self, shift: complex, index: int = 0) -> Factor:
        """Return the factor of the first companion that is accurate, or else that of the last."""
        with self._lock:
            if index == len(self.companions):
                self.companions.append(self._solvers[index].analyze(self.pencil))
                self.nbytes += self.companions[index].nbytes
        factor = self.companions[index].factor(shift)
        if index + 1 < len(self._solvers) and trial_error(self.pencil, factor) > _MAX_TRIAL_ERROR:
            factor.close()
            return self.by_companion(shift, index + 1)
        factor.by_companion = True
        return factor

    def close(self) -> None:
        for companion in self.companions:
            companion.close()
