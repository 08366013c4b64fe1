"""Piezoelectric structures in SI units.

The voltages have no mass, and the stiffness is indefinite::

    K = [[elastic, coupling], [couplingᵀ, −capacitance]]
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..choices import (
    KEYWORD_DAMPINGS,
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
from ..elements import CUBIC, LINEAR, MESHES, Line, area_integral, cell_sizes, unit_vector
from ..model import Model, Pair, Traits

# A ceramic like PZT-5: its stiffnesses, piezoelectric constants, permittivities and density.
_C11, _C13, _C33, _C44 = 1.21e11, 7.5e10, 1.11e11, 2.1e10
_E31, _E33, _E15 = -5.4, 15.8, 12.3
_PERMITTIVITY_11, _PERMITTIVITY_33, _DENSITY = 8.1e-9, 7.3e-9, 7750


class _Parts(NamedTuple):
    """A structure whose last voltage is that of an electrode."""

    elastic: sp.csr_array
    mass: sp.csr_array
    coupling: sp.csr_array
    capacitance: sp.csr_array
    points: np.ndarray  #: the displacements that can be loaded or measured
    lowest: float


def piezoelectric(states: int, traits: Traits, rng: np.random.Generator) -> Pair:
    """The electrode is open, or is shunted by a resistor whose charge is one more unknown."""
    traits |= {"shape": pick(rng, ["bimorph", "block"]), "mesh": pick(rng, MESHES)}
    dampings = *KEYWORD_DAMPINGS, "elastic part", "shunt"
    states = choose_damping(dampings, capped(states, USUAL_STATES, rng), traits, rng)
    parts = {"bimorph": _bimorph, "block": _block}[traits["shape"]](states // 2, traits, rng)
    (motions, voltages), charges = parts.coupling.shape, int(traits["damping"] == "shunt")
    fields = np.repeat([0, 1, 2], [motions, voltages, charges])
    n, electrode = len(fields), motions + voltages - 1

    def padded(X: sp.sparray) -> sp.csr_array:
        return sp.block_diag([X, sp.csr_array((n - X.shape[0],) * 2)], format="csr")

    K = sp.block_array([[parts.elastic, parts.coupling], [parts.coupling.T, -parts.capacitance]])
    tip, point = unit_vector(n, parts.points[-1]), unit_vector(n, rng.choice(parts.points[:-1]))
    loads = {"tip": tip, "point": point, "spread": np.isin(np.arange(n), parts.points) / n}
    outputs = {
        "tip": tip,
        "voltage": unit_vector(n, electrode),
        "squared voltage": sp.diags_array(unit_vector(n, electrode)),
        "strain energy": padded(parts.elastic) / 2,
    }
    model = Model(
        2,
        padded(K),
        padded(parts.mass),
        **ports(loads, outputs, traits, rng),
        fields=fields,
        lowest=parts.lowest,
        algebraic=fields == 1,
    )
    if traits["damping"] in KEYWORD_DAMPINGS:
        model = damped(model, traits, rng)
    else:
        traits["ratio"] = damping_ratio(traits, rng)
        a, b = rayleigh(traits["ratio"], parts.lowest)
        model = replace(model, D=padded(a * parts.mass + b * parts.elastic))
    if charges:
        farads = 1 / np.linalg.inv(parts.capacitance.toarray())[-1, -1]
        ohms = log_uniform(rng, 0.1, 10) / (parts.lowest * farads)
        wire = sp.csr_array(([1.0, 1.0], ([electrode, n - 1], [n - 1, electrode])))
        resistor = sp.diags_array(ohms * unit_vector(n, -1))
        model = replace(model, K=model.K + wire, D=model.D + resistor)
    return Pair(model, model)


def _bimorph(unknowns: int, traits: Traits, rng: np.random.Generator) -> _Parts:
    """A cantilever of two ceramic layers, with an electrode on every few elements."""
    length, per_electrode = log_uniform(rng, 0.02, 0.2), pick(rng, [1, 4, 1000])
    width, thickness = length / 5, length * rng.uniform(0.005, 0.03)
    cells = round(unknowns / (2 + 1 / per_electrode))
    line = Line(cell_sizes(length, cells, traits["mesh"], rng), CUBIC)
    EI, density = 6.6e10 * width * thickness**3 / 12, _DENSITY * width * thickness
    owner = (cells - 1 - np.arange(cells)) // per_electrode  # The last one is at the root.
    electrodes = sp.csr_array((np.ones(cells), (np.arange(cells), owner)))
    slopes = sp.eye_array(line.size, format="csr")[1::2]
    curvature = (slopes[1:] - slopes[:-1]).T @ electrodes  # integrated over each electrode
    capacitance = _PERMITTIVITY_33 * width / thickness * (line.h @ electrodes)
    return _Parts(
        EI * line.integral(2, 2)[2:, 2:],
        density * line.integral(0, 0)[2:, 2:],
        (_E31 * width * thickness / 4 * curvature).tocsr()[2:],
        sp.diags_array(capacitance, format="csr"),
        np.arange(0, line.size - 2, 2),
        3.5 * np.sqrt(EI / density) / length**2,
    )


def _block(unknowns: int, traits: Traits, rng: np.random.Generator) -> _Parts:
    """A block in plane strain, poled upwards, between a rigid grounded base and an electrode."""
    height, cells = log_uniform(rng, 1e-3, 2e-2), max(round(np.sqrt(unknowns / 3)), 2)
    columns = max(round(unknowns / (3 * cells - 1)), 3)
    z = Line(cell_sizes(height, cells, traits["mesh"], rng), LINEAR)
    x = Line(cell_sizes(height * rng.uniform(0.5, 2), columns - 1, traits["mesh"], rng), LINEAR)
    level = np.tile(np.arange(z.size), x.size)
    nodes = sp.eye_array(len(level), format="csc")
    loose = nodes[:, np.flatnonzero(level > 0)]
    inside = nodes[:, np.flatnonzero((level > 0) & (level < cells))]
    motions = sp.block_diag([loose, loose])
    voltages = sp.hstack([inside, sp.csc_array(1.0 * (level == cells)[:, None])])

    xx, zz = area_integral(x, z, along_x=(1, 1)), area_integral(x, z, along_y=(1, 1))
    xz, area = area_integral(x, z, (1, 0), (0, 1)), area_integral(x, z)
    mixed = _C13 * xz + _C44 * xz.T
    elastic = sp.block_array([[_C11 * xx + _C44 * zz, mixed], [mixed.T, _C44 * xx + _C33 * zz]])
    coupling = sp.vstack([_E31 * xz + _E15 * xz.T, _E15 * xx + _E33 * zz])
    capacitance = _PERMITTIVITY_11 * xx + _PERMITTIVITY_33 * zz
    depth = height
    return _Parts(
        depth * motions.T @ elastic @ motions,
        depth * _DENSITY * motions.T @ sp.block_diag([area, area]) @ motions,
        depth * motions.T @ coupling @ voltages,
        depth * voltages.T @ capacitance @ voltages,
        loose.shape[1] + np.flatnonzero(level[level > 0] == cells),
        np.sqrt(_C44 / _DENSITY) / height,
    )
