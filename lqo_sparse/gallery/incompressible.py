"""Slow incompressible flow on a staggered grid (Harlow and Welch, Phys. Fluids 8, 1965)."""

from functools import reduce

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..model.arrays import Array, Matrix, real_number
from ..model.system import LQOSystem
from .grid import states

_FORCES = ((0.25, 0.3, 0.4), 0), ((0.7, 0.6, 0.6), 1)  # Each has a centre and an axis.
_WIDTH = 0.08


def stokes(n: int = 10_000, dim: int = 2, *, viscosity: float = 0.02) -> LQOSystem:
    """Build a Stokes flow in the unit square or cube, which is a descriptor system.

    The equations are discretised on a staggered grid::

        v' = ν Δv − ∇p + f,      div v = 0

    The state holds the velocities and then the pressures, on which E is zero. The first pressure
    is the reference, and is left out.

    Parameters
    ----------
    n : int, default 10000
        The approximate number of states.
    dim : {2, 3}, default 2
        The number of space dimensions.
    viscosity : float, default 0.02
        The kinematic viscosity ν.

    Returns
    -------
    LQOSystem
        The inputs are two body forces. The outputs are the mean horizontal velocity near one
        point, and the kinetic energy.

    Examples
    --------
    >>> stokes(300)
    LQOSystem(279 states, 2 inputs, 2 outputs, 1 quadratic)
    """
    if dim not in (2, 3):
        raise InputError(f"dim must be 2 or 3, not {dim!r}.")
    side = round((states(n, (dim + 1) * 3**dim) / (dim + 1)) ** (1 / dim))
    cells, faces = (np.arange(side) + 0.5) / side, np.arange(1, side) / side
    step = side * (sp.eye_array(side - 1, side, k=1) - sp.eye_array(side - 1, side))
    # The no-slip condition holds at a wall, which is half a cell from the tangential velocities.
    walls = sp.diags_array(2 * side**2 * np.isin(np.arange(side), [0, side - 1]), dtype=float)
    across, along = step @ step.T, step.T @ step + walls

    def on_axis(X: Matrix, axis: int, direction: int) -> Matrix:
        parts = [X if i == axis else sp.eye_array(side - (i == direction)) for i in range(dim)]
        return reduce(lambda a, b: sp.kron(a, b, format="csr"), parts)

    def bump(centre: tuple[float, ...], direction: int) -> Array:
        lines = [(faces if i == direction else cells) - centre[i] for i in range(dim)]
        values = reduce(np.kron, [np.exp(-(x**2) / (2 * _WIDTH**2)) for x in lines])
        return np.append(np.kron(np.eye(dim)[direction], values), np.zeros(side**dim - 1))

    axes = range(dim)
    friction = [sum(on_axis(across if i == k else along, i, k) for i in axes) for k in axes]
    gradient = sp.vstack([on_axis(step, k, k) for k in axes], format="csr")[:, 1:]
    diffusion = -real_number("viscosity", viscosity) * sp.block_diag(friction)
    A = sp.block_array([[diffusion, -gradient], [-gradient.T, None]], format="csr")
    A.eliminate_zeros()
    E = sp.diags_array(1.0 * (np.arange(A.shape[0]) < gradient.shape[0]), format="csr")
    B, sensor = 20 * dim * np.column_stack([bump(*f) for f in _FORCES]), bump((0.6, 0.3, 0.5), 0)
    return LQOSystem(A, B, [sensor / sensor.sum(), 0 * sensor], [None, E / 2 / side**dim], E=E)
