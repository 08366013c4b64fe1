"""A lightly damped membrane, and the coefficients of Rayleigh damping."""

import scipy.sparse as sp

from ..model.arrays import real_number
from ..model.second_order import second_order
from ..model.system import LQOSystem
from .grid import Grid, states


def membrane(n: int = 7200, *, damping: float = 0.02) -> LQOSystem:
    """Build a lightly damped square membrane of uneven density, with fixed edges.

    Parameters
    ----------
    n : int, default 7200
        The approximate number of states, which is twice the number of unknowns.
    damping : float, default 0.02
        The damping ratio that the Rayleigh damping has at 4 rad/s, which is near the first mode,
        and at 20 rad/s.

    Returns
    -------
    LQOSystem
        The input is a force on a small patch. The output is the mean square displacement.

    Examples
    --------
    >>> membrane(200)
    LQOSystem(200 states, 1 input, 1 output, 1 quadratic)
    """
    grid, damping = Grid(states(n, 18) // 2, 2), real_number("damping", damping)
    x, y = grid.points
    return second_order(
        sp.diags_array(1 + 0.4 * x + 0.2 * y**2),
        None,
        -grid.laplacian(),
        100 * grid.bump((0.3, 0.4), 0.05),
        quadratic=sp.eye_array(grid.n) / grid.n,
        rayleigh=rayleigh(damping, 4.0, 20.0),
    )


def rayleigh(ratio: float, low: float, high: float) -> tuple[float, float]:
    """Return the Rayleigh coefficients that give this damping ratio at two frequencies in rad/s."""
    b = 2 * ratio / (low + high)
    return b * (low * high), b
