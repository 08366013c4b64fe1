"""Ties between unknowns that a finite-element code has imposed by the penalty method.

A penalty α adds α (q_s − ρ q_m)² to the energy. Its unknowns' own stiffness is then a small
difference of huge entries. In the unknowns q_m and d = q_s − ρ q_m, the penalty is on the diagonal
entry of d alone, where it is a stiff spring to the ground like any other. This is the
master-slave method (Felippa, Introduction to Finite Element Methods, chapter 8), but with d kept,
so that the change is exact for any α. Some codes, such as OpenSees, add α to every matrix.

No change of unknowns brings back the digits that were rounded away when α was added. `Ties` records
how large that loss is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..model.arrays import EPS, Array, Matrix
from .coordinates import Change

# Unknowns are tied if their joint motion has less than this fraction of their diagonal entries. A
# higher value would transform models that lose too few digits to need it.
_OWN_SHARE = 1e-4
# A slave's other couplings are below this fraction of the one to its master, in squares relative to
# the diagonal. A higher value would take the unknowns of a thin element for slaves.
_OTHER_COUPLINGS = 1e-3
# Only unknowns whose ratio of stiffness to mass differs from the median by this factor are
# examined. A lower value would examine most of an ordinary mesh.
_RATE_CONTRAST = 100.0
#: A tie may be blamed for an unstable pole if its rounding error is this fraction of its unknowns'
#: own entries. A lower value would hide true causes.
HARMFUL_TIE = 1e-6
_SAME_PENALTY = 0.01  # The relative amount by which a penalty may differ from matrix to matrix.


class Ties(NamedTuple):
    """What a model's penalty ties have cost in accuracy."""

    #: For each P_i, a matrix with the size of the terms that cancelled in each master's entry.
    cancelled: tuple[Matrix, ...]
    unknowns: tuple[int, int]  #: The tied pair that has lost the most digits.
    ratio: float  #: The penalty over that pair's own stiffness or mass.
    in_mass: bool
    #: A diagonal matrix that marks the relative motions d. Since ρ is inexact, they must stay free.
    slaves: Matrix

    def after(self, change: Change) -> "Ties":
        return self._replace(
            cancelled=tuple(map(change.of, self.cancelled)), slaves=change.of(self.slaves)
        )


class _Slaves(NamedTuple):
    slaves: Array
    masters: Array
    left: Array  #: The multiple of the slave's equation that is added to the master's.
    right: Array  #: This is ρ.


def find_ties(P: Sequence[Matrix]) -> tuple[Change, Ties] | None:
    """Return the change to masters and relative motions, or None if no penalty ties unknowns."""
    stiffness, mass = P[0], P[-1]
    if not len(suspects := _suspects(abs(stiffness.diagonal()), abs(mass.diagonal()))):
        return None
    # The mass comes first: its own entries are the smaller, so it shows ρ more exactly.
    found = _slaves(mass, suspects, same_in=stiffness)
    others = _slaves(stiffness, np.setdiff1d(suspects, [found.slaves, found.masters]))
    in_mass = bool(len(found.slaves))
    slaves, masters, left, right = map(np.concatenate, zip(found, others, strict=True))
    if not len(slaves):
        return None

    def added(values: Array) -> Matrix:
        """Return the matrix that adds these multiples of the masters to the slaves."""
        own = sp.csr_array((values, (slaves, masters)), mass.shape)
        return sp.eye_array(mass.shape[0], format="csr", dtype=np.longdouble) + own

    change = Change(added(left).T.tocsr(), added(right), added(-right))
    terms = np.array([abs(X.diagonal()[masters]) for X in P])
    own = [(change.left[masters] @ X @ change.right[:, masters]).diagonal() for X in P]
    ratios = terms / np.maximum(abs(np.array(own, float)), EPS * terms + np.finfo(float).tiny)
    worst = ratios.max(axis=0).argmax()
    is_master = np.isin(np.arange(mass.shape[0]), masters)
    cancelled = tuple(sp.diags_array(is_master * X.diagonal(), format="csr") for X in P)
    marks = sp.csr_array((np.ones(len(slaves)), (slaves, slaves)), mass.shape)
    pair = int(masters[worst]), int(slaves[worst])
    return change, Ties(cancelled, pair, ratios.max(), in_mass, marks)


def _suspects(stiffnesses: Array, masses: Array) -> Array:
    """List the unknowns whose diagonal entries may hold a penalty, in any units."""
    if not (both := (stiffnesses > 0) & (masses > 0)).any():
        return np.zeros(0, int)
    expected = np.median(stiffnesses[both] / masses[both]) * masses
    unusual = (stiffnesses > _RATE_CONTRAST * expected) | (_RATE_CONTRAST * stiffnesses < expected)
    equal = abs(stiffnesses - masses) < _SAME_PENALTY * masses
    return np.flatnonzero((unusual | equal) & (stiffnesses > 0))


def _slaves(X: Matrix, suspects: Array, same_in: Matrix | None = None) -> _Slaves:
    """Find the suspects that are coupled to one master alone, whose entry they nearly cancel.

    With `same_in`, the coupling must be in that matrix too, which tells it from a singular mass.
    Otherwise the tied unknowns must have other springs, which tells them from a free body.
    """
    n, diagonal = X.shape[0], X.diagonal()
    pairs = sp.coo_array(X[suspects].multiply(X[:, suspects].T))
    i, j, sizes = suspects[pairs.row], pairs.col, np.where(diagonal, abs(diagonal), np.inf)
    squares = (i != j) * abs(pairs.data) / sizes[i] / sizes[j]
    total = np.bincount(i, squares, n)
    alone = (squares > (1 - _OTHER_COUPLINGS) * total[i]) & np.isin(j, suspects)
    master_of = np.full(n, -1)
    master_of[i[alone]] = j[alone]
    alone &= (master_of[j] < 0) | ((master_of[j] == i) & (j < i))  # In a pair, the first is master.
    own_share = 1 - np.bincount(j[alone], squares[alone], n)
    tie = alone | ((master_of[j] == i) & (squares > 0))
    is_spring = pairs.data * diagonal[i] * diagonal[j] > 0  # A coil's current, say, adds nothing.
    coupled = np.bincount(i, squares * (is_spring & ~tie), n) > 0
    coupled |= np.bincount(j[alone], coupled[i[alone]], n) > 0
    alone &= (abs(own_share[j]) < _OWN_SHARE) & (coupled[j] | (same_in is not None))
    i, j = i[alone], j[alone]
    if len(i) and same_in is not None:
        same = abs(same_in[i, j] - X[i, j]) < _SAME_PENALTY * abs(X[i, j])
        i, j = i[same], j[same]
    if not len(i):
        return _Slaves(i, j, np.zeros(0), np.zeros(0))
    return _Slaves(i, j, _rounded(-X[j, i] / diagonal[i]), _rounded(-X[i, j] / diagonal[i]))


def _rounded(ratios: Array) -> Array:
    """Round each ratio that is nearly ±1, or another power of two. Its products are then exact."""
    nearest = np.sign(ratios) * 2 ** np.round(np.log2(abs(ratios)))
    return np.where(abs(ratios / nearest - 1) < _OWN_SHARE, nearest, ratios)
