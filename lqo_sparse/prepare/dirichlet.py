"""Removing the Dirichlet conditions that a finite-element code has left in its matrices.

A code holds an unknown at zero by the penalty method, which puts a huge entry on the diagonal of
the stiffness, or by clearing its row and writing ±1 or nothing on the diagonal. Both add spurious
poles, which may be undamped, unstable or too fast for double precision. So the numerical code gets
the model without those unknowns.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..model.arrays import EPS, Array, Matrix, dense
from ..model.quadratic import Factored
from ..model.system import LQOSystem
from ..text import count

# A diagonal entry this many times the others is a penalty, and dropping its unknown changes the
# model by less than the reciprocal. A smaller entry is kept as a stiff spring.
_PENALTY = 1e8
# A penalty is kept if an input or an output acts through it. From this ratio on it gets a warning,
# as its rounding error may hide the result. A lower value would warn of sound models.
_EXCESSIVE_PENALTY = 1e13
# An entry of B or C that is this many times all others is taken to be scaled by the penalty. A
# lower value would keep penalties that merely lie under an ordinary load.
_ORDINARY = 100.0
# A typical rate is this quantile over the unknowns, since tiny rotary inertias make many huge.
_SLOW = 0.25
# The same bound as 1 / _PENALTY, for the tests that are free of units. They compare with other
# unknowns, and a lower value would not allow for a graded mesh.
_NEGLIGIBLE = 100 / _PENALTY
_MESH = 4  # A model with fewer coupled unknowns is a toy, whose uncoupled states are intended.


def dirichlet_unknowns(
    system: LQOSystem, input_scale: Array, output_weights: Array, x0: Array | None, rescaled: bool
) -> tuple[Array, list[str]]:
    """Mark the unknowns that have a Dirichlet condition, and list the warnings that are due.

    A structure has half as many unknowns as states. A `rescaled` system has lost its entries ±1.
    """
    structure = system._structure
    P: Sequence[Matrix] = structure.matrices if structure else (system.A, system.E)
    diagonal, empty = abs(P[0].diagonal()), _is_empty(P)
    x = np.random.default_rng(0).uniform(1, 2, n := len(empty))
    coupling = abs(P[0] @ x - P[0].diagonal() * x) / 2
    uncoupled = coupling < diagonal / _PENALTY
    if not uncoupled.any() or (coupled := ~uncoupled & ~empty).sum() < _MESH:
        return empty, []
    warnings = []
    P = [sp.eye_array(n, format="csr") if X is None else sp.csr_array(X) for X in P]
    start: Array = np.zeros(n) if x0 is None else abs(x0).reshape(-1, n).max(axis=0)
    loads = _sizes(system.B * input_scale, n)
    sensors = _sizes(sp.csr_array(system._C).T @ sp.diags_array(output_weights), n)
    squares = _sizes(_diagonals(system, output_weights), n)

    # An oscillator in first-order form has its rate off the diagonal.
    typical = np.median((diagonal if structure else np.maximum(diagonal, coupling))[coupled])
    if (penalised := uncoupled & (diagonal >= _PENALTY * typical)).any():
        penalised &= _has_negligible_coupling(P)
        penalised &= ~_is_ordinary(P, penalised, loads, sensors, squares)
        # A boundary value comes in, and a reaction goes out, as a multiple of the penalty.
        marks = [_scales_with_penalty(X, penalised, diagonal) for X in (loads, sensors)]
        over_energy = sp.diags_array(1 / np.where(diagonal, diagonal, np.inf)) @ squares
        large, dominant = (_scales_with_penalty(X, penalised) for X in (squares, over_energy))
        used = sum(X.sum(axis=1) for X in (*marks, large.multiply(dominant))) > 0
        if (excessive := used & (diagonal > _EXCESSIVE_PENALTY * typical)).any():
            warnings.append(
                f"An input or an output acts on {count(int(excessive.sum()), 'unknown')} through a "
                f"penalty of {diagonal[excessive].max():.0e}, in whose rounding the result may be "
                f"lost. Lower it to {_PENALTY * typical:.0e}, and those entries of B, C or M in "
                "proportion."
            )
        penalised &= ~used
        if start[penalised].any():
            warnings.append("x0 is not zero at unknowns that a penalty fixes, and is taken to be.")

    driven, observed = (loads.sum(axis=1) > 0) | (start > 0), (sensors + squares).sum(axis=1) > 0
    cleared = (
        uncoupled
        & ~penalised
        & _is_diagonal_row(P)
        & _has_dirichlet_diagonal(P, uncoupled, rescaled & ~driven, bool(structure))
    )
    isolated = _is_diagonal_row([X.T for X in P])
    if (both := cleared & driven & isolated & observed).any():
        warnings.append(
            f"{count(int(both.sum()), 'unknown')}, such as number {both.argmax()}, look fixed: "
            "their rows hold nothing but a diagonal. They are kept, as an input or x0 moves them "
            "and an output sees them. If they are fixed, set B and x0 to zero there."
        )
    return empty | penalised | (cleared & (~driven | isolated) & ~both), warnings


def _is_empty(P: Sequence[Matrix]) -> Array:
    """Mark the unknowns whose row and column are zero in every matrix."""
    if P[-1] is None or P[-1].diagonal().all():
        return np.zeros(P[0].shape[0], bool)
    return np.all([abs(X).sum(axis=axis) == 0 for X in P for axis in (0, 1)], axis=0)


def _sizes(X: Matrix, unknowns: int) -> Matrix:
    """Return the largest absolute entry among each unknown's states, for each column."""
    X = abs(sp.csr_array(X))
    return X if X.shape[0] == unknowns else X[:unknowns].maximum(X[unknowns:])


