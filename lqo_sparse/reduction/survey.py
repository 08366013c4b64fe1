"""The errors of other orders, for a plot. They use the existing surrogate, and need no solve."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..accuracy.rounding import error_warning
from ..dense.schur import Schur
from ..dense.state_space import StateSpace
from ..krylov.surrogate import KrylovSurrogate
from ..norms.base import root_of_ratio
from ..resources.blas import serial_blas
from .candidate import Candidate
from .families import family_for
from .goal import Goal
from .result import Reduction, Step

# A model that is better than the result is left out if its error is below this value, since
# rounding may halve so small an error.
_LEAST_ERROR = 1e-7


class MeasuredModel(NamedTuple):
    """A stable model, and its relative error against the surrogate."""

    model: StateSpace
    error: float


class Curves(NamedTuple):
    """Models by their order."""

    error: float | None  #: The result's own error, which the survey measures if the method has not.
    searched: dict[int, MeasuredModel]  #: The search's best model of each other order.
    optimised: dict[int, MeasuredModel]  #: Models after a few steps from one start.
    truncated: dict[int, MeasuredModel]  #: Balanced truncations.


@dataclass
class Survey:
    """A callback through which a reduction hands over its surrogate and the search's models.

    The result does not keep those, as the surrogate's basis is many times its size.
    """

    surrogate: KrylovSurrogate | None = None
    goal: Goal | None = None
    points: Mapping[int, Candidate] = field(default_factory=dict)

    def __call__(self, step: Step) -> None:
        """Ignore the step, since the result's history has it."""

    def curves(self, result: Reduction) -> Curves:
        """Measure models of lower orders, and of higher ones while their errors are certified."""
        surrogate, order, error = self.surrogate, result.rom.n, result.error
        if surrogate is None or not surrogate.gramian.size:
            return Curves(error, {}, {}, {})

        def of_points(points: Iterable[Candidate]) -> dict[int, MeasuredModel]:
            return _certified(surrogate, [(x.model, x.measurable) for x in points], result.error)

        def of_models(models: Iterable[StateSpace]) -> dict[int, MeasuredModel]:
            stable = [(model, model) for model in models if Schur.of(model.A).stable]
            return _certified(surrogate, stable, result.error)

        with serial_blas:
            goal = (self.goal or Goal(order))._replace(order=order, max_error=None, effort=0.0)
            family = family_for(surrogate.norm, goal)(surrogate, goal)
            if error is None and (own := of_models([surrogate.problem.small(result.rom)])):
                error = own[order].error
            return Curves(
                error,
                of_points(point for k, point in self.points.items() if k != order),
                of_points(family.other_orders(order, self.points)),
                of_models(family.truncations(order)),
            )


def _certified(
    surrogate: KrylovSurrogate, models: list[tuple[StateSpace, Any]], held: float | None
) -> dict[int, MeasuredModel]:
    """Measure the models, and return by order those whose errors can be taken as true.

    Each model is paired with the form of it that the norm measures. The reduction has grown its
    surrogate until errors of `held` or more are reliable. Smaller errors are checked here.
    """
    if not models:
        return {}
    roms = [rom for _, rom in models]
    size, *squares = surrogate.norm.squared_errors(surrogate.gramian.model, roms).sum(axis=1)
    errors, held = root_of_ratio(np.array(squares), size).tolist(), held or np.inf
    lower = [i for i, x in enumerate(errors) if _LEAST_ERROR <= x < held and surrogate.certifies(x)]
    if lower and error_warning(surrogate.gramian, roms[min(lower, key=errors.__getitem__)]):
        lower = []
    kept = [i for i, error in enumerate(errors) if error >= held or i in lower]
    return {models[i][0].order: MeasuredModel(models[i][0], errors[i]) for i in kept}
