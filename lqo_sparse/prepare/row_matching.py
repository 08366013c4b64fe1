"""Permuting a model's equations so that each is in the row of its own unknown.

Any order gives the same solution. But symmetry, Dirichlet conditions and the scales of the unknowns
are all read off the diagonal, and the equations of a descriptor system may come in any order.

The permutation is a greedy weighted bipartite matching on the equilibrated matrices, by locally
dominant edges (Preis, STACS 1999). It is kept if it makes the pattern more nearly symmetric.

The matchings in `scipy.sparse.csgraph` either ignore the weights, or raise an error if no full
matching exists, as for a singular mass.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..model.arrays import Array, Matrix
from ..model.system import LQOSystem

# A permutation must multiply the number of symmetrically placed entries by this. A lower value
# would reorder models for no real gain.
_BETTER = 1.1
_ROUNDS = 20  # The rounds of greedy matching. More would settle few further ties.


def matched_rows(system: LQOSystem) -> Array | None:
    """Return the better order of the equations, or None if the present one is kept."""
    if structure := system._structure:
        return None if structure.nonstandard else _row_permutation(structure.matrices)
    return None if system.E is None else _row_permutation((system.A, system.E))


def _row_permutation(P: Sequence[Matrix]) -> Array | None:
    """Find the permutation for the coefficients of a pencil, of which the mass is the last."""
    if P[-1].diagonal().all():
        return None
    mass, rest = abs(sp.csr_array(P[-1])), sum(abs(sp.csr_array(X)) for X in P[:-1])
    pattern, rows = (mass + rest) != 0, np.full(mass.shape[0], -1)
    if (needed := _BETTER * _symmetric_entries(pattern)) >= pattern.nnz:
        return None
    _match_greedily(_equilibrated(mass), rows)
    # A constraint's row resembles its multiplier's column, on the unknowns that are matched.
    matched, couplings = rows >= 0, _equilibrated(rest)
    free_rows = sp.diags_array(1.0 * ~np.isin(np.arange(len(rows)), rows))
    free_columns = couplings @ sp.diags_array(1.0 * ~matched)
    _match_greedily(free_rows @ free_columns, rows)
    _match_greedily(
        _equilibrated(free_rows @ couplings[:, matched] @ free_columns[rows[matched]]), rows
    )
    left, unmatched = np.setdiff1d(np.arange(len(rows)), rows), np.flatnonzero(rows < 0)
    by_row, by_column = pattern.sum(axis=1)[left], pattern.sum(axis=0)[unmatched]
    rows[unmatched[by_column.argsort(kind="stable")]] = left[by_row.argsort(kind="stable")]
    return rows if _symmetric_entries(pattern[rows]) > needed else None


def _symmetric_entries(pattern: Matrix) -> int:
    """Count the entries a_ij for which a_ji is present too."""
    return int(pattern.multiply(pattern.T).count_nonzero())


def _equilibrated(X: Matrix) -> Matrix:
    """Scale the rows and the columns to about unit length, which removes their units."""
    for axis in (1, 0) * 3:
        lengths = np.sqrt(X.multiply(X).sum(axis=axis))
        scale = sp.diags_array(1 / np.where(lengths, lengths, 1))
        X = scale @ X if axis else X @ scale
    return sp.csr_array(X)


def _match_greedily(scores: Matrix, rows: Array) -> None:
    """Match each free row and column that are each other's best, in rounds. This fills `rows`."""
    entries = sp.coo_array(scores)
    order = np.argsort(-entries.data, kind="stable")[: np.count_nonzero(entries.data)]
    i, j, used = entries.row[order], entries.col[order], np.isin(np.arange(len(rows)), rows)
    for _ in range(_ROUNDS):
        free = ~used[i] & (rows[j] < 0)
        i, j = i[free], j[free]
        best = np.intersect1d(
            np.unique(i, return_index=True)[1], np.unique(j, return_index=True)[1]
        )
        rows[j[best]], used[i[best]] = i[best], True
