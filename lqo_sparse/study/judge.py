"""The errors of many reduced models, for one pass over the large one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from ..dense.triangular import Schur
from ..h2 import band as on_band
from ..h2.measures import tail_to_certify
from ..h2.targets import errors_against
from ..model.band import Band
from ..model.problem import Problem
from ..model.system import LQOSystem
from ..reduction.starts import tail_to_start, truncated_start
from ..solvers.call import open_call
from ..surrogate.band.growth import BandGrowth
from ..surrogate.growth import Growth

_FIRST_TAIL = 0.5  # at which a band's surrogate has met the model's faults, for a few solves


class Judge:
    """It holds no factor between calls, so that what it judges has the memory."""

    def __init__(
        self,
        system: LQOSystem,
        workers: int | None = None,
        memory: float | str | None = None,
        band: Band | None = None,
    ) -> None:
        self.problem, self.workers, self.memory = Problem(system, band=band), workers, memory
        self.surrogate: Any = None  #: an `Approximation`, or on a band a `Stage`

    def start(self, order: int) -> LQOSystem | None:
        """The default start of `tsia`, which a band has none of. It raises if there is no norm."""
        if self.problem.is_on_band:
            with self._grown(lambda _: _FIRST_TAIL):
                return None
        with self._grown(partial(tail_to_start, order)) as surrogate:
            return self.problem.restored(truncated_start(surrogate, order))

    def error(self, rom: LQOSystem | None) -> float | None:
        """`h2_error`, or None without a stable model."""
        if rom is None or not Schur.of((model := self.problem.small(rom)).A).stable:
            return None
        if not self.problem.is_on_band:
            with self._grown(partial(tail_to_certify, model)) as surrogate:
                return errors_against(surrogate, model)[0]
        second = Problem(rom, rom=self.problem.system, band=self.problem.band)
        with open_call(second, "auto", self.workers, self.memory, on_axis=True) as call:
            response = on_band.second_model(call).response
        with self._grown(partial(on_band.tail_to_certify, response)) as stage:
            return on_band.errors_against(stage.small, response)[0]

    @contextmanager
    def _grown(self, needed: Callable[[Any], float]) -> Iterator[Any]:
        with open_call(self.problem, "auto", self.workers, self.memory) as call:
            growth = BandGrowth if self.problem.is_on_band else Growth
            self.surrogate = growth(call, self.surrogate).until(needed)
            self.problem = self.surrogate.problem  # which a singular E has been split in
            yield self.surrogate
