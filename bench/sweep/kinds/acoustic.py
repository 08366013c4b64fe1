"""A structure and a fluid, in SI units.

The unknowns are the displacements and then the pressures, which gives the nonsymmetric form::

    K = [[Ks, −R], [0, Kf]],      M = [[Ms, 0], [ρ Rᵀ, Mf]]
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..choices import (
    USUAL_STATES,
    capped,
    choose_damping,
    damped,
    damping_ratio,
    log_uniform,
    pick,
    ports,
    rayleigh,
)
from ..elements import (
    CUBIC,
    LINEAR,
    MESHES,
    Line,
    area_integral,
    cell_sizes,
    laplacian,
    unit_vector,
)
from ..model import Model, Pair, Traits

_FLUIDS = {"air": (1.2, 343.0), "water": (998.0, 1482.0)}  # the density and the speed of sound


class _Parts(NamedTuple):
    """A supported structure, and the integrals over a fluid that has rigid walls elsewhere."""

    Ks: sp.csr_array
    Ms: sp.csr_array
    R: sp.csr_array
    Kf: sp.csr_array
    volume: sp.csr_array  #: Mf times the squared speed of sound
    opening: np.ndarray  #: the pressures that are zero unless the fluid is enclosed
    points: np.ndarray  #: the displacements that can be loaded or measured
    lowest: float  #: of the structure, with the fluid's added mass
    length: float  #: of the fluid


def vibro_acoustic(states: int, traits: Traits, rng: np.random.Generator) -> Pair:
    """An enclosed fluid has a pole at zero, so it is drawn only with a band."""
    traits |= {"shape": pick(rng, ["piston", "bar", "panel", "panel", "tank"])}
    traits |= {"fluid": pick(rng, list(_FLUIDS)), "mesh": pick(rng, MESHES)}
    can_close = traits["band"] != "none" and traits["shape"] != "tank"
    traits["enclosed"] = enclosed = bool(can_close and rng.random() < 0.6)
    dampings = "rayleigh", "loss factor", "per field"
    states = choose_damping(dampings, capped(states, USUAL_STATES, rng), traits, rng)
    density, speed = _FLUIDS[traits["fluid"]]
    build = _duct if traits["shape"] in ("piston", "bar") else _cavity
    parts = build(states // 2, density, traits, rng)

    wet = np.setdiff1d(np.arange(parts.Kf.shape[0]), [] if enclosed else parts.opening)
    Ks, Ms, R = parts.Ks, parts.Ms, parts.R[:, wet]
    Kf, volume = parts.Kf[wet][:, wet], parts.volume[wet][:, wet]
    Mf, fields = volume / speed**2, np.repeat([0, 1], R.shape)
    n, pressures = len(fields), np.flatnonzero(fields)
    force, sensor = (unit_vector(n, i) for i in rng.choice(parts.points, 2))
    source, microphone = (unit_vector(n, i) for i in rng.choice(pressures, 2))
    loads = {"force": force, "source": density * source}
    if len(parts.points) > 1:
        loads["spread"] = np.isin(np.arange(n), parts.points) / len(parts.points)
    outputs = {
        "displacement": sensor,
        "pressure": microphone,
        "mean square pressure": sp.block_diag([0 * Ks, volume / volume.sum()]),
        "strain energy": sp.block_diag([Ks / 2, 0 * Kf]),
    }
    model = Model(
        2,
        sp.block_array([[Ks, -R], [None, Kf]], format="csr"),
        sp.block_array([[Ms, None], [density * R.T, Mf]], format="csr"),
        **ports(loads, outputs, traits, rng),
        fields=fields,
        lowest=min(parts.lowest, np.pi / 2 * speed / parts.length),
        rigid=int(enclosed),
        inner_product=sp.block_diag([Ks, Mf / density], format="csr"),
    )
    if traits["damping"] == "per field":
        traits["ratio"] = min(ratios := [damping_ratio(traits, rng) for _ in range(2)])
        (a, b), (c, d) = (rayleigh(ratio, model.lowest) for ratio in ratios)
        model = replace(model, D=sp.block_diag([a * Ms + b * Ks, c * Mf + d * Kf], format="csr"))
    else:
        model = damped(model, traits, rng)
    return Pair(model, model)


def _duct(unknowns: int, density: float, traits: Traits, rng: np.random.Generator) -> _Parts:
    """A sprung piston, or the end of an elastic bar, drives a duct whose far end may be open."""
    length, area = rng.uniform(0.5, 4), log_uniform(rng, 1e-3, 0.1)
    mass, frequency = log_uniform(rng, 0.05, 20), 2 * np.pi * log_uniform(rng, 20, 500)
    cells = 1 if traits["shape"] == "piston" else max(unknowns // 6, 2)
    bar = Line(cell_sizes(1, cells, traits["mesh"], rng), LINEAR)
    fluid = Line(cell_sizes(length, unknowns - cells, traits["mesh"], rng), LINEAR)
    spring = mass / 3 * frequency**2
    return _Parts(
        spring * bar.integral(1, 1)[1:, 1:],
        mass * bar.integral(0, 0)[1:, 1:],
        sp.csr_array(([-area], ([cells - 1], [0])), shape=(cells, fluid.size)),
        area * fluid.integral(1, 1),
        area * fluid.integral(0, 0),
        np.array([fluid.size - 1]),
        np.arange(cells),
        np.sqrt(spring / (mass / 3 + density * area * length)),
        length,
    )


def _cavity(unknowns: int, density: float, traits: Traits, rng: np.random.Generator) -> _Parts:
    """A steel strip is one side of a rectangle of fluid, of unit depth.

    A panel is clamped at both ends, and the opposite side may be open. A tank's wall is clamped at
    its foot, and the top is open.
    """
    is_tank = traits["shape"] == "tank"
    height = log_uniform(rng, 1, 6) if is_tank else rng.uniform(0.3, 1.5)
    length = height * rng.uniform(0.5, 2)
    thickness = height * (log_uniform(rng, 5e-3, 3e-2) if is_tank else log_uniform(rng, 1e-3, 1e-2))
    cells = max(round(np.sqrt(unknowns)), 4)
    h = cell_sizes(height, cells, traits["mesh"], rng)
    wall, y = Line(h, CUBIC), Line(h, LINEAR)
    x = Line(cell_sizes(length, max(round(unknowns / cells) - 3, 2), traits["mesh"], rng), LINEAR)
    rigidity, mass = 2.3e11 * thickness**3 / 12, 7850 * thickness
    loose = slice(2, None if is_tank else -2)
    side = sp.kron(unit_vector(x.size, 0)[None], wall.integral(0, 0, y), format="csr")
    pressures = np.arange(x.size * y.size).reshape(x.size, y.size)
    return _Parts(
        rigidity * wall.integral(2, 2)[loose, loose],
        mass * wall.integral(0, 0)[loose, loose],
        -side[loose],
        laplacian(x, y),
        area_integral(x, y),
        pressures[:, -1] if is_tank else pressures[-1],
        np.flatnonzero(wall.is_value[loose]),
        (3.5 if is_tank else 22.4) * np.sqrt(rigidity / (mass + density * height / 2)) / height**2,
        max(length, height),
    )
