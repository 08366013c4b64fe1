"""Finite elements on a line. Kronecker products of their integrals give those on a rectangle."""

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import legendre, polynomial

MESHES = "uniform", "uniform", "graded", "uneven"
#: The coefficients of the shape functions, one to a column: Hermite's cubics, and straight lines.
CUBIC = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [-3, -2, 3, -1], [2, 1, -2, 1]], float)
LINEAR = np.array([[1, 0], [-1, 1]], float)


def cell_sizes(length: float, cells: int, mesh: str, rng: np.random.Generator) -> np.ndarray:
    sizes = {
        "uniform": np.ones(cells),
        "graded": np.geomspace(1, rng.uniform(2, 10), cells),
        "uneven": rng.uniform(0.5, 1.5, cells),
    }[mesh]
    return length * sizes / sizes.sum()


class Line:
    """Piecewise polynomials on cells of the sizes h. A cubic has a value and a slope at a node."""

    def __init__(self, h: np.ndarray, shapes: np.ndarray) -> None:
        self.h, self.shapes = h, shapes
        per_node, local = len(shapes) // 2, np.arange(len(shapes))
        self.size = per_node * (len(h) + 1)
        self.is_value = np.arange(self.size) % per_node == 0
        self.is_slope_in_cell = local % per_node
        self.unknowns_of_cells = per_node * np.arange(len(h))[:, None] + local

    def integral(self, left: int, right: int, other: "Line | None" = None) -> sp.csr_array:
        """∫ φ_i⁽ˡᵉᶠᵗ⁾ ψ_j⁽ʳⁱᵍʰᵗ⁾ dx, where ψ is φ or belongs to another line on the same cells."""
        other, (points, weights) = other or self, legendre.leggauss(4)
        first, second = (
            polynomial.polyval((points + 1) / 2, polynomial.polyder(line.shapes, order))
            for line, order in ((self, left), (other, right))
        )
        unit = np.round(420 * first * (weights / 2) @ second.T) / 420  # whose entries are exact
        powers = 1 - left - right + self.is_slope_in_cell[:, None] + other.is_slope_in_cell
        elements = unit * self.h[:, None, None] ** powers
        at = np.broadcast_arrays(
            self.unknowns_of_cells[:, :, None], other.unknowns_of_cells[:, None, :]
        )
        return sp.csr_array((elements.ravel(), (at[0].ravel(), at[1].ravel())))


def area_integral(x: Line, y: Line, along_x=(0, 0), along_y=(0, 0)) -> sp.csr_array:
    """The integral of products of these derivatives. The unknowns run along y first."""
    return sp.kron(x.integral(*along_x), y.integral(*along_y), format="csr")


def laplacian(x: Line, y: Line) -> sp.csr_array:
    return area_integral(x, y, along_x=(1, 1)) + area_integral(x, y, along_y=(1, 1))


def lumped(M: sp.csr_array, moves: np.ndarray, inertia: float = 1.0) -> sp.csr_array:
    """The diagonal, scaled to the whole mass. Unknowns outside `moves` get `inertia` times that."""
    diagonal = M.diagonal() * (moves @ M @ moves) / M.diagonal()[moves].sum()
    return sp.diags_array(diagonal * np.where(moves, 1, inertia), format="csr")


def unit_vector(n: int, index: int) -> np.ndarray:
    return np.eye(1, n, index % n)[0]