def _diagonals(system: LQOSystem, weights: Array) -> Matrix:
    """Return a sparse matrix whose column k is the weighted diagonal of M_k, or a bound on it."""
    states, outputs, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
    for k, M in enumerate(system.M):
        if isinstance(M, Factored):
            L = sp.coo_array(M.L)
            own, entries = L.col, L.data**2 * abs(M.weights)[L.row]
        elif M is not None:
            entries = M.diagonal()[own := np.flatnonzero(M.diagonal())]
        else:
            continue
        states.append(own)
        outputs.append(np.full(len(own), k))
        values.append(weights[k] * entries)
    places = np.concatenate(states), np.concatenate(outputs)
    return sp.csr_array((np.concatenate(values), places), (system.n, system.p))


def _scales_with_penalty(sizes: Matrix, penalised: Array, penalty: Array | None = None) -> Matrix:
    """Mark the entries of loads or sensors that are so large that they must act through a penalty.

    Each column is compared with its own other entries. If it has none, it is compared with those of
    the other columns and with the `penalty`. Without that, its entries are all marked.
    """
    own, entries = dense(sizes[np.flatnonzero(~penalised)].max(axis=0)).ravel(), sizes.tocoo()
    i, j = entries.row, entries.col
    alone = 0 if penalty is None else np.minimum(_ORDINARY * own.max(), penalty[i] / _PENALTY)
    marks = penalised[i] & (entries.data > np.where(own[j], _ORDINARY * own[j], alone))
    return sp.csr_array((1.0 * marks, (i, j)), sizes.shape)


def _is_ordinary(
    P: Sequence[Matrix], penalised: Array, loads: Matrix, sensors: Matrix, squares: Matrix
) -> Array:
    """Mark the unknowns whose entries are large only because of their units.

    They are no faster than the others, and add as much to the outputs.
    """
    K, mass = abs(P[0].diagonal()), abs(P[-1].diagonal())
    if not (others := (K > 0) & (mass > 0) & ~penalised).any():
        return np.zeros(len(K), bool)
    slow = np.quantile(K[others] / mass[others], _SLOW) * mass > _NEGLIGIBLE * K
    static = loads.sum(axis=1) / np.where(K, K, np.inf)
    shares = np.array([sensors.sum(axis=1) * static, squares.sum(axis=1) * static**2])
    largest = shares[:, ~penalised].max(axis=1, keepdims=True)
    return penalised & slow & (shares > _NEGLIGIBLE * largest).any(axis=0)


def _has_negligible_coupling(P: Sequence[Matrix]) -> Array:
    """Mark the unknowns whose couplings are negligible in any units, and not just in these.

    A piston is coupled to a fluid one way by the stiffness, and back by the mass. So the loops
    through both are tested too, at the rate of a typical unknown.
    """
    K, mass = abs(P[0]), abs(P[-1])
    scale, rest = 1 / np.sqrt(np.where(K.diagonal(), K.diagonal(), np.inf)), _off_diagonal(K)
    negligible = np.maximum(rest @ scale, rest.T @ scale) * scale <= _PENALTY**-0.5
    if not (heavy := (K.diagonal() > 0) & (mass.diagonal() > 0)).any():
        return negligible
    Z = K + np.quantile(K.diagonal()[heavy] / mass.diagonal()[heavy], _SLOW) * mass
    inverse, rest = 1 / np.where(Z.diagonal(), Z.diagonal(), np.inf), _off_diagonal(Z)
    return negligible & (rest.multiply(rest.T) @ inverse * inverse <= _NEGLIGIBLE)


def _is_diagonal_row(P: Sequence[Matrix]) -> Array:
    """Mark the rows that have no off-diagonal entry in any matrix."""
    return np.all([_off_diagonal(X).sum(axis=1) == 0 for X in P], axis=0)


def _off_diagonal(X: Matrix) -> Matrix:
    return abs(X - sp.diags_array(X.diagonal()))


def _has_dirichlet_diagonal(
    P: Sequence[Matrix], among: Array, in_any_units: Array, structure: bool
) -> Array:
    """Mark the diagonal entries that codes write for a Dirichlet row.

    Those are ±1, or in a structure the same stiffness and mass in several rows with no damping. A
    change of units turns ±1 into any value, but into the same one in the stiffness and the mass.
    Where `in_any_units` is set, that counts too if several rows have it, as does a missing mass.
    """
    K, M = P[0].diagonal(), P[-1].diagonal()
    alike = among & in_any_units & np.isclose(abs(K), abs(M), rtol=4 * EPS, atol=0)
    massless = in_any_units & (M == 0) & (K * P[1].diagonal() >= 0)
    marked = (abs(K) == 1) | (alike & (alike.sum() > 1)) | massless
    if structure:
        undamped = among & (P[1].diagonal() == 0) & (K * M > 0)
        _, which, counts = np.unique(
            (K + 1j * M)[undamped], return_inverse=True, return_counts=True
        )
        marked[undamped] |= counts[which] > 1
    return marked
