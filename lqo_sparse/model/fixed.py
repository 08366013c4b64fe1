"""Fixed unknowns that a finite-element code has left in its matrices.

A code holds an unknown at zero by a penalty on the diagonal of the stiffness, or by clearing its
row and writing ±1 there. Either adds poles that mean nothing, and that may be undamped, unstable or
too fast for double precision. So the numerical code gets the model without those unknowns.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import warn
from ..text import count
from .arrays import Array, Matrix, frozen
from .quadratic import Factored
from .system import Derived, LQOSystem

# A diagonal entry this far above the rest is a penalty, and dropping its unknown changes the model
# by less than its reciprocal. A lower one stays, as a stiff spring.
_PENALTY = 1e8
_SWAMPING = 1e13  # the same for one that stays as it carries an input, and then drowns the rest
_ORDINARY = 100.0  # a load or a sensor more than this above all others scales with a penalty
_MESH = 4  # coupled unknowns, below which a model is a toy whose lone states are meant


def fixed_unknowns(system: LQOSystem, x0: Array | None = None) -> Array:
    """Which they are. A structure has half as many unknowns as states."""
    structure = system._structure
    P: Sequence[Matrix] = structure.matrices if structure else (system.A, system.E)
    diagonal, none = abs(P[0].diagonal()), np.zeros(P[0].shape[0], bool)
    x = np.random.default_rng(0).uniform(1, 2, len(none))
    apart = abs(P[0] @ x - P[0].diagonal() * x) < 2 * diagonal / _PENALTY
    if not apart.any() or (~apart).sum() < _MESH:
        return none
    P = [sp.eye_array(len(x), format="csr") if X is None else sp.csr_array(X) for X in P]
    loads, start = (_largest(X, len(x)) for X in (system.B, np.zeros(len(x)) if x0 is None else x0))
    sensors = _largest(system.C.T, len(x))
    squares = [_largest(_diagonal(M), len(x)) for M in system.M if M is not None]
    squared = np.max([none, *squares], axis=0)

    typical = np.median(diagonal[~apart])
    penalised = apart & (diagonal >= _PENALTY * typical) & _held(P[0])
    if penalised.any():
        # A boundary value comes in, and a reaction goes out, as a multiple of the penalty.
        def ordinary(sizes: Array) -> Array:
            return sizes <= _ORDINARY * sizes[~penalised].max()

        energy = ordinary(squared / np.where(diagonal, diagonal, np.inf))
        if (driven := penalised & ~ordinary(loads) & (diagonal > _SWAMPING * typical)).any():
            warn(
                f"An input acts on {count(int(driven.sum()), 'unknown')} through a penalty of "
                f"{diagonal[driven].max():.0e}, in whose rounding the result may be lost. Lower it "
                f"to {_PENALTY * typical:.0e}, and those rows of B in proportion.",
                UserWarning,
            )
        penalised &= ordinary(loads) & ordinary(sensors) & (ordinary(squared) | energy)
        if start[penalised].any():
            warn(
                "x0 is not zero at unknowns that a penalty fixes, and is taken to be.", UserWarning
            )

    cleared = apart & ~penalised & _alone(P) & _marked(P, apart, bool(structure))
    driven, isolated = loads + start > 0, _alone([X.T for X in P])
    if (both := cleared & driven & isolated & (sensors + squared > 0)).any():
        warn(
            f"{count(int(both.sum()), 'unknown')}, such as number {both.argmax()}, look fixed: "
            "their rows hold nothing but a diagonal. They are kept, as an input or x0 moves them "
            "and an output sees them. If they are fixed, set B and x0 to zero there.",
            UserWarning,
        )
    return penalised | (cleared & (~driven | isolated) & ~both)


def without(system: LQOSystem, fixed: Array) -> tuple[LQOSystem, Array]:
    """The system on its other unknowns, and the numbers of the states that it keeps."""
    structure, free = system._structure, np.flatnonzero(~fixed)
    kept = np.flatnonzero(~np.resize(fixed, system.n))

    def part(M: Any, on: Array = kept) -> Any:
        if isinstance(M, Factored):
            return Factored(M.L[:, on], M.weights)
        return None if M is None else M[on][:, on]

    if structure and not structure.written:
        stiffness, damping, mass = (frozen(part(X, free)) for X in structure.matrices)
        A, E = structure._replace(stiffness=stiffness, damping=damping, mass=mass), None
    else:
        A, E = part(system.A), part(system.E)
    return Derived(A, system.B[kept], system.C[:, kept], list(map(part, system.M)), E=E), kept


def _largest(X: Array, unknowns: int) -> Array:
    """For each unknown, over its states and over the columns."""
    return abs(X).reshape(len(X) // unknowns, unknowns, -1).max(axis=(0, 2))


def _diagonal(M: Any) -> Array:
    return (M.L * M.L).T @ abs(M.weights) if isinstance(M, Factored) else M.diagonal()


def _held(K: Matrix) -> Array:
    """Whether an unknown's couplings are negligible in any units, and not just in these."""
    scale = 1 / np.sqrt(np.where(K.diagonal(), abs(K.diagonal()), np.inf))
    rest = _off_diagonal(K)
    return np.maximum(rest @ scale, rest.T @ scale) * scale <= _PENALTY**-0.5


def _alone(P: Sequence[Matrix]) -> Array:
    """Whether a row has nothing off the diagonal."""
    return np.all([_off_diagonal(X).sum(axis=1) == 0 for X in P], axis=0)


def _off_diagonal(X: Matrix) -> Matrix:
    return abs(X - sp.diags_array(X.diagonal()))


def _marked(P: Sequence[Matrix], among: Array, structure: bool) -> Array:
    """Whether the diagonal is a code's mark: ±1, or in several rows one pair with no damping."""
    K, M = P[0].diagonal(), P[-1].diagonal()
    marked = (abs(K) == 1) & (abs(M) == 1)
    if structure:
        idle = among & (P[1].diagonal() == 0) & (K * M > 0)
        _, which, counts = np.unique((K + 1j * M)[idle], return_inverse=True, return_counts=True)
        marked[idle] |= counts[which] > 1
    return marked
