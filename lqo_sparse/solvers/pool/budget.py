"""The account of a call's memory against its budget.

Memory is calculated and never read from the process, so that no result depends on timing.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from ..base import Analysis, Factor, itemsize

# A factor is still tried if it is predicted to take this many times the memory that is left. More
# refuses fewer that would fit, and overruns the budget further.
_PREDICTION_SLACK = 1.5
# Work is planned within the budget, but refused only above this multiple, since a basis may fill
# the budget exactly.
_TOLERANCE = 1.02


@dataclass
class Reservations:
    """The memory that a call holds besides its analysis and its factors, by purpose."""

    memory: int
    persistent: dict[str, int] = field(default_factory=dict)
    #: Work arrays. One set is alive at a time, and none while the caller waits for a factor.
    temporary: dict[str, int] = field(default_factory=dict)

    def total(self, work: int = 0) -> int:
        """Return the peak while the caller runs, or waits for a job that takes `work` bytes."""
        return sum(self.persistent.values()) + max([work, *self.temporary.values()])

    def allows(self, nbytes: float) -> bool:
        """Whether a call of this size is within the budget."""
        return nbytes <= _TOLERANCE * self.memory


@dataclass
class Budget:
    """The memory for the factors of one analysis, which is what the reservations leave."""

    analysis: Analysis
    reservations: Reservations
    #: The size of the largest factor so far, for each item size.
    measured: dict[int, int] = field(default_factory=dict)

    @property
    def capacity(self) -> int:
        """The bytes for all the factors together."""
        remote = self.analysis.remote()
        local = self.reservations.memory - self.reservations.total() - self.analysis.nbytes
        return remote[1] if remote else local

    def is_known(self, shift: complex) -> bool:
        """Whether `size` is measured or counted, and not just estimated."""
        return bool(self.measured) or self.analysis._is_counted(shift)

    def size(self, shift: complex) -> int:
        """Return the bytes of a factor, as measured on earlier ones or else as predicted."""
        kind, predicted = itemsize(shift), self.analysis.factor_bytes
        size = self.measured.get(kind, 0) or predicted(shift)
        if kind not in self.measured and self.measured:
            other = 0.0 if shift.imag else 1j
            size = size * self.measured[itemsize(other)] // max(predicted(other), 1)
        return max(1, size)

    def workspace(self, shift: complex) -> int:
        """Return the extra memory that it takes to make the factor."""
        return self.analysis._work_bytes(shift, self.size(shift))

    def load(
        self, shifts: Iterable[complex], in_progress: Collection[complex], concurrency: int
    ) -> int:
        """Return the peak memory of these factors, while `concurrency` of them are being made."""
        return sum(map(self.size, shifts)) + sum(
            sorted(map(self.workspace, in_progress))[-concurrency:]
        )

    def measure(self, factor: Factor) -> None:
        """Record the true size of a factor."""
        kind = itemsize(factor.shift)
        self.measured[kind] = max(self.measured.get(kind, 0), factor.nbytes)

    def local_bytes(self, shifts: Iterable[complex]) -> int:
        """Return the memory that the analysis and these factors hold in this process."""
        return self.analysis.nbytes + (0 if self.analysis.remote() else sum(map(self.size, shifts)))

    def least(self, shift: complex, made: bool = False) -> int:
        """Return the memory of the whole call with only this factor."""
        return self.reservations.total(0 if made else self.workspace(shift)) + self.local_bytes(
            [shift]
        )

    def admits(self, shift: complex, made: bool = False) -> bool:
        """Whether the factor may fit, once all the others have been freed."""
        slack = 1 if self.is_known(shift) else _PREDICTION_SLACK
        if remote := self.analysis.remote():
            return self.size(shift) <= remote[1] * slack
        known = self.reservations.total() + self.analysis.nbytes
        return self.reservations.allows(known + (self.least(shift, made) - known) / slack)
