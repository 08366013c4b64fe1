"""The errors of many reduced models, for one pass over the large one."""

from ..dense.triangular import Schur
from ..h2.measures import certifying
from ..h2.targets import errors_against
from ..model.problem import Problem
from ..model.system import LQOSystem
from ..progress import silent
from ..reduction.starts import for_a_start, truncated_start
from ..solvers.call import open_pool
from ..solvers.pool import FactorPool
from ..surrogate.approximation import Approximation


class Judge:
    """It holds no factor between calls, so that what it judges has the memory."""

    def __init__(
        self, system: LQOSystem, workers: int | None = None, memory: float | str | None = None
    ) -> None:
        self.problem, self.workers, self.memory = Problem(system), workers, memory
        self.surrogate: Approximation | None = None

    def start(self, order: int) -> LQOSystem:
        """The default start of `tsia`."""
        with self._pool() as pool:
            self.surrogate = for_a_start(self.surrogate or self.problem, order, pool, silent)
            return self.problem.restored(truncated_start(self.surrogate, order))

    def error(self, rom: LQOSystem | None) -> float | None:
        """`h2_error`, or None without a stable model."""
        if rom is None or not Schur.of((model := self.problem.small(rom)).A).stable:
            return None
        with self._pool() as pool:
            self.surrogate = certifying(self.surrogate or self.problem, pool, model, silent)
            return errors_against(self.surrogate, model)[0]

    def _pool(self) -> FactorPool:
        return open_pool(self.problem, "auto", self.workers, self.memory)
