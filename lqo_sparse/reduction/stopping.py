"""When a descent has converged, in any family and any norm.

The default rule is first-order optimality. The rules "tail" and "error" are the two of Reiter,
Pontes Duff, Gosea and Gugercin (arXiv:2405.05951), with a guard against steps that are merely
short.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..errors import InputError
from ..model.arrays import real_number
from .candidate import EXACT, Candidate

_DEFAULT_TOL = {"gradient": 1e-8, "tail": 1e-14, "error": 1e-6}
#: The rule "gradient" also requires optimality to be at most this fraction of the error. Optimality
#: never exceeds the error, so a small error alone would otherwise meet `tol`.
OPTIMALITY_OVER_ERROR = 1e-3
#: Pairs (fraction, steps). A descent has stagnated once its squared error has fallen by less than
#: that fraction in that many steps, at the default `tol`. Smaller fractions let it run longer.
Stagnation: TypeAlias = tuple[tuple[float, int], ...]
#: This is for models that need have no minimum. The longer windows catch poles that drift towards
#: infinity.
DRIFT: Stagnation = (1e-5, 5), (4e-3, 30), (5e-2, 100)
SLOW = "the error fell by only"  #: These words begin the message for a descent that is merely slow.
# After this many steps, such a descent also ends if the error itself is within `tol`.
_DRIFTING = 30


@dataclass(frozen=True)
class Stopping:
    """A stopping rule with its tolerance.

    Each rule measures relative to the present model, so that a bad start cannot make it stop early.
    """

    rule: str
    tol: float
    stagnation: Stagnation = ()

    @classmethod
    def of(cls, rule: str, tol: float | None, stagnation: Stagnation = ()) -> "Stopping":
        if rule not in tuple(_DEFAULT_TOL):
            raise InputError(f"stop must be one of {', '.join(_DEFAULT_TOL)}, not {rule!r}.")
        tol = _DEFAULT_TOL[rule] if tol is None else real_number("tol", tol, zero=True)
        return cls(rule, tol, stagnation)

    def reached(self, previous: Candidate | None, point: Candidate) -> str | None:
        """Return the criterion in words if it holds after the step to `point`, or else None."""
        error, optimality = point.error, point.optimality
        if self.rule == "gradient":
            relative = error is None or error < EXACT or optimality <= OPTIMALITY_OVER_ERROR * error
            return (
                f"optimality is {optimality:.1e}" if optimality <= self.tol and relative else None
            )
        if previous is None:
            return None
        # A short step or a cycle also changes little, so the predicted decrease must be small too.
        if self.rule == "tail":
            change = abs(point.tail - previous.tail)
            allowed = max(self.tol * abs(point.tail), point.noise * bool(self.tol))
            done = change <= allowed and optimality**2 <= self.tol / 10
            return f"the tail changed by {change / abs(point.tail):.1e} of itself" if done else None
        assert self.rule == "error" and error is not None and previous.error is not None
        change = abs(1 - (previous.error / error) ** 2) if error > EXACT else 0.0
        done = change <= self.tol and optimality**2 <= max(10 * self.tol * error**2, EXACT**2)
        return f"the squared error changed by {change:.1e} of itself" if done else None

    def stagnated(self, values: list[float], point: Candidate) -> str | None:
        """Return a message if a descent that may have no minimum has stagnated, or else None."""
        if not (self.stagnation and self.tol):
            return None
        small = len(values) > _DRIFTING and (point.error or 0) <= self.tol
        gains = [
            (gain, steps)
            for share, steps in self.stagnation
            if len(values) > steps
            and (gain := 1 - values[-1] / (values[-1 - steps] or 1)) < self._strictness * share
        ]
        if small or any(gain < DRIFT[-1][0] for gain, _ in gains):
            return f"the error has stopped falling, at optimality {point.optimality:.1e}"
        if not gains:
            return None
        fall, steps = 100 * (1 - np.sqrt(1 - gains[0][0])), gains[0][1]
        return f"{SLOW} {fall:.0f} % in the last {steps} steps. A lower tol goes on"

    def accepts_stall(self, point: Candidate) -> bool:
        """Whether a point from which no step lowers the error counts as converged."""
        error, optimality = point.error or 1, point.optimality
        if self.rule != "gradient":
            return optimality**2 <= 10 * self.tol * error**2
        # A step that is forecast to gain less than stagnation allows would not have mattered.
        slight = self._strictness * self.stagnation[0][0] if self.stagnation else 0.0
        return optimality <= max(self.tol, np.sqrt(slight) * error)

    def prefers(self, point: Candidate, best: Candidate) -> bool:
        """Whether a point is better than the best so far.

        The rule "error" compares errors, which resolve far smaller differences than tails do.
        """
        if self.rule == "error":
            assert point.error is not None and best.error is not None
            return point.error < best.error
        if abs(point.value - best.value) > max(point.noise, best.noise):
            return point.value < best.value
        return point.optimality < best.optimality

    @property
    def _strictness(self) -> float:
        return min(self.tol / _DEFAULT_TOL["gradient"], 1)
