"""Seeded beams, plates and heat models, with their supports written in the ways that codes do."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import legendre, polynomial

import lqo_sparse as lqo

#: A metre, a kilogram and a second in each system of units.
UNITS = {"SI": (1, 1, 1), "mm-t-s": (1e3, 1e-3, 1), "µm-kg-s": (1e6, 1, 1), "mm-g-ms": (1e3,) * 3}
SUPPORTS = ("removed", "removed", "penalty", "penalty", "unit rows", "springs", "free")
_RIGID = 1e11  # a penalty below this multiple of its row's stiffness is solved for as a spring
_COLD = 1e9  # the least in a heat model, whose energy is that of the clamped one only if dropped
_CUBICS = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [-3, -2, 3, -1], [2, 1, -2, 1]], float)
_LINES = np.array([[1, 0], [-1, 1]], float)


class Mesh(NamedTuple):
    """A model before its supports."""

    K: sp.csr_array
    M: sp.csr_array
    held: np.ndarray  #: the unknowns at the supports
    point: np.ndarray  #: a unit load on one unknown
    spread: np.ndarray  #: a load on all of them, those at the supports too
    rigid: int  #: its motions that store no energy


class Model(NamedTuple):
    """What the package is given, and the plain model that it stands for."""

    traits: dict[str, object]
    system: lqo.LQOSystem
    K: sp.csr_array
    M: sp.csr_array
    B: np.ndarray
    C: np.ndarray
    squared: tuple[float, float]  #: the quadratic output, as shares of M and of K
    rayleigh: tuple[float, float] | None  #: None for heat
    dashpot: np.ndarray  #: g, where g gᵀ adds to the damping
    rounding: sp.csr_array  #: what a damping matrix has gained in being stored
    rigid: int


def draw(seed: int, largest: int = 2000) -> Model:
    """One of up to that many unknowns."""
    rng, family = np.random.default_rng(seed), ("beam", "plate", "heat")[seed % 3]
    choices = {
        "units": list(UNITS),
        "mesh": ["uniform", "uniform", "graded", "uneven"],
        "mass": ["consistent", "lumped", *["tiny inertia"] * (family != "heat")],
        "support": SUPPORTS,
        "load": ["point", "spread"],
        "output": ["linear", "mean square", "energy"],
    }
    traits = {"family": family} | {name: str(rng.choice(some)) for name, some in choices.items()}
    unknowns = round(np.exp(rng.uniform(np.log(30), np.log(largest))))
    mesh = {"beam": _beam, "plate": _plate, "heat": _heat}[family](unknowns, traits, rng)
    traits |= {"unknowns": len(mesh.point), "order": int(rng.integers(2, 9 - 4 * (seed % 3 == 2)))}
    return _supported(mesh, traits, rng)


def _supported(mesh: Mesh, traits: dict, rng: np.random.Generator) -> Model:
    K, M, n, support = mesh.K, mesh.M, len(mesh.point), traits["support"]
    held = np.isin(np.arange(n), mesh.held) * (support != "free")
    springs = held * K.diagonal() * 10 ** rng.uniform(0, 7) * (support == "springs")
    if support == "penalty":
        heat = traits["family"] == "heat"
        least = K.diagonal().max() * (_COLD if heat else 10)
        traits["penalty"] = penalty = max(10.0 ** rng.integers(12, 37), least)
        springs = held * penalty * (penalty < _RIGID * K.diagonal()) * (not heat)
    K, held = K + sp.diags_array(springs), held & (springs == 0)
    loose = np.flatnonzero(~held)
    B, C = mesh.point if traits["load"] == "point" else mesh.spread, mesh.point
    C = C * (traits["output"] == "linear")
    squared = {"linear": (0, 0), "mean square": (1, 0), "energy": (0, 0.5)}[traits["output"]]
    rayleigh, dashpot = None, np.zeros(n)
    if traits["family"] != "heat":
        low, ratio = traits.pop("lowest"), 10 ** rng.uniform(-3, -1)
        rayleigh = 2 * ratio * low * 20 / 21, 2 * ratio / low / 21  # that ratio at low and 20·low
        traits["damping"] = str(rng.choice(["rayleigh", "matrix", "dashpot"]))
        if traits["damping"] == "dashpot":
            dashpot = mesh.point * np.sqrt(ratio * low * mesh.spread @ (mesh.spread != 0) / 10)
    plain = [X[loose][:, loose] for X in (K, M)] + [B[loose], C[loose]]

    D = rayleigh and rayleigh[0] * M + rayleigh[1] * K + _outer(dashpot)
    rounding = 0 * K
    if rayleigh and traits["damping"] != "rayleigh":
        terms = zip((1, *np.negative(rayleigh), -1), (D, M, K, _outer(dashpot)), strict=True)
        rounding = sum(share * X.astype(np.longdouble) for share, X in terms).astype(float)
    if support == "penalty":
        K = K + sp.diags_array(held * penalty)
    elif support == "unit rows":
        traits["diagonals"] = diagonals = rng.choice([1, -1]), 1, rng.choice([0, 1])
        clear = sp.diags_array(1.0 * ~held)
        K, M, D = (
            X if X is None else clear @ X @ clear + sp.diags_array(1.0 * held * value)
            for X, value in zip((K, M, D), diagonals, strict=True)
        )
        B = B * ~held
    else:
        (K, M, B, C), D = plain, D if D is None else D[loose][:, loose]
    quadratic = squared[0] * M + squared[1] * K if any(squared) else None
    if rayleigh is None:
        system = lqo.LQOSystem(-K, B, C, quadratic, E=M)
    else:
        D, given = (None, rayleigh) if traits["damping"] == "rayleigh" else (D, None)
        system = lqo.second_order(M, D, K, B, C=C, quadratic=quadratic, rayleigh=given)
    rigid = mesh.rigid * (support == "free")
    return Model(
        traits, system, *plain, squared, rayleigh, dashpot[loose], rounding[loose][:, loose], rigid
    )


def _beam(unknowns: int, traits: dict, rng: np.random.Generator) -> Mesh:
    """A steel strip, clamped at one end or pinned at both."""
    (m, kg, s), length = UNITS[traits["units"]], rng.uniform(0.3, 3)
    EI, density = 43.75 * kg * m**3 / s**2, 0.785 * kg / m
    line = _Line(length * m, unknowns // 2, traits, rng)
    n, traits["lowest"] = 2 * len(line.nodes), 3.5 * np.sqrt(EI / density) / (length * m) ** 2
    held, at = ([0, 1], n - 2) if rng.random() < 0.6 else ([0, n - 2], 2 * (n // 6))
    K, M, moves = EI * line.integral(2, 2), density * line.integral(0, 0), np.arange(n) % 2 == 0
    M, spread = _mass(M, moves, traits, rng), M @ moves * moves
    return Mesh(K, M, np.array(held), np.eye(1, n, at)[0], spread, 2)


def _plate(unknowns: int, traits: dict, rng: np.random.Generator) -> Mesh:
    """Aluminium, in Bogner, Fox and Schmit's elements, clamped along one edge."""
    (m, kg, s), thickness = UNITS[traits["units"]], rng.uniform(1e-3, 5e-3)
    rigidity, density = 6.5e9 * thickness**3 * kg * m**2 / s**2, 2700 * thickness * kg / m**2
    sides, cells = rng.uniform(0.3, 1, 2) * m, max(round(np.sqrt(unknowns / 4)) - 1, 2)
    x, y = (_Line(side, cells, traits, rng) for side in sides)

    def integral(along_x, along_y):
        return sp.kron(x.integral(*along_x), y.integral(*along_y), format="csr")

    across = integral((2, 0), (0, 2))
    K = integral((2, 2), (0, 0)) + integral((0, 0), (2, 2)) + 0.33 * (across + across.T)
    K, M = rigidity * (K + 1.34 * integral((1, 1), (1, 1))), density * integral((0, 0), (0, 0))
    values, width = np.arange(2 * cells + 2) % 2 == 0, 2 * cells + 2
    moves, traits["lowest"] = (
        np.kron(values, values),
        3.5 * np.sqrt(rigidity / density) / sides[0] ** 2,
    )
    point, spread = np.eye(1, width**2, width * (width - 2))[0], M @ moves * moves
    return Mesh(K, _mass(M, moves, traits, rng), np.arange(2 * width), point, spread, 3)


