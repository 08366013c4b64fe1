"""Detecting symmetric matrices of which only one triangle was stored, as many codes export them.

A cascade of subsystems is triangular too. So a matrix is suspected only if adding its transpose
completes it to something that a mesh would give.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import warn
from .arrays import Array, Matrix, norm
from .quadratic import Factored

# These leading rows are examined first, since a whole matrix nearly always has a pair a_ij, a_ji in
# them. With fewer, the whole matrix would be read more often.
_LEADING_ROWS = 200
# With fewer off-diagonal entries, a triangular matrix is more likely a toy than an export.
_FEWEST = 3
# The ratio a_ij² / (a_ii a_jj) is 1 along a cascade and less in a definite matrix. This limit
# separates the two, and a lower one would miss strongly coupled meshes.
_TIGHT = 0.99
# The range of a row's sum over its diagonal entry inside a mesh, where it is zero except for a loss
# term. A wider range would warn of more cascades.
_BALANCED = -0.01, 0.25
# A mesh has at least this fraction of such rows. A higher one would miss small meshes.
_INNER_ROWS = 0.25
# Two diagonals whose cosine is below this are not proportional, which spares a slower test.
_PARALLEL = 0.999


def check_structure(matrices: Mapping[str, Matrix | None], loss: Matrix | None = None) -> None:
    """Warn if the mass, the damping, the stiffness or its imaginary part has one triangle only."""
    names = [name for name, X in matrices.items() if is_one_triangle(X)]
    if "stiffness" not in names:
        names = [name for name in names if not _couples_back(matrices[name], matrices["stiffness"])]
    imaginary = "stiffness" not in names and is_one_triangle(loss)
    _warn(names + ["stiffness.imag"] * imaginary)


def _couples_back(X: Matrix, stiffness: Matrix) -> bool:
    """Whether X only mirrors one-way couplings of the stiffness, as a lumped u-p mass does."""
    entries = _one_sided_entries(X)
    assert entries is not None
    K, i, j = sp.csr_array(stiffness), entries.row, entries.col
    return bool(K[j, i].all() and not K[i, j].any())


def is_one_triangle(X: Matrix | None) -> bool:
    """Whether X looks like one triangle of a symmetric definite matrix."""
    return _completes_to_definite(_one_sided_entries(X), X)


def check_first_order(A: Matrix, E: Matrix | None, B: Array) -> None:
    """Warn if E looks like one triangle, or A like one triangle of a diffusion operator."""
    off_diagonal, half_mass = _one_sided_entries(A), is_one_triangle(E)
    half = _completes_to_definite(off_diagonal, A) and (
        half_mass or _completes_to_diffusion(off_diagonal, A, E, B)
    )
    _warn(["A"] * half + ["E"] * half_mass)


def check_outputs(outputs: Mapping[str, Any], energies: Mapping[str, Matrix | None]) -> None:
    """Warn of a quadratic term that is the symmetric part of a triangle of an energy matrix."""
    for name, S in outputs.items():
        for source, X in energies.items():
            if not (S is None or X is None or isinstance(S, Factored)) and _has_halved_off_diagonal(
                S, X
            ):
                warn(
                    f"{name} is a multiple of {source} on the diagonal, and half of that off it, "
                    "as if made from one stored triangle. Make it from the whole matrix.",
                    UserWarning,
                )


def _one_sided_entries(X: Matrix | None) -> Matrix | None:
    """Return the off-diagonal entries, or None if some a_ij and a_ji are both nonzero.

    It is also None if they are too few to judge by.
    """
    if X is None:
        return None
    for part in X[:_LEADING_ROWS, :_LEADING_ROWS], X:
        off_diagonal = sp.csr_array(part) - sp.diags_array(part.diagonal())
        if (off_diagonal != 0).multiply(off_diagonal.T != 0).count_nonzero():
            return None
    off_diagonal.eliminate_zeros()
    return off_diagonal.tocoo() if off_diagonal.nnz >= _FEWEST else None


def _completes_to_definite(off_diagonal: Matrix | None, X: Matrix) -> bool:
    if off_diagonal is None:
        return False
    diagonals = X.diagonal()[off_diagonal.row] * X.diagonal()[off_diagonal.col]
    definite = off_diagonal.data**2 < _TIGHT * diagonals
    return bool(definite.mean() > 0.5 and (off_diagonal.data**2 <= diagonals / _TIGHT).all())


def _completes_to_diffusion(off_diagonal: Matrix, A: Matrix, E: Matrix | None, B: Array) -> bool:
    """Whether the completed rows nearly sum to zero. A cascade would lose half at each step."""
    sums = (A.diagonal() + off_diagonal.sum(axis=0) + off_diagonal.sum(axis=1)) * np.sign(
        A.diagonal()
    )
    least, most = np.outer(_BALANCED, abs(A.diagonal()))
    if ((least < sums) & (sums < most)).mean() < _INNER_ROWS:
        return False
    # One triangle of a rod's matrix also describes a chain of tanks that do lose half at each
    # step. What marks the chain is that its input enters at the first tank alone.
    upstream_count = np.bincount(off_diagonal.row, minlength=len(B))
    return not (
        E is None and upstream_count.max() == 1 and B.any() and not B[upstream_count > 0].any()
    )


def _has_halved_off_diagonal(S: Matrix, X: Matrix) -> bool:
    """Whether S = c (X + diag X) / 2, for a symmetric X that is not diagonal."""
    own, other = (Y.diagonal()[:_LEADING_ROWS] for Y in (S, X))
    if abs(own @ other) < _PARALLEL * norm(own) * norm(other):
        return False
    S, X = (sp.csr_array(Y[:_LEADING_ROWS, :_LEADING_ROWS]) for Y in (S, X))
    off_diagonal, c = (
        X - sp.diags_array(X.diagonal()),
        S.diagonal().sum() / (X.diagonal().sum() or np.inf),
    )
    gap = norm((S - c * (X - off_diagonal / 2)).data)
    return off_diagonal.count_nonzero() >= 2 * _FEWEST and gap < 1e-6 * abs(c) * norm(
        off_diagonal.data
    )


def _warn(names: list[str]) -> None:
    if names:
        first, several = names[0], len(names) > 1
        warn(
            f"{' and '.join(names)} {'each have' if several else 'has'} one triangle only, and "
            f"{'are' if several else 'is'} taken as given. Ansys, Abaqus and others export "
            "symmetric matrices so. If that is the case here, every result is wrong: mend "
            f"{'each' if several else 'it'} first, as in {first} = {first} + {first}.T - "
            f"scipy.sparse.diags({first}.diagonal()), and make any damping and outputs from "
            "the whole.",
            UserWarning,
        )
