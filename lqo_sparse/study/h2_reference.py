"""The H2 errors of many reduced models, measured against one surrogate of the large model."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from ..dense.schur import Schur
from ..h2.measures import as_reduced_model
from ..krylov.greedy import RationalKrylov, Tolerance
from ..krylov.surrogate import KrylovSurrogate
from ..model.band import Band
from ..model.system import LQOSystem
from ..norms import norm_of
from ..prepare.call import open_call
from ..prepare.problem import Problem
from ..reduction.starts import tolerance_to_start, truncated_start

# On a band, the surrogate is first built to this error, so that faults of the model show before any
# timing. Less would find more of them, for more solves.
_FIRST_TOLERANCE = 0.5


class H2Reference:
    """A surrogate that is refined as far as each error needs.

    It holds no factor between calls, which leaves the memory to the runs that are timed.
    """

    def __init__(
        self,
        system: LQOSystem,
        workers: int | None = None,
        memory: float | str | None = None,
        band: Band | None = None,
    ) -> None:
        self.problem, self.workers, self.memory = Problem(system, band=band), workers, memory
        self.norm = norm_of(self.problem)
        self.surrogate: KrylovSurrogate | None = None

    def start(self, order: int) -> LQOSystem | None:
        """Return the default start of `tsia`, or None on a band. Raise if the norm is undefined."""
        if self.problem.is_on_band:
            with self._refined_surrogate(lambda _: _FIRST_TOLERANCE):
                return None
        with self._refined_surrogate(partial(tolerance_to_start, order)) as surrogate:
            return self.problem.restored(truncated_start(surrogate, order))

    def error(self, rom: LQOSystem | None) -> float | None:
        """Return the relative `h2_error` of a reduced model, or None if there is no stable one."""
        if rom is None or not Schur.of((model := self.problem.small(rom)).A).stable:
            return None
        if self.problem.is_on_band:
            second = Problem(rom, rom=self.problem.system, band=self.problem.band)
            model, _ = as_reduced_model(second, self.norm, self.workers, self.memory)
        with self._refined_surrogate(
            lambda surrogate: surrogate.tolerance_for_error(model)
        ) as surrogate:
            return surrogate.errors_of(model)[0]

    @contextmanager
    def _refined_surrogate(self, tolerance: Tolerance) -> Iterator[KrylovSurrogate]:
        on_axis = not self.norm.is_h2
        with open_call(self.problem, "auto", self.workers, self.memory, on_axis=on_axis) as call:
            self.surrogate = RationalKrylov(call, self.norm, self.surrogate).until(tolerance)
            self.problem = self.surrogate.problem  # Its algebraic part is now split off.
            yield self.surrogate
