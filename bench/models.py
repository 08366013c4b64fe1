"""The benchmark's models: from the gallery, and from a folder of the public ones."""

import re
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse import gallery

from .package import package

#: The weight of |x|² that is added to the first output of each SLICOT model.
ENERGY = {"building": 90, "CDplayer": 0.7, "iss": 3e-4, "beam": 1e-4, "heat-cont": 0.2}
_GALLERY = {
    "1-D": gallery.advection_diffusion,
    "2-D flow": gallery.flow,
    "2-D symmetric": gallery.heat,
    "3-D flow": lambda n: gallery.flow(n, dim=3),
    "membrane": gallery.membrane,
    "plate": gallery.plate,
    "lossy plate": lambda n: _damped(gallery.plate(n, damping=0), loss_factor=0.001),
    "plate with a damping ratio": lambda n: _damped(
        gallery.plate(n, damping=0), damping_ratio=0.02
    ),
    "heat with 30 inputs": lambda n: _with_point_sources(gallery.heat(n), 30),
    "solid": gallery.solid,
    "package": gallery.package,
    "cooled package": lambda n: gallery.package(n, top=1000),
    "package in tetrahedra": package,
    "Stokes": gallery.stokes,
}


def _damped(system: lqo.LQOSystem, **damping: float) -> lqo.LQOSystem:
    (K, D, mass), h = system._structure.matrices, system.n // 2
    mean_square = system.M[0][:h, :h]
    return lqo.second_order(mass, D, K, system.B[h:], quadratic=mean_square, **damping)


def _with_point_sources(system: lqo.LQOSystem, count: int) -> lqo.LQOSystem:
    B = np.zeros((system.n, count))
    B[np.random.default_rng(0).choice(system.n, count, replace=False), range(count)] = 1
    return lqo.LQOSystem(system.A, B, system.C, system.M, E=system.E)


def is_public(name: str) -> bool:
    return "," not in name


def build(name: str, folder: Path | None) -> lqo.LQOSystem:
    """A name with a size, as in "2-D flow, 1e5", is from the gallery. Others are files."""
    if not is_public(name):
        kind, n = name.split(", ")
        return _GALLERY[kind](int(float(n)))
    assert folder is not None
    s = lqo.load(folder / f"{name.removeprefix('linear ')}.mat")
    if name in ENERGY:
        return lqo.LQOSystem(s.A, s.B, s.C, [ENERGY[name] * sp.eye_array(s.n)] + [None] * (s.p - 1))
    if re.fullmatch(r"rail_\d+", name):
        C = np.vstack([s.C, np.zeros(s.n)])
        return lqo.LQOSystem(s.A, s.B, C, [None] * s.p + [16000 * s.E], E=s.E)
    return s