def _heat(unknowns: int, traits: dict, rng: np.random.Generator) -> Mesh:
    """A steel sheet with a cold edge, and a better conductor along one direction."""
    (m, kg, s), cells = UNITS[traits["units"]], round(np.sqrt(unknowns)) - 1
    x, y = (_Line(side * m, cells, traits, rng, _LINES) for side in rng.uniform(0.01, 1, 2))
    mass_x, mass_y, ratio = x.integral(0, 0), y.integral(0, 0), 10 ** rng.uniform(0, 2)
    K = sp.kron(x.integral(1, 1), mass_y) + ratio * sp.kron(mass_x, y.integral(1, 1))
    K, M = 45 * kg * m / s**3 * K.tocsr(), 3.6e6 * kg / m / s**2 * sp.kron(mass_x, mass_y).tocsr()
    n = (cells + 1) ** 2
    M, spread = _mass(M, np.ones(n, bool), traits, rng), M @ np.ones(n)
    return Mesh(K, M, np.arange(cells + 1), np.eye(1, n, n - 2)[0], spread, 1)


def _mass(M: sp.csr_array, moves: np.ndarray, traits: dict, rng: np.random.Generator):
    """A lumped one is the diagonal, scaled to the whole mass."""
    if traits["mass"] == "consistent":
        return M
    diagonal = M.diagonal() * (moves @ M @ moves) / M.diagonal()[moves].sum()
    small = 10 ** rng.uniform(-12, -3) if traits["mass"] == "tiny inertia" else 1
    return sp.diags_array(diagonal * np.where(moves, 1, small), format="csr")


