"""The curves of a frequency response plot: each output under a unit sine in each input."""

from typing import Any, NamedTuple

from ...model.arrays import Array
from ...model.system import LQOSystem, linear_outputs
from .sweep import FrequencyGrid
from .transfer_function import transfer_functions


class Curve(NamedTuple):
    place: str  #: the output and the input, in words
    quadratic: bool
    values: Array  #: the linear part's complex amplitude, or the quadratic part's mean over time

    @property
    def name(self) -> str:
        return f"{'mean' if self.quadratic else 'amplitude'} of {self.place}"


def curves(system: LQOSystem, omega: Array, tol: float, **options: Any) -> list[Curve]:
    """Return a curve for each input and each linear or quadratic part, without the offset."""
    squared = [k for k, M in enumerate(system.M) if M is not None]
    has_linear_part = linear_outputs(system) | system.D.any(axis=1)
    linear = [k for k, M in enumerate(system.M) if M is None or has_linear_part[k]]
    grids = [FrequencyGrid(omega)] * bool(linear) + [FrequencyGrid(omega, -omega)] * bool(squared)
    found = transfer_functions(system, grids, tol, **options)

    def place(k: int, j: int) -> str:
        return f"output {k + 1}" + f" from input {j + 1}" * (system.m > 1)

    inputs = range(system.m)
    return [Curve(place(k, j), False, found[0][:, k, j]) for k in linear for j in inputs] + [
        Curve(place(k, j), True, found[-1][:, k, j, j].real / 2) for k in squared for j in inputs
    ]
