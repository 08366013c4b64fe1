"""A thin-walled steel channel in brick elements."""

from itertools import product

import numpy as np
import scipy.sparse as sp

from ..model.arrays import Array, Matrix, real_number
from ..model.second_order import second_order
from ..model.system import LQOSystem
from .grid import states
from .vibration import rayleigh

_LENGTH, _WIDTH, _HEIGHT, _WALL = 1.0, 0.05, 0.1, 0.005
_YOUNG, _POISSON, _DENSITY = 210e9, 0.3, 7850.0
_CORNERS = np.array(list(product((0, 1), repeat=3)))


def solid(n: int = 3000, *, damping: float = 0.01) -> LQOSystem:
    """Build a cantilevered steel channel in brick elements.

    The channel measures 1,000 × 50 × 100 mm, has 5 mm walls, and is clamped at x = 0. The bricks
    have eight nodes and Wilson's incompatible modes, which keep thin walls from locking.

    Parameters
    ----------
    n : int, default 3000
        The approximate number of unknowns. The system has twice as many states.
    damping : float, default 0.01
        The damping ratio that the Rayleigh damping has at 50 Hz and at 1,000 Hz.

    Returns
    -------
    LQOSystem
        The inputs are forces in N along x, y and z, on the tip of one flange at the free end. The
        outputs are that point's displacement along z in m, the mean square displacement in m², and
        the strain energy in J.

    Examples
    --------
    >>> solid(500)
    LQOSystem(1,008 states, 3 inputs, 3 outputs, 2 quadratic)
    """
    damping, (nodes, bricks) = real_number("damping", damping, zero=True), mesh(n)
    sizes = np.round(nodes[bricks[:, -1]] - nodes[bricks[:, 0]], 14)
    kinds, kind = np.unique(sizes, axis=0, return_inverse=True)
    stiffnesses, squares = map(np.array, zip(*map(_brick, kinds), strict=True))
    clamped = int((nodes[:, 0] == 0).sum())  # The clamped nodes are numbered first.
    unknowns = (3 * bricks[:, :, None] + np.arange(3)).reshape(-1, 24)
    stiffness = _assembled(stiffnesses[kind.ravel()], unknowns, 3 * clamped)
    square = sp.kron(_assembled(squares[kind.ravel()], bricks, clamped), sp.eye_array(3), "csr")
    forces = np.eye(stiffness.shape[0], 3, 3 - stiffness.shape[0])
    return second_order(
        _DENSITY * square,
        None,
        stiffness,
        forces,
        C=np.outer([1, 0, 0], forces[:, 2]),
        quadratic=[None, square / sizes.prod(axis=1).sum(), stiffness / 2],
        rayleigh=rayleigh(damping, 2 * np.pi * 50, 2 * np.pi * 1000),
    )


def mesh(n: int) -> tuple[Array, Array]:
    """Return the node coordinates and each brick's eight nodes, for about n unknowns."""
    layers = max(1, round((states(n, 100) / 8000) ** (1 / 3)))
    flange = max(1, round(np.sqrt(n / (layers + 1) / 160)))
    y = np.r_[np.linspace(0, _WALL, layers + 1), np.linspace(_WALL, _WIDTH, flange + 1)[1:]]
    web = np.linspace(_WALL, _HEIGHT - _WALL, 2 * flange + 1)[1:-1]
    z = np.r_[y[: layers + 1], web, _HEIGHT - y[layers::-1]]
    steel = np.ones((len(y) - 1, len(z) - 1), bool)
    steel[layers:, layers:-layers] = False
    slices = max(1, round(n / (3 * (layers + 1) * (4 * flange + 2 * layers + 1))))
    x = np.linspace(0, _LENGTH, slices + 1)
    corners = np.argwhere(np.tile(steel, (slices, 1, 1)))[:, None] + _CORNERS
    shape = len(x), len(y), len(z)
    used, bricks = np.unique(np.ravel_multi_index(tuple(corners.T), shape).T, return_inverse=True)
    i, j, k = np.unravel_index(used, shape)
    return np.column_stack([x[i], y[j], z[k]]), bricks.reshape(-1, 8)


def _brick(size: Array) -> tuple[Array, Array]:
    """Return a box element's stiffness matrix, and its unit mass matrix ∫ φ_i φ_j."""
    shear = _YOUNG / (2 * (1 + _POISSON))
    lame, signs = 2 * shear * _POISSON / (1 - 2 * _POISSON), 2 * _CORNERS - 1
    points, weight = signs / np.sqrt(3), size.prod() / 8
    along = (1 + points[:, None] * signs) / 2
    values = along.prod(axis=2)
    # The three incompatible modes, 1 − ξ², 1 − η² and 1 − ζ², follow the eight nodes' functions.
    slopes = values[..., None] / along * signs / 2, -2 * points[:, None] * np.eye(3)
    gradients = np.concatenate(slopes, axis=1) * 2 / size
    G = weight * np.einsum("pai,pbj->aibj", gradients, gradients)
    K = lame * G + shear * (G.swapaxes(1, 3) + np.einsum("akbk,ij->aibj", G, np.eye(3)))
    K = K.reshape(33, 33)
    condensed = K[:24, :24] - K[:24, 24:] @ np.linalg.solve(K[24:, 24:], K[24:, :24])
    return (condensed + condensed.T) / 2, weight * values.T @ values


def _assembled(elements: Array, unknowns: Array, fixed: int) -> Matrix:
    """Assemble the element matrices, and remove the first `fixed` unknowns, which are clamped."""
    unknowns, width = unknowns.astype(np.int32), unknowns.shape[1]
    at = np.repeat(unknowns, width, axis=1).ravel(), np.tile(unknowns, width).ravel()
    return sp.csr_array((elements.ravel(), at))[fixed:, fixed:]
