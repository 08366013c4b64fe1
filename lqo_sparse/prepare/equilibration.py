"""Scaling a model's equations and unknowns, so that their units decide nothing.

The scaling has two parts. A factor ρ_i on each row makes the matrices as symmetric as a diagonal
scaling can, and a congruence then gives the mass a unit diagonal. A symmetric model needs only the
congruence, which is by powers of two and so is exact.

Within a field, ρ_i |p_ij| = ρ_j |p_ji| fixes ρ along a spanning tree. Between fields, as for a
fluid and a structure in the u-p form, the stiffness couples one way and the mass the other. There
each field gets one factor, which gives Σ ωᵏ |P_k| couplings of the same size in both directions.
That is Osborne's balancing by blocks (J. ACM 7, 1960).

A model whose units are alike already is left as it is. That saves a copy, and keeps the constant
vector near the null space of a diffusion operator, where multigrid looks for it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..model.arrays import Array, Matrix
from ..model.symmetry import PRINTED_ASYMMETRY
from .scaling import Scales
from .spanning_tree import Edges, components, potential

# Coupled unknowns have unlike units if a row or a column sums to more than this many times its
# diagonal entry. A lower value would copy plates in SI units, which are solved well as they are.
_MAX_ROW_SUM = 1e7
# The same limit for a nonsymmetric model, whose projection suffers from far less. A lower value
# would spend a search of its graph on every model with convection.
_MAX_IMBALANCE = 30.0
# Fields are balanced at this fraction of the rate of a typical unknown, which lies between the
# slowest modes and the fastest. The further a mode is from it, the less alike are its fields.
_BELOW_THE_MESH = 0.01
# A coupling below this fraction of the diagonal may be rounding error, which says nothing of units.
_NOISE = 1e-10
# Two entries are equal if they differ by less than this fraction of the diagonal. Their rows then
# get the same factor, which adds no rounding error. A higher value would leave an asymmetry.
_EQUAL = 1e-14
# Convection makes ρ grow exponentially along the flow, and that would hide the outputs in the
# state's rounding error. So log₂ ρ may span only twice its largest step, and this much more. A
# one-way coupling may miss its size by as much.
_DRIFT = 10.0
# Rows whose log₂ ρ differ by less than this are left alone. Entries that were saved with few digits
# give such factors, and a lower value would copy those models.
_SAME_UNITS = 3e-3
_CONSTRAINT_LEVELS = 3  # The longest chain of unknowns without a diagonal entry that gets a size.


class Equilibration(NamedTuple):
    rows: Array
    columns: Array
    #: For a structure of coupled fields, a mask of the unknowns on one side of the couplings.
    field: Array | None


def equilibration(P: Sequence[Matrix], symmetric: bool | None) -> Equilibration | None:
    """Return the scaling for the coefficients of P(s), or None if the model needs none.

    `symmetric` says whether they all are. With None, only a model that is unbalanced is examined.
    """
    P, degree = [sp.csr_array((abs(X.data), X.indices, X.indptr), X.shape) for X in P], len(P) - 1
    rate = _typical_rate(P)
    shares = rate ** np.arange(-degree, 1.0)  # They turn each coefficient into a mass.
    diagonal = shares @ [X.diagonal() for X in P]
    ones, sides = np.ones(len(diagonal)), [P] if symmetric else [P, [X.T for X in P]]
    sums = [shares @ [X @ ones for X in side] for side in sides]
    excess = np.max(sums / np.where(diagonal, diagonal, np.inf))
    searched = excess > _MAX_IMBALANCE if symmetric is None else not symmetric
    if not searched and excess <= _MAX_ROW_SUM:
        return None
    Z = sum(share * X for share, X in zip(shares, P, strict=True))
    sizes = _filled_in(diagonal, Z)
    logs, field, exact = _row_factors(P, shares, Z, sizes) if searched else (0 * sizes, None, True)
    # Local balancing knows little of algebraic unknowns, and can spoil the pivots of a descriptor
    # system such as a power grid. So one whose typical row needs none is left to `Scales`.
    if not (exact or P[-1].diagonal().all() or np.quantile(abs(logs), 0.5) or field is not None):
        return None
    if np.ptp(logs) < _SAME_UNITS and field is None and excess <= _MAX_ROW_SUM:
        return None
    masses = np.where(P[-1].diagonal(), P[-1].diagonal(), sizes)
    columns = 2 ** np.round(-(logs + np.log2(masses)) / 2)
    return Equilibration(2**logs * columns, columns, field)


def couples_one_way(X: Matrix) -> bool:
    """Whether some entry has no mirror image, and joins parts that no pair of entries joins.

    In some units it is so small that X passes for symmetric, but it is still the only path.
    """
    entries = X.data != 0
    in_columns = np.bincount(X.indices[entries], minlength=X.shape[0])
    if np.array_equal(in_columns, np.diff(np.append(0, np.cumsum(entries))[X.indptr])):
        return False
    i, j = (X != 0).multiply(X.T != 0).nonzero()
    fields = components(Edges(i, j, 0 * i, 0 * i), X.shape[0])
    return bool(np.not_equal(*fields[np.array(X.nonzero())]).any())


def _typical_rate(P: Sequence[Matrix]) -> float:
    stiffnesses, masses = P[0].diagonal(), P[-1].diagonal()
    if not (both := (stiffnesses > 0) & (masses > 0)).any():
        return 1.0
    rates = (stiffnesses[both] / masses[both]) ** (1 / (len(P) - 1))
    return _BELOW_THE_MESH * float(np.quantile(rates, 0.25))


def _filled_in(diagonal: Array, Z: Matrix) -> Array:
    """Give a multiplier, which has no diagonal entry, that of the Schur complement."""
    for _ in range(_CONSTRAINT_LEVELS):
        if diagonal.all():
            return diagonal
        through = Z.multiply(Z.T) @ (1 / np.where(diagonal, diagonal, np.inf))
        diagonal = np.where(diagonal, diagonal, through)
    return np.where(diagonal, diagonal, 1.0)


def _row_factors(
    P: Sequence[Matrix], shares: Array, Z: Matrix, sizes: Array
) -> tuple[Array, Array | None, bool]:
    """Return log₂ ρ, one side of a structure's coupled fields, and whether ρ is exact within each.

    The mass is the first to join unknowns into fields, since it is symmetric even with convection.
    """
    n, structure = len(sizes), len(P) > 2
    logs, fields, exact = np.zeros(n), np.arange(n), True
    # Rayleigh damping couples fields both ways, but only because the other two do so one way each.
    P = [P[0], *(X - X.multiply(P[0] + P[-1] > 0) for X in P[1:-1]), P[-1]]
    for k in -1, *range(len(P) - 1):
        diagonal = np.where(P[k].diagonal(), P[k].diagonal(), sizes / shares[k])
        edges = _two_way_couplings(P[k], diagonal, logs).between(fields)
        u = potential(edges, n)
        missed = edges.strengths * abs(edges.left_by(u).steps)
        if missed.max(initial=0) <= PRINTED_ASYMMETRY and (structure or not _drifts(u, edges)):
            logs = logs + u[fields]
        else:
            logs, exact = _locally_balanced(P, logs), False
        fields = components(edges, n)[fields]
    edges = _field_couplings(Z, sizes, logs, fields)
    u, is_one_way = potential(edges, n), edges.strengths == 0
    # A one-way coupling that is not in the tree may have been made huge.
    if _drifts(u, edges) or (abs(edges.left_by(u).steps[is_one_way]) > _DRIFT).any():
        u = potential(edges.only(~is_one_way), n)
        logs = _locally_balanced(P, logs if _drifts(u, edges) else logs + u[fields])
    else:
        logs = logs + u[fields]
    sides = potential(edges._replace(steps=np.ones(len(edges.steps))), n)[fields] % 2 == 1
    return logs - np.round(np.median(logs)), sides if structure and sides.any() else None, exact


def _two_way_couplings(X: Matrix, diagonal: Array, logs: Array) -> Edges:
    """Return the pairs x_ij and x_ji, with the step in log₂ ρ that they still need to be equal."""
    upper, lower = (sp.csr_array(sp.triu(Y, 1)) for Y in (X, X.T))
    upper, lower = (
        sp.coo_array(Y.multiply(other > 0)) for Y, other in ((upper, lower), (lower, upper))
    )
    i, j, roots = upper.row, upper.col, np.sqrt(diagonal)
    strengths = np.sqrt(upper.data) * np.sqrt(lower.data) / (roots[i] * roots[j])
    edges = Edges(i, j, np.log2(upper.data / lower.data), strengths).left_by(logs)
    edges.steps[strengths * abs(edges.steps) < _EQUAL] = 0
    return edges.only(strengths > _NOISE)


def _field_couplings(Z: Matrix, sizes: Array, logs: Array, fields: Array) -> Edges:
    """Return the whole steps in log₂ ρ that balance the largest couplings between two fields.

    A coupling in one direction only is brought to the size of the diagonal.
    """
    Z, n = sp.coo_array(Z), len(sizes)
    between = (fields[Z.row] != fields[Z.col]) & (Z.data > 0)
    i, j = Z.row[between], Z.col[between]
    entries = np.log2(Z.data[between]) + (logs[i] - logs[j] - np.log2(sizes[i] * sizes[j])) / 2
    low, high = np.sort([fields[i], fields[j]], axis=0).astype(np.int64)
    pairs, which = np.unique(low * n + high, return_inverse=True)
    largest = np.full((2, len(pairs)), -np.inf)
    np.maximum.at(largest, (1 * (fields[i] > fields[j]), which), entries)
    forward, back = np.where(np.isfinite(largest), largest, -largest[::-1])
    strengths = np.isfinite(largest).all(axis=0) * 2 ** ((forward + back) / 2)
    return Edges(pairs // n, pairs % n, np.round(forward - back), strengths)


def _drifts(u: Array, edges: Edges) -> bool:
    return bool(np.ptp(u) > 2 * abs(edges.steps).max(initial=0) + _DRIFT)


def _locally_balanced(P: Sequence[Matrix], logs: Array) -> Array:
    """Continue from these factors by Osborne's method, unless that would change them little."""
    scales = Scales.of(*(sp.diags_array(2**logs) @ P[k] for k in (0, -1)))
    more = np.round(np.log2(scales.weights**2 / scales.mass))
    return logs + more if np.ptp(more) > np.log2(_MAX_IMBALANCE) else logs
