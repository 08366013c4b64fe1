"""Advection and diffusion in one, two and three dimensions."""

import numpy as np
import scipy.sparse as sp

from ..model.arrays import real_number
from ..model.system import LQOSystem
from .grid import Grid, states


def advection_diffusion(n: int = 3000, alpha: float = 1.0, beta: float = 1.0) -> LQOSystem:
    """The example of Reiter, Pontes Duff, Gosea and Gugercin: v_t = α v_xx − β v_x on (0, 1).

    The inputs are the value at 0 and the flux at 1. The output is ½∫|v − 1|² without its
    constant ½. The differences are upwind.

    Examples
    --------
    >>> advection_diffusion()
    LQOSystem(3,000 states, 2 inputs, 1 output, 1 quadratic)
    """
    n = states(n, 2)
    d, a = real_number("alpha", alpha) * n**2, real_number("beta", beta, zero=True) * n
    diagonal = np.append(np.full(n - 1, -(2 * d + a)), -(d + a))
    A = sp.diags_array([np.full(n - 1, d + a), diagonal, np.full(n - 1, d)], offsets=[-1, 0, 1])
    B = np.zeros((n, 2))
    B[0, 0], B[-1, 1] = d + a, n
    return LQOSystem(A, B, np.full(n, -1 / n), sp.eye_array(n) / (2 * n))


def flow(
    n: int = 10_000, dim: int = 2, *, diffusion: float = 0.02, speed: float = 1.0
) -> LQOSystem:
    """A concentration carried round by a vortex in the unit square or cube, with about n states.

    The vortex makes the poles complex. The inputs are two sources. The outputs are the mean over
    a patch, and the mean square over the whole domain.

    Examples
    --------
    >>> flow(1000, dim=3)
    LQOSystem(1,000 states, 2 inputs, 2 outputs, 1 quadratic)
    """
    grid, speed = Grid(n, dim), real_number("speed", speed, zero=True)
    x, y = np.pi * grid.points[:2]
    velocity = [np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y), np.full(grid.n, 0.2)]
    A = real_number("diffusion", diffusion) * grid.laplacian()
    for axis in range(dim):
        # The skew-symmetric form conserves energy, so the model is stable on any grid.
        advection = sp.diags_array(speed * velocity[axis]) @ grid.derivative(axis)
        A = A - (advection - advection.T) / 2
    A.eliminate_zeros()
    B = np.column_stack([grid.bump((0.25, 0.3, 0.4), 0.06), grid.bump((0.7, 0.6, 0.6), 0.06)])
    C = np.vstack([grid.box(0.6, 0.8, 0.15, 0.35), np.zeros(grid.n)])
    return LQOSystem(A, 10 * dim**2 * B, C, [None, sp.eye_array(grid.n) / grid.n])


def heat(n: int = 10_000, dim: int = 2, *, diffusion: float = 0.02) -> LQOSystem:
    """`flow` without the vortex, so that A is symmetric."""
    return flow(n, dim, diffusion=diffusion, speed=0.0)
