"""A thin plate with vibration absorbers, in conforming bending elements."""

import numpy as np
import scipy.sparse as sp

from ..model.arrays import Array, Matrix, real_number, whole_number
from ..model.second_order import second_order
from ..model.system import LQOSystem
from .grid import states
from .vibration import rayleigh

_SIDES, _THICKNESS = (0.9, 0.8), 1e-3
_YOUNG, _POISSON, _DENSITY = 69e9, 0.33, 2700.0
_FORCE_AT = (0.17, 0.29)  # The position of the force, as fractions of the sides.
_ABSORBER_MASS, _ABSORBER_HZ, _ABSORBER_DAMPING = 0.01, 48.0, 0.1
# Each column holds the coefficients of a cubic Hermite shape function on [0, 1]. They belong to
# the value and the slope at 0, and then to the value and the slope at 1.
_CUBICS = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [-3, -2, 3, -1], [2, 1, -2, 1]], float)


def plate(n: int = 3000, *, damping: float = 0.002, absorbers: int = 12) -> LQOSystem:
    """Build a simply supported aluminium plate with tuned vibration absorbers.

    The plate measures 900 × 800 × 1 mm. It has Bogner-Fox-Schmit elements, with the unknowns w,
    w_x, w_y and w_xy at each node.

    Parameters
    ----------
    n : int, default 3000
        The approximate number of unknowns. The system has twice as many states.
    damping : float, default 0.002
        The damping ratio that the plate's Rayleigh damping has at 13 Hz and at 130 Hz.
    absorbers : int, default 12
        The number of absorbers. Each is a mass of 10 g on a spring and a dashpot, tuned to 48 Hz
        with 10 % damping. Their unknowns come last.

    Returns
    -------
    LQOSystem
        The input is a point force in N. The output is the mean square deflection in m².

    Examples
    --------
    >>> plate(400)
    LQOSystem(824 states, 1 input, 1 output, 1 quadratic)
    """
    cells = round(np.sqrt(states(n, 16) / 4))
    damping = real_number("damping", damping, zero=True)
    count = states(whole_number("absorbers", absorbers, 0), 0)
    x, y = (Line(side, cells) for side in _SIDES)

    def deflection(at: tuple[float, float]) -> Matrix:
        return sp.hstack([sp.kron(x.value(at[0]), y.value(at[1])), sp.csr_array((1, count))])

    stiffness, mass = panel_matrices(x, y, _THICKNESS)
    square = sp.kron(x.integral(0, 0), y.integral(0, 0), format="csr")
    for matrix in stiffness, mass, square:  # The absorbers get empty rows.
        matrix.resize(np.add(matrix.shape, count))
    a, b = rayleigh(damping, 2 * np.pi * 13, 2 * np.pi * 130)

    # Irrational steps spread any number of absorbers evenly, and off the lines of symmetry.
    places = 0.1 + 0.8 * (np.outer(np.arange(1, count + 1), [0.7548777, 0.5698403]) % 1)
    own = sp.eye_array(count, mass.shape[0], k=mass.shape[0] - count)
    stretch = sp.vstack([deflection(at) for at in places]) - own if count else own
    springs, omega = _ABSORBER_MASS * stretch.T @ stretch, 2 * np.pi * _ABSORBER_HZ
    return second_order(
        mass + _ABSORBER_MASS * own.T @ own,
        a * mass + b * stiffness + 2 * _ABSORBER_DAMPING * omega * springs,
        stiffness + omega**2 * springs,
        deflection(_FORCE_AT).T,
        quadratic=square / np.prod(_SIDES),
    )


def panel_matrices(x: "Line", y: "Line", thickness: float) -> tuple[Matrix, Matrix]:
    """Return the stiffness and the mass of an aluminium plate on the product of two meshes."""

    def integral(along_x: tuple[int, int], along_y: tuple[int, int]) -> Matrix:
        return sp.kron(x.integral(*along_x), y.integral(*along_y), format="csr")

    across = integral((2, 0), (0, 2))
    bending = integral((2, 2), (0, 0)) + integral((0, 0), (2, 2)) + _POISSON * (across + across.T)
    bending += 2 * (1 - _POISSON) * integral((1, 1), (1, 1))
    stiffness = _YOUNG * thickness**3 / (12 * (1 - _POISSON**2)) * bending
    return stiffness, _DENSITY * thickness * integral((0, 0), (0, 0))


class Line:
    """Cubic Hermite elements on a line, with zero Dirichlet conditions at both ends."""

    def __init__(self, length: float, cells: int) -> None:
        self.cells, self.h = cells, length / cells
        self.free = np.delete(np.arange(2 * cells + 2), [0, 2 * cells])

    def integral(self, left: int, right: int) -> Matrix:
        """Assemble ∫ φ_i φ_j dx, with φ_i differentiated `left` times and φ_j `right` times."""
        points, weights = np.polynomial.legendre.leggauss(4)
        first, second = (self._shapes((points + 1) / 2, order) for order in (left, right))
        element = first * (weights * self.h / 2) @ second.T
        unknowns = 2 * np.arange(self.cells)[:, None] + np.arange(4)
        at = np.repeat(unknowns, 4, axis=1).ravel(), np.tile(unknowns, 4).ravel()
        return sp.csr_array((np.tile(element.ravel(), self.cells), at))[self.free][:, self.free]

    def against_linear(self) -> Matrix:
        """Assemble ∫ φ_i N_j dx, with the linear shape functions N_j of the same cells."""
        points, weights = np.polynomial.legendre.leggauss(4)
        points, cells = (points + 1) / 2, np.arange(self.cells)[:, None]
        element = self._shapes(points, 0) * (weights * self.h / 2) @ np.c_[1 - points, points]
        at = (2 * cells + np.arange(4).repeat(2)).ravel(), (cells + np.tile([0, 1], 4)).ravel()
        return sp.csr_array((np.tile(element.ravel(), self.cells), at))[self.free]

    def value(self, fraction: float) -> Matrix:
        """Return the row that evaluates a function at this fraction of the length."""
        cell, row = int(fraction * self.cells), np.zeros((1, 2 * self.cells + 2))
        row[0, 2 * cell : 2 * cell + 4] = self._shapes(fraction * self.cells - cell, 0)
        return sp.csr_array(row[:, self.free])

    def _shapes(self, points: Array | float, derivative: int) -> Array:
        cubics = _CUBICS * [1, self.h, 1, self.h]
        derived = np.polynomial.polynomial.polyder(cubics, derivative, 1 / self.h)
        return np.polynomial.polynomial.polyval(points, derived)
