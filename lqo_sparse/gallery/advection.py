"""Advection and diffusion in one, two and three dimensions."""

import numpy as np
import scipy.sparse as sp

from ..model.arrays import real_number
from ..model.system import LQOSystem
from .grid import Grid, states


def advection_diffusion(n: int = 3000, alpha: float = 1.0, beta: float = 1.0) -> LQOSystem:
    """Build the 1-D advection-diffusion example of the paper that defines TSIA.

    The equation is discretised by upwind finite differences::

        v_t = α v_xx − β v_x   on (0, 1)

    Parameters
    ----------
    n : int, default 3000
        The number of states.
    alpha : float, default 1
        The diffusion coefficient α.
    beta : float, default 1
        The advection speed β.

    Returns
    -------
    LQOSystem
        The inputs are the value at x = 0 and the flux at x = 1. The output is the tracking cost
        ½ ∫ (v − 1)² dx, without its constant term ½.

    References
    ----------
    S. Reiter, I. Pontes Duff, I. V. Gosea and S. Gugercin, "H2 optimal model reduction of linear
    systems with multiple quadratic outputs", arXiv:2405.05951.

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
    """Build a model of a concentration that diffuses and is carried by a vortex.

    The domain is the unit square or cube, with zero Dirichlet conditions, on a finite-difference
    grid. The vortex makes A nonsymmetric and its poles complex.

    Parameters
    ----------
    n : int, default 10000
        The approximate number of states.
    dim : {2, 3}, default 2
        The number of space dimensions.
    diffusion : float, default 0.02
        The diffusion coefficient.
    speed : float, default 1
        The speed of the vortex.

    Returns
    -------
    LQOSystem
        The inputs are two sources. The outputs are the mean over a patch, and the mean square over
        the whole domain.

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
    """Build a model of heat conduction in the unit square or cube.

    This is `flow` without the vortex, so A is symmetric.

    Parameters
    ----------
    n : int, default 10000
        The approximate number of states.
    dim : {2, 3}, default 2
        The number of space dimensions.
    diffusion : float, default 0.02
        The thermal diffusivity.

    Returns
    -------
    LQOSystem
        It has the inputs and outputs of `flow`.

    Examples
    --------
    >>> heat(900)
    LQOSystem(900 states, 2 inputs, 2 outputs, 1 quadratic)
    """
    return flow(n, dim, diffusion=diffusion, speed=0.0)
