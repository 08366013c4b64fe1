"""When the iteration has converged."""

from dataclasses import dataclass

from ..errors import InputError
from ..h2.point import Point
from ..model.arrays import real_number

_DEFAULT_TOL = {"gradient": 1e-8, "tail": 1e-14, "error": 1e-6}
SHARE_OF_ERROR = 1e-3  #: `optimality` never exceeds the error, so it must fall well below it
EXACT = 1e-12  #: a relative error below this is rounding


@dataclass(frozen=True)
class Stopping:
    """Each rule measures against the present model, so that a bad first one cannot fool it."""

    rule: str
    tol: float

    @classmethod
    def of(cls, rule: str, tol: float | None) -> "Stopping":
        if rule not in tuple(_DEFAULT_TOL):
            raise InputError(f"stop must be one of {', '.join(_DEFAULT_TOL)}, not {rule!r}.")
        return cls(rule, _DEFAULT_TOL[rule] if tol is None else real_number("tol", tol, zero=True))

    def prefers(self, point: Point, best: Point) -> bool:
        """Whether a point is better than the best. Errors resolve far more than tails do."""
        if self.rule == "error":
            assert point.error is not None and best.error is not None
            return point.error < best.error
        if abs(point.value - best.value) > max(point.noise, best.noise):
            return point.value < best.value
        return point.optimality < best.optimality

    def accepts_stall(self, point: Point) -> bool:
        """Whether a point at which rounding stops the iteration counts as converged."""
        if self.rule == "gradient":
            return point.optimality <= self.tol
        return point.optimality**2 <= 10 * self.tol * (point.error or 1) ** 2

    def reached(self, previous: Point | None, point: Point) -> str | None:
        """In words, the criterion that holds after the step between two points, if it does."""
        error = point.error
        if self.rule == "gradient":
            relative = error is None or error < EXACT or point.optimality <= SHARE_OF_ERROR * error
            done = point.optimality <= self.tol and relative
            return f"optimality is {point.optimality:.1e}" if done else None
        if previous is None:
            return None
        # A short step or a cycle also changes little, so the fall still to be had must be small.
        if self.rule == "tail":
            change = abs(point.tail - previous.tail)
            allowed = max(self.tol * abs(point.tail), point.noise * bool(self.tol))
            done = change <= allowed and point.optimality**2 <= self.tol / 10
            return f"the tail changed by {change / abs(point.tail):.1e} of itself" if done else None
        assert self.rule == "error" and error is not None and previous.error is not None
        change = abs(1 - (previous.error / error) ** 2) if error > EXACT else 0.0
        done = change <= self.tol and point.optimality**2 <= max(10 * self.tol * error**2, EXACT**2)
        return f"the squared error changed by {change:.1e} of itself" if done else None
