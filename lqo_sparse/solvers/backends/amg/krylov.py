"""Preconditioned conjugate gradients and BiCGStab.

SciPy's `cg` and `bicgstab` are slower with the same preconditioner. They cannot take half of each
matrix product from the smoother, as these do (Eisenstat's trick). See Saad, Iterative Methods for
Sparse Linear Systems, 2003.
"""

from collections.abc import Iterator

import numpy as np

from ....model.arrays import EPS, Array
from .cycle import Cycle

# An inner product below this counts as zero, for a right-hand side of norm 1.
_BREAKDOWN = EPS**2


def conjugate_gradients(cycle: Cycle, x: Array, r: Array) -> Iterator[float]:
    """Improve x and its residual r in place, and yield ‖r‖² after each cycle."""
    from .kernels import cg_direction, update_solution

    (z, v, p, q), curvature = (np.zeros_like(r) for _ in range(4)), 1.0
    while True:
        beta = np.divide(cycle(r, z, v, p)[0], curvature)
        slope, curvature = cg_direction(beta, z, v, p, q, r)
        yield update_solution(np.divide(slope, curvature), p, q, x, r, r)[1]


def bicgstab(cycle: Cycle, x: Array, r: Array) -> Iterator[float]:
    """Improve x and its residual r in place, and yield ‖r‖² after each cycle.

    It restarts after a breakdown, which a point load can cause.
    """
    from .kernels import bicgstab_direction, update_solution

    shadow, p, v, z, t = (np.empty_like(r) for _ in range(5))
    while True:
        shadow[:] = p[:] = r
        rho = np.vdot(r, r)
        while True:
            slope = cycle(p, z, v, shadow)[0]
            alpha = rho / slope if slope else 0 * rho
            yield update_solution(alpha, z, v, x, r, r)[1]
            inner, square = cycle(r, z, t, r)
            omega, previous = np.conj(inner) / square, rho
            rho, square = update_solution(omega, z, t, x, r, shadow)
            yield square
            if not (alpha and omega and abs(rho) > _BREAKDOWN):
                break
            bicgstab_direction(p, r, rho / previous * alpha / omega, omega, v)
