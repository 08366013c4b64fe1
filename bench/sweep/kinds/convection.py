"""Heat that is carried along a channel, which makes the conductance nonsymmetric."""

import numpy as np
import scipy.sparse as sp

from ..choices import COSTLY_STATES, capped, log_uniform, pick, ports
from ..elements import (
    LINEAR,
    MESHES,
    Line,
    area_integral,
    cell_sizes,
    laplacian,
    lumped,
    unit_vector,
)
from ..model import Model, Pair, Traits

_FLUIDS = {"air": (0.026, 1.2e3), "water": (0.6, 4.2e6)}  # conductivity and capacity, in SI units
_PECLET = 1, 25  # over the length. The eigenvectors' condition number is about exp(Pe / 2).


def channel(states: int, traits: Traits, rng: np.random.Generator) -> Pair:
    """The inlet is cold, and one wall loses heat through a film."""
    traits |= {"fluid": pick(rng, list(_FLUIDS)), "mesh": pick(rng, MESHES)}
    traits |= {"mass": pick(rng, ["consistent", "lumped"]), "flow": pick(rng, ["plug", "laminar"])}
    traits["Péclet"] = peclet = log_uniform(rng, *_PECLET)
    conductivity, capacity = _FLUIDS[traits["fluid"]]
    states, length = capped(states, COSTLY_STATES, rng), log_uniform(rng, 0.01, 1)
    across, width = max(round(np.sqrt(states / 3)), 3), length * rng.uniform(0.1, 0.5)
    x = Line(cell_sizes(length, states // across, traits["mesh"], rng), LINEAR)
    y = Line(cell_sizes(width, across - 1, traits["mesh"], rng), LINEAR)
    n, height = x.size * y.size, np.append(0, np.cumsum(y.h)) / width

    speeds = abs(4 * height * (1 - height)) if traits["flow"] == "laminar" else np.ones(y.size)
    root = sp.diags_array(np.sqrt(speeds))
    transport = peclet / length * sp.kron(x.integral(0, 1), root @ y.integral(0, 0) @ root)
    wall = sp.kron(x.integral(0, 0), sp.diags_array(unit_vector(y.size, 0)), format="csr")
    film = log_uniform(rng, 0.01, 1) / width * wall
    K, area = (conductivity * (laplacian(x, y) + transport + film)).tocsr(), area_integral(x, y)
    M = capacity * (lumped(area, np.ones(n, bool)) if traits["mass"] == "lumped" else area)

    upstream, downstream = rng.integers(y.size, n // 2), rng.integers(n // 2, n)
    loads = {
        "point": unit_vector(n, upstream),
        "wall": wall.sum(axis=1),
        "spread": area.sum(axis=1),
    }
    outputs = {
        "point": unit_vector(n, downstream),
        "outlet": np.kron(unit_vector(x.size, -1), y.integral(0, 0).sum(axis=1) / width),
        "mean square": area / (length * width),
    }
    lowest = 2.5 * conductivity / capacity / length**2
    chosen = ports(loads, outputs, traits, rng)
    model = Model(1, K, M, **chosen, fields=np.zeros(n, int), lowest=lowest)
    model = model.restricted(np.arange(n) >= y.size)
    return Pair(model, model)
