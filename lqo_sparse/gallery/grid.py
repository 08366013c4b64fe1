"""Finite differences on the unit square and cube, with zero Dirichlet conditions."""

from functools import reduce
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..model.arrays import Array, Matrix, whole_number

MAX_STATES = 10**8


def states(n: int, least: int) -> int:
    """Check that n is a whole number from `least` to `MAX_STATES`, and return it."""
    if whole_number("n", n, least) > MAX_STATES:
        raise InputError(f"Gallery models have at most {MAX_STATES:,} states, not {n:,}.")
    return int(n)


class Grid:
    """The interior points of a uniform grid, about n in all."""

    def __init__(self, n: int, dim: int) -> None:
        if dim not in (2, 3):
            raise InputError(f"dim must be 2 or 3, not {dim!r}.")
        self.dim, self.side = dim, round(states(n, 3**dim) ** (1 / dim))
        self.n, self.h = self.side**dim, 1 / (self.side + 1)
        axes = np.meshgrid(*[self.h * np.arange(1, self.side + 1)] * dim, indexing="ij")
        self.points = np.array([axis.ravel() for axis in axes])

    def laplacian(self) -> Matrix:
        return sum(self._along(axis, [1, -2, 1]) for axis in range(self.dim)) / self.h**2

    def derivative(self, axis: int) -> Matrix:
        """Return the central difference along an axis."""
        return self._along(axis, [-1, 0, 1]) / (2 * self.h)

    def bump(self, centre: tuple[float, ...], width: float) -> Array:
        """Return a Gaussian on the grid, with the value 1 at its centre."""
        squares = ((self.points - np.array(centre[: self.dim])[:, None]) ** 2).sum(axis=0)
        return np.exp(-squares / (2 * width**2))

    def box(self, *corners: float) -> Array:
        """Return the weights that average over the points in [x0, x1] × [y0, y1]."""
        inside = np.ones(self.n)
        for axis, (low, high) in zip(self.points, list(pairwise(corners))[::2], strict=False):
            inside *= abs(axis - (low + high) / 2) <= max(high - low, 1.01 * self.h) / 2
        return inside / inside.sum()

    def _along(self, axis: int, stencil: list[int]) -> Matrix:
        shape = (self.side, self.side)
        line = sp.diags_array(np.array(stencil, float), offsets=[-1, 0, 1], shape=shape)
        parts = [line if i == axis else sp.eye_array(self.side) for i in range(self.dim)]
        return reduce(lambda a, b: sp.kron(a, b, format="csr"), parts)
