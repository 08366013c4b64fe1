"""The errors of many reduced models, for one pass over the large one."""

from ..equations.expansion import Expansion
from ..equations.opening import open_pool
from ..equations.triangular import Schur
from ..h2.measures import certified_errors
from ..problem import Problem
from ..progress import silent
from ..reduction.starts import named_start
from ..solvers.pool import FactorPool
from ..system import LQOSystem


class Judge:
    """It holds no factor between calls, so that what it judges has the memory."""

    def __init__(
        self, system: LQOSystem, workers: int | None = None, memory: float | str | None = None
    ) -> None:
        self.problem, self.workers, self.memory = Problem(system), workers, memory
        self.expansion = Expansion(self.problem)

    def start(self, order: int) -> LQOSystem:
        """The default start of `tsia`."""
        with self._pool() as pool:
            return self.problem.restored(named_start("auto", order, self.expansion, pool, silent))

    def error(self, rom: LQOSystem | None) -> float | None:
        """`h2_error`, or None without a stable model."""
        if rom is None or not Schur.of((model := self.problem.small(rom)).A).stable:
            return None
        with self._pool() as pool:
            return certified_errors(self.expansion, pool, model, silent)[0]

    def _pool(self) -> FactorPool:
        return open_pool(self.problem, "auto", self.workers, self.memory)
