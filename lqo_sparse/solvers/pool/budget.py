"""How much memory the factors take, and how much they may."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from ...errors import MemoryBudgetError
from ...text import format_bytes
from ..base import Analysis, Factor, itemsize

_PREDICTION_SLACK = 1.5  # a factor predicted to be this far over the budget is still tried


@dataclass
class Budget:
    """For the factors of one analysis. The caller's `reserved` arrays come first."""

    analysis: Analysis
    memory: int
    reserved: dict[str, int]
    measured: dict[int, int] = field(default_factory=dict)  #: the largest factor, by item size

    @property
    def capacity(self) -> int:
        """The bytes for all the factors together."""
        remote = self.analysis.remote()
        local = self.memory - sum(self.reserved.values()) - self.analysis.nbytes
        return remote[1] if remote else local

    def size(self, shift: complex) -> int:
        """The bytes of a factor: as measured on others, or else as predicted."""
        kind, predicted = itemsize(shift), self.analysis.factor_bytes
        size = self.measured.get(kind, 0) or predicted(shift)
        if kind not in self.measured and self.measured:
            other = 0.0 if shift.imag else 1j
            size = size * self.measured[itemsize(other)] // max(predicted(other), 1)
        return max(1, size)

    def measure(self, factor: Factor) -> None:
        kind = itemsize(factor.shift)
        self.measured[kind] = max(self.measured.get(kind, 0), factor.nbytes)

    def local_bytes(self, shifts: Iterable[complex]) -> int:
        """What the analysis and these factors hold in this process."""
        return self.analysis.nbytes + (0 if self.analysis.remote() else sum(map(self.size, shifts)))

    def admits(self, shift: complex) -> bool:
        """Whether the factor may fit, once all the others have gone."""
        return self.size(shift) <= self.capacity * (1 if self.measured else _PREDICTION_SLACK)

    def refusal(self, shift: complex, solver: str) -> MemoryBudgetError:
        factor = f"One {solver} factor needs about {format_bytes(self.size(shift))}"
        if self.analysis.remote():
            free = format_bytes(self.capacity)
            return MemoryBudgetError(f"{factor}, but the cluster has room for {free}.")
        needed = format_bytes(self.size(shift) + self.memory - self.capacity)
        return MemoryBudgetError(
            f"{factor}, and the whole work at least {needed}, but the memory budget is "
            f"{format_bytes(self.memory)}. Raise memory=, or use a cluster."
        )
