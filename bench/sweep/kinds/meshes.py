"""Heat conduction, beams, frames and plates, in several systems of units."""

import numpy as np
import scipy.sparse as sp

from ..choices import KEYWORD_DAMPINGS, USUAL_STATES, capped, choose_damping, log_uniform, pick
from ..elements import CUBIC, LINEAR, MESHES, Line, area_integral, cell_sizes, lumped
from ..model import Pair, Traits
from .supports import Mesh, supported

#: A metre, a kilogram and a second in each system of units.
UNITS = {"SI": (1, 1, 1), "mm-t-s": (1e3, 1e-3, 1), "µm-kg-s": (1e6, 1, 1), "mm-g-ms": (1e3,) * 3}
_DAMPINGS = *KEYWORD_DAMPINGS, *KEYWORD_DAMPINGS, "matrix", "dashpot"
_MASSES = "consistent", "lumped", "tiny inertia"
_HEAT_STATES = 1500  # the most, whose modes take 1.5 s


def heat(states: int, traits: Traits, rng: np.random.Generator) -> Pair:
    """A steel sheet with a cold edge, and a better conductor along one direction."""
    m, kg, s = _choose_discretisation(_MASSES[:2], traits, rng)
    cells = round(np.sqrt(capped(states, _HEAT_STATES, rng))) - 1
    sides = log_uniform(rng, 0.01, 1) * rng.uniform(0.5, 1.5, 2) * m
    x, y = (Line(cell_sizes(side, cells, traits["mesh"], rng), LINEAR) for side in sides)
    conductivity, capacity = 45 * kg * m / s**3, 3.6e6 * kg / m / s**2
    across = log_uniform(rng, 1, 100) * area_integral(x, y, along_y=(1, 1))
    K, M = conductivity * (area_integral(x, y, (1, 1)) + across), capacity * area_integral(x, y)
    n, lowest = x.size * y.size, 2.5 * conductivity / capacity / sides[0] ** 2
    moves, edge = np.ones(n, bool), np.arange(y.size)
    mesh = Mesh(1, K, _mass(M, moves, traits, rng), moves, edge, n - 2, M @ moves, 1, lowest)
    return supported(mesh, traits, rng)


def beam_or_frame(states: int, traits: Traits, rng: np.random.Generator) -> Pair:
    traits["shape"] = pick(rng, ["beam", "frame"])
    states = choose_damping(_DAMPINGS, states, traits, rng)
    build = _beam if traits["shape"] == "beam" else _frame
    return supported(build(states, traits, rng), traits, rng)


def plate(states: int, traits: Traits, rng: np.random.Generator) -> Pair:
    """Aluminium, in Bogner, Fox and Schmit's elements, clamped along one edge."""
    states = choose_damping(_DAMPINGS, states, traits, rng)
    (m, kg, s), thickness = _choose_discretisation(_MASSES, traits, rng), rng.uniform(1e-3, 5e-3)
    rigidity, density = 6.5e9 * thickness**3 * kg * m**2 / s**2, 2700 * thickness * kg / m**2
    sides, cells = rng.uniform(0.3, 1, 2) * m, max(round(np.sqrt(states / 8)) - 1, 2)
    x = Line(cell_sizes(sides[0], cells + 1, traits["mesh"], rng), CUBIC)
    y = Line(cell_sizes(sides[1], cells, traits["mesh"], rng), CUBIC)
    bending = area_integral(x, y, along_x=(2, 2)) + area_integral(x, y, along_y=(2, 2))
    across, twist = area_integral(x, y, (2, 0), (0, 2)), area_integral(x, y, (1, 1), (1, 1))
    K = rigidity * (bending + 0.33 * (across + across.T) + 1.34 * twist)
    M, moves = density * area_integral(x, y), np.kron(x.is_value, y.is_value)
    edge, corner = np.arange(2 * y.size), y.size * (x.size - 2)
    lowest, spread = 3.5 * np.sqrt(rigidity / density) / sides[0] ** 2, M @ moves * moves
    mesh = Mesh(2, K, _mass(M, moves, traits, rng), moves, edge, corner, spread, 3, lowest)
    return supported(mesh, traits, rng)


def _beam(states: int, traits: Traits, rng: np.random.Generator) -> Mesh:
    """A steel strip, clamped at one end or pinned at both."""
    m, kg, s = _choose_discretisation(_MASSES, traits, rng)
    EI, density, length = 43.75 * kg * m**3 / s**2, 0.785 * kg / m, rng.uniform(0.3, 3) * m
    cells = capped(states, USUAL_STATES, rng) // 4
    line = Line(cell_sizes(length, cells, traits["mesh"], rng), CUBIC)
    n, moves, lowest = line.size, line.is_value, 3.5 * np.sqrt(EI / density) / length**2
    held, tip = ([0, 1], n - 2) if rng.random() < 0.6 else ([0, n - 2], 2 * (n // 6))
    K, M = EI * line.integral(2, 2), density * line.integral(0, 0)
    spread = M @ moves * moves
    return Mesh(2, K, _mass(M, moves, traits, rng), moves, np.array(held), tip, spread, 2, lowest)


def _frame(states: int, traits: Traits, rng: np.random.Generator) -> Mesh:
    """A steel portal with a pitched roof and clamped feet. A node moves two ways, and turns."""
    m, kg, s = _choose_discretisation(_MASSES, traits, rng)
    EA, EI, density = 1.1e9 * kg * m / s**2, 1.7e7 * kg * m**3 / s**2, 42 * kg / m
    lengths, pitch, cells = rng.uniform(3, 6, 4) * m, rng.uniform(0, 0.6), max(states // 24, 2)
    n = 3 * (4 * cells + 1)
    K = M = sp.csr_array((n, n))
    for member, angle in enumerate([np.pi / 2, pitch, -pitch, -np.pi / 2]):
        h = cell_sizes(lengths[member], cells, traits["mesh"], rng)
        nodes = sp.eye_array(cells + 1, n // 3, k=member * cells)
        cos, sin = np.round([np.cos(angle), np.sin(angle)], 15)
        for line, local, stiffness, order in (
            (Line(h, LINEAR), [[cos, sin, 0]], EA, 1),
            (Line(h, CUBIC), [[-sin, cos, 0], [0, 0, 1]], EI, 2),
        ):
            turn = sp.kron(nodes, np.array(local), format="csr")
            K = K + turn.T @ (stiffness * line.integral(order, order)) @ turn
            M = M + turn.T @ (density * line.integral(0, 0)) @ turn
    K, moves, feet = (K + K.T) / 2, np.arange(n) % 3 < 2, np.r_[0:3, n - 3 : n]
    lowest, spread = 2 * np.sqrt(EI / density) / lengths.mean() ** 2, M @ moves * moves
    return Mesh(2, K, _mass(M, moves, traits, rng), moves, feet, 3 * cells, spread, 3, lowest)


def _choose_discretisation(masses: tuple, traits: Traits, rng: np.random.Generator) -> tuple:
    """Set the traits, and return the metre, the kilogram and the second."""
    traits |= {"system": pick(rng, list(UNITS)), "mesh": pick(rng, MESHES)}
    traits["mass"] = pick(rng, masses)
    return UNITS[traits["system"]]


def _mass(M: sp.csr_array, moves: np.ndarray, traits: Traits, rng: np.random.Generator):
    if traits["mass"] == "consistent":
        return M
    return lumped(M, moves, log_uniform(rng, 1e-12, 1e-3) if traits["mass"] != "lumped" else 1)