def _outer(g: np.ndarray) -> sp.csr_array:
    return sp.csr_array(g[:, None]) @ sp.csr_array(g[None])


class _Line:
    """Piecewise polynomials: Hermite's cubics, or straight lines."""

    def __init__(self, length, cells, traits, rng, shapes=_CUBICS) -> None:
        sizes = {
            "uniform": np.ones(cells),
            "graded": np.geomspace(1, rng.uniform(2, 10), cells),
            "uneven": rng.uniform(0.5, 1.5, cells),
        }[traits["mesh"]]
        self.h, self.shapes = length * sizes / sizes.sum(), shapes
        self.nodes = np.append(0, np.cumsum(self.h))

    def integral(self, left: int, right: int) -> sp.csr_array:
        """∫ φ_i⁽ˡᵉᶠᵗ⁾ φ_j⁽ʳⁱᵍʰᵗ⁾ dx."""
        (points, weights), size, h = legendre.leggauss(4), len(self.shapes), self.h[:, None, None]
        first, second = (
            polynomial.polyval((points + 1) / 2, polynomial.polyder(self.shapes, order))
            for order in (left, right)
        )
        unit = np.round(420 * first * (weights / 2) @ second.T) / 420  # whose entries are exact
        slopes = np.arange(size) % (size // 2)
        elements = unit * h ** (1 - left - right + slopes[:, None] + slopes)
        unknowns = size // 2 * np.arange(len(h))[:, None] + np.arange(size)
        at = np.repeat(unknowns, size, axis=1).ravel(), np.tile(unknowns, size).ravel()
        return sp.csr_array((elements.ravel(), at))
