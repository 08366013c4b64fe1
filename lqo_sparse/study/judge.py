"""The errors of many reduced models, for one pass over the large one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from ..dense.triangular import Schur
from ..h2.measures import tail_to_certify
from ..h2.targets import errors_against
from ..model.problem import Problem
from ..model.system import LQOSystem
from ..reduction.starts import tail_to_start, truncated_start
from ..solvers.call import open_call
from ..surrogate.approximation import Approximation
from ..surrogate.growth import Growth


class Judge:
    """It holds no factor between calls, so that what it judges has the memory."""

    def __init__(
        self, system: LQOSystem, workers: int | None = None, memory: float | str | None = None
    ) -> None:
        self.problem, self.workers, self.memory = Problem(system), workers, memory
        self.surrogate: Approximation | None = None

    def start(self, order: int) -> LQOSystem:
        """The default start of `tsia`."""
        with self._grown(partial(tail_to_start, order)) as surrogate:
            return self.problem.restored(truncated_start(surrogate, order))

    def error(self, rom: LQOSystem | None) -> float | None:
        """`h2_error`, or None without a stable model."""
        if rom is None or not Schur.of((model := self.problem.small(rom)).A).stable:
            return None
        with self._grown(partial(tail_to_certify, model)) as surrogate:
            return errors_against(surrogate, model)[0]

    @contextmanager
    def _grown(self, needed: Callable[[Approximation], float]) -> Iterator[Approximation]:
        with open_call(self.problem, "auto", self.workers, self.memory) as call:
            self.surrogate = Growth(call, self.surrogate).until(needed)
            yield self.surrogate
