"""Loads, outputs and supports for a mesh. The supports are written in the ways that codes do."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..choices import damped, pick, ports
from ..elements import unit_vector
from ..model import Model, Pair, Traits

_RIGID = 1e11  # a penalty below this multiple of its row's stiffness is solved for as a spring
_COLD = 1e9  # the least in a heat model, whose energy is that of the clamped one only if dropped


class Mesh(NamedTuple):
    """A model before its supports."""

    degree: int
    K: sp.csr_array
    M: sp.csr_array
    moves: np.ndarray  #: a mask of the translations or temperatures, as opposed to rotations
    held: np.ndarray  #: the unknowns at the supports
    tip: int  #: an unknown that is far from them
    spread: np.ndarray  #: a load on all unknowns, those at the supports too
    rigid: int  #: its motions that store no energy
    lowest: float


def supported(mesh: Mesh, traits: Traits, rng: np.random.Generator) -> Pair:
    traits["support"] = support = pick(rng, _supports(traits))
    held = np.isin(np.arange(len(mesh.moves)), mesh.held) & (support != "free")
    diagonal, springs = mesh.K.diagonal(), np.zeros(len(held))
    if support == "springs":
        springs = held * diagonal * 10 ** rng.uniform(0, 7)
    elif support == "penalty":
        least = diagonal.max() * (_COLD if mesh.degree == 1 else 10)
        traits["penalty"] = penalty = max(10.0 ** rng.integers(12, 37), least)
        springs = held * penalty * (penalty < _RIGID * diagonal) * (mesh.degree == 2)
    held &= springs == 0
    model = _loaded(mesh._replace(K=mesh.K + sp.diags_array(springs)), traits, rng)
    plain = model.restricted(~held)
    if support == "penalty":
        given = replace(model, K=model.K + sp.diags_array(held * penalty))
    elif support == "unit rows":
        given = _with_unit_rows(model, held, traits, rng)
    else:
        return Pair(plain, plain)
    # A user forms these outputs from the exported matrices.
    squares = {"mean square": given.M, "energy": given.K / 2}
    return Pair(replace(given, Q=[squares.get(name) for name in traits["outputs"]]), plain)


def _supports(traits: Traits) -> list[str]:
    """In mixed units nothing marks a row as a support, so it must be harmless if it is kept."""
    supports = ["removed", "removed", "springs", "free"]
    if traits["units"] == "as given":
        return [*supports, "penalty", "penalty", "unit rows"]
    return supports if traits["band"] == "none" else [*supports, "penalty"]


def _loaded(mesh: Mesh, traits: Traits, rng: np.random.Generator) -> Model:
    n, is_free = len(mesh.moves), traits["support"] == "free"
    others = np.setdiff1d(np.flatnonzero(mesh.moves), [*mesh.held, mesh.tip])
    tip, first, second = (unit_vector(n, i) for i in (mesh.tip, *rng.choice(others, 2, False)))
    # An even load would move a free body without deforming it.
    spread = mesh.spread * (np.linspace(0, 1, n) ** 2 if is_free else 1)
    loads = {"tip": tip, "point": first, "spread": spread}
    outputs = {"tip": tip, "point": second, "mean square": mesh.M, "energy": mesh.K / 2}
    model = Model(
        mesh.degree,
        mesh.K,
        mesh.M,
        **ports(loads, outputs, traits, rng),
        fields=mesh.moves.astype(int),
        lowest=mesh.lowest,
        rigid=mesh.rigid * is_free,
    )
    if mesh.degree == 1:
        return model
    model = damped(model, traits, rng)
    if traits["damping"] == "dashpot":
        rate = traits["ratio"] * mesh.lowest * (mesh.moves @ mesh.M @ mesh.moves) / 10
        return replace(model, D=model.D + sp.diags_array(rate * tip))
    return model


def _with_unit_rows(model: Model, held: np.ndarray, traits: Traits, rng) -> Model:
    traits["diagonals"] = diagonals = pick(rng, [1, -1]), 1, pick(rng, [0, 1])
    clear = sp.diags_array(1.0 * ~held)
    K, M, D = (
        X if X is None else clear @ X @ clear + sp.diags_array(1.0 * held * value)
        for X, value in zip(model.matrices, diagonals, strict=True)
    )
    return replace(model, K=K, M=M, D=D, B=clear @ model.B)
