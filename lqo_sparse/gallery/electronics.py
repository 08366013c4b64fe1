"""Heat conduction in an electronics package with four dies, in trilinear brick elements:

    E T′ = −(K + top H_top + bottom H_bottom + sides H_sides) T + B u

The grid is a tensor product and each material fills a box, so every matrix is a sum of Kronecker
products of the matrices of linear elements on the three axes.
"""

from bisect import bisect_left
from functools import reduce
from itertools import pairwise, product
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..model.arrays import Array, Matrix, real_number
from ..model.quadratic import Factored
from ..model.system import LQOSystem
from .grid import states

Interval: TypeAlias = tuple[float, float]
Box: TypeAlias = tuple[Interval, ...]  #: An interval on each of x, y and z, in mm.

_MM = 1e-3
# A material is its conductivities along x, y and z in W/(m K), and then ρ c in J/(m³ K). The
# first three are composites, with effective values.
_FR4 = np.array([17, 17, 0.35, 1900 * 1100])  # It has two copper planes.
_SOLDER_BALLS = np.array([0.05, 0.05, 11.6, 0.2 * 7400 * 230])  # A fifth is SAC305, the rest air.
_LAMINATE = np.array([25, 25, 0.8, 2200 * 950])
_UNDERFILL = np.array([0.8, 0.8, 0.8, 1700 * 1000])
_MOULD = np.array([0.9, 0.9, 0.9, 1950 * 900])
_SILICON = np.array([148, 148, 148, 2330 * 712])
_INTERFACE = np.array([3.5, 3.5, 3.5, 2500 * 800])
_COPPER = np.array([390, 390, 390, 8930 * 385])

_BOARD, _BODY = ((-14, 46), (-18, 42)), ((0, 30), (0, 26))  # The body is all that is on the board.
_LAYERS = (
    ((*_BOARD, (0, 1.6)), _FR4),
    ((*_BODY, (1.6, 2.0)), _SOLDER_BALLS),
    ((*_BODY, (2.0, 3.0)), _LAMINATE),
    ((*_BODY, (3.0, 3.07)), _UNDERFILL),
    ((*_BODY, (3.07, 3.47)), _MOULD),
    ((*_BODY, (3.47, 3.53)), _INTERFACE),
    ((*_BODY, (3.53, 4.53)), _COPPER),
)
_DIE_Z, _ACTIVE_Z = (3.07, 3.47), (3.07, 3.075)  # The dies lie face down in the mould compound.
_DIES = ((3, 15), (3, 13)), ((18, 26), (3, 10)), ((3, 9), (16, 23)), ((20, 24), (16, 21))
_NEAR_Z = (3.07, 3.17)  # Heat crosses this in 0.1 ms. Even the coarsest mesh resolves it.
_GRADING = 0.6  # Cells at a boundary are up to (1 + this)/(1 − this) times thinner than midway.


class PackageParts(NamedTuple):
    """The matrices of `package`, none of which depends on the film coefficients."""

    K: Matrix  #: The conductance matrix in W/K.
    H_top: Matrix  #: Each H is diagonal, and holds the nodes' shares of a surface in m².
    H_bottom: Matrix
    H_sides: Matrix
    E: Matrix  #: The diagonal capacity matrix in J/K.
    B: Array
    variance: Factored


def package(
    n: int = 20_000, *, top: float = 300.0, bottom: float = 50.0, sides: float = 10.0
) -> LQOSystem:
    """Build a model of heat conduction in an electronics package with four dies, in SI units.

    The package measures 30 × 26 mm, and is soldered to an FR4 board of 60 × 60 mm. From the board
    up, it has solder balls, an organic substrate, underfill, four silicon dies in mould compound,
    a thermal interface material and a copper lid. The states are the rises above the ambient
    temperature at the nodes of trilinear bricks, which are graded to the material boundaries.

    Parameters
    ----------
    n : int, default 20000
        The approximate number of states. The coarsest mesh has about 1,400.
    top : float, default 300
        The film coefficient on top of the lid in W/(m² K), which stands for a heat sink.
    bottom : float, default 50
        The film coefficient under the board.
    sides : float, default 10
        The film coefficient on the rest of the surface: the edges of the package and of the board,
        and the board's upper face around the package.

    Returns
    -------
    LQOSystem
        The 16 inputs are powers in W. Die by die, they heat the four quarters of its active layer,
        which is 5 µm thick. The first 16 outputs are the junction temperatures in K, which are the
        means over those sources. The last is the variance of the temperature over the volume of
        all dies in K².

    Notes
    -----
    A is symmetric and negative definite. The capacities are lumped, so E is diagonal. The time
    constants span more than seven decades.

    Examples
    --------
    >>> package(2000)
    LQOSystem(1,968 states, 16 inputs, 17 outputs, 1 quadratic)
    """
    top, bottom = real_number("top", top), real_number("bottom", bottom)
    sides = real_number("sides", sides)
    K, H_top, H_bottom, H_sides, E, B, variance = package_parts(n)
    A = -(K + top * H_top + bottom * H_bottom + sides * H_sides)
    C = sp.vstack([sp.csr_array(B.T), sp.csr_array((1, len(B)))], format="csr")
    return LQOSystem(A, B, C, [*[None] * B.shape[1], variance], E=E)


