"""How much memory a call takes, and how much it may.

It is counted, and never read from the process, so that no result depends on timing.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from ..base import Analysis, Factor, itemsize

_PREDICTION_SLACK = 1.5  # a factor guessed to be this far over the budget is still tried
_TOLERANCE = 1.02  # work is planned within the budget, and refused above this: a basis may fill it


@dataclass
class Ledger:
    """What a call holds besides its analysis and factors, by purpose."""

    memory: int
    held: dict[str, int] = field(default_factory=dict)
    #: Work arrays, of which one set is alive at a time, and none while the caller awaits a factor.
    passing: dict[str, int] = field(default_factory=dict)

    def total(self, work: int = 0) -> int:
        """While the caller works, or waits for something that takes `work`."""
        return sum(self.held.values()) + max([work, *self.passing.values()])

    def allows(self, nbytes: float) -> bool:
        return nbytes <= _TOLERANCE * self.memory


@dataclass
class Budget:
    """For the factors of one analysis. What is in the ledger comes first."""

    analysis: Analysis
    ledger: Ledger
    measured: dict[int, int] = field(default_factory=dict)  #: the largest factor, by item size

    @property
    def capacity(self) -> int:
        """The bytes for all the factors together."""
        remote = self.analysis.remote()
        local = self.ledger.memory - self.ledger.total() - self.analysis.nbytes
        return remote[1] if remote else local

    def is_sure(self, shift: complex) -> bool:
        """Whether `size` is more than a guess."""
        return bool(self.measured) or self.analysis._is_counted(shift)

    def size(self, shift: complex) -> int:
        """The bytes of a factor: as measured on others, or else as predicted."""
        kind, predicted = itemsize(shift), self.analysis.factor_bytes
        size = self.measured.get(kind, 0) or predicted(shift)
        if kind not in self.measured and self.measured:
            other = 0.0 if shift.imag else 1j
            size = size * self.measured[itemsize(other)] // max(predicted(other), 1)
        return max(1, size)

    def workspace(self, shift: complex) -> int:
        """What it takes besides while it is made."""
        return self.analysis._work_bytes(shift, self.size(shift))

    def load(self, shifts: Iterable[complex], making: Collection[complex], lanes: int) -> int:
        """The most that these factors take, while some are made in that many lanes."""
        return sum(map(self.size, shifts)) + sum(sorted(map(self.workspace, making))[-lanes:])

    def measure(self, factor: Factor) -> None:
        kind = itemsize(factor.shift)
        self.measured[kind] = max(self.measured.get(kind, 0), factor.nbytes)

    def local_bytes(self, shifts: Iterable[complex]) -> int:
        """What the analysis and these factors hold in this process."""
        return self.analysis.nbytes + (0 if self.analysis.remote() else sum(map(self.size, shifts)))

    def least(self, shift: complex, made: bool = False) -> int:
        """What the call takes with this factor alone."""
        return self.ledger.total(0 if made else self.workspace(shift)) + self.local_bytes([shift])

    def admits(self, shift: complex, made: bool = False) -> bool:
        """Whether the factor may fit, once all the others have gone."""
        slack = 1 if self.is_sure(shift) else _PREDICTION_SLACK
        if remote := self.analysis.remote():
            return self.size(shift) <= remote[1] * slack
        known = self.ledger.total() + self.analysis.nbytes
        return self.ledger.allows(known + (self.least(shift, made) - known) / slack)