def package_parts(n: int) -> PackageParts:
    """Assemble the matrices of `package`, for about n states."""
    axes = mesh(n)
    dies = [(*die, _DIE_Z) for die in _DIES]
    solids = [*_LAYERS, *((die, _SILICON - _MOULD) for die in dies)]  # A die displaces mould.
    capacity = np.sum([material[3] * _shares(axes, box) for box, material in solids], axis=0)
    used = np.flatnonzero(capacity)  # The other nodes are in the air around the package.
    K: Matrix = sum(_conductance(axes, box, material[:3]) for box, material in solids)

    board, lid = _LAYERS[0][0], _LAYERS[-1][0]
    body = (*_BODY, (board[2][1], lid[2][1]))
    top, bottom = _face(axes, lid, 2, 1), _face(axes, board, 2, 0)
    sides = _face(axes, board, 2, 1) - _face(axes, body, 2, 0)
    sides += sum(_face(axes, *face) for face in product((board, body), (0, 1), (0, 1)))
    H_top, H_bottom, H_sides, E = (
        sp.diags_array(diagonal[used], format="csr") for diagonal in (top, bottom, sides, capacity)
    )

    sources = (_shares(axes, source)[used] for source in _sources())
    B = np.column_stack([source / source.sum() for source in sources])
    variance = _variance(np.sum([_shares(axes, die)[used] for die in dies], axis=0))
    return PackageParts(K[used][:, used], H_top, H_bottom, H_sides, E, B, variance)


def mesh(n: int) -> list[Array]:
    """Return the grid lines on each axis in mm, for about n nodes in the board and the package."""
    n = states(n, 1)
    boxes = np.array([*(box for box, _ in _LAYERS), *_sources(), (*_BODY, _NEAR_Z)])
    boundaries = [np.unique(boxes[:, axis]) for axis in range(3)]

    def refined(level: int) -> list[Array]:
        # Heat flows mainly across the layers, so z has twice the density of x and y.
        densities = level / 100 * np.array([1, 1, 2])
        return list(map(_graded, boundaries, densities))

    def nodes(level: int) -> int:
        x, y, z = axes = refined(level)
        body = [_inside(line, side).sum() for line, side in zip(axes, _BODY, strict=False)]
        in_board = _inside(z, _LAYERS[0][0][2]).sum()
        return int(len(x) * len(y) * in_board + np.prod(body) * (len(z) - in_board))

    above = bisect_left(range(10_000), n, lo=1, key=nodes)
    return refined(min(above - 1, above, key=lambda level: abs(nodes(level) - n)))


def _sources() -> list[Box]:
    """Return the four quarters of each die's active layer."""
    halves = ([pairwise(np.linspace(*side, 3)) for side in die] for die in _DIES)
    return [(x, y, _ACTIVE_Z) for die in halves for x, y in product(*die)]


def _graded(boundaries: Array, density: float) -> Array:
    """Divide each interval into about density × √length cells, which shrink towards its ends."""
    lines = []
    for low, high in pairwise(boundaries):
        s = np.linspace(0, 1, max(1, round(density * np.sqrt(high - low))), endpoint=False)
        lines.append(low + (high - low) * (s - _GRADING * np.sin(2 * np.pi * s) / (2 * np.pi)))
    return np.concatenate([*lines, boundaries[-1:]])


def _inside(line: Array, interval: Interval) -> Array:
    return (interval[0] <= line) & (line <= interval[1])


def _linear_elements(line: Array, interval: Interval) -> tuple[Matrix, Matrix]:
    """Assemble ∫ N′ N′ dx and ∫ N N dx over an interval, in SI units."""
    nodes, identity = np.flatnonzero(_inside(line, interval)), sp.eye_array(len(line), format="csr")
    left, right, h = identity[nodes[:-1]], identity[nodes[1:]], _MM * np.diff(line[nodes])
    difference, total = right - left, right + left
    slopes = difference.T @ sp.diags_array(1 / h) @ difference
    lengths = sp.diags_array(h / 12)
    return slopes, 3 * total.T @ lengths @ total + difference.T @ lengths @ difference


def _conductance(axes: list[Array], box: Box, conductivities: Array) -> Matrix:
    """Assemble ∫ ∇Nᵀ k ∇N over a box."""
    slopes, squares = zip(*map(_linear_elements, axes, box), strict=True)
    return sum(
        k * reduce(lambda a, b: sp.kron(a, b, "csr"), [*squares[:i], slopes[i], *squares[i + 1 :]])
        for i, k in enumerate(conductivities)
    )


def _shares(axes: list[Array], box: Box) -> Array:
    """Return ∫ N over a box for each node. A box that is flat along one axis is a surface."""
    factors = []
    for line, (low, high) in zip(axes, box, strict=True):
        halves = _MM / 2 * np.diff(np.clip(line, low, high))
        factors.append(np.convolve(halves, [1, 1]) if low < high else 1.0 * (line == low))
    return reduce(np.kron, factors)


def _face(axes: list[Array], box: Box, axis: int, end: int) -> Array:
    """Return ∫ N over the face at a box's lower (0) or upper (1) end along an axis."""
    at = box[axis][end]
    return _shares(axes, (*box[:axis], (at, at), *box[axis + 1 :]))


def _variance(volumes: Array) -> Factored:
    """Return Σ w_i T_i² − (Σ w_i T_i)², where w holds the nodes' fractions of the volume."""
    weights, nodes = volumes / volumes.sum(), np.flatnonzero(volumes)
    rows = [sp.eye_array(len(volumes), format="csr")[nodes], sp.csr_array(weights[None])]
    return Factored(sp.vstack(rows, format="csr"), np.append(weights[nodes], -1))
