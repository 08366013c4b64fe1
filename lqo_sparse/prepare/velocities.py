"""Rescaling a first-order model whose velocities are in other units than its displacements' rates.

Its kinematic rows then say N q' = N diag(d) v, as after a change of the unit of time. With d v in
the place of v, it is recognised as a structure. That matters, since a projection of the first-order
form is not stable, takes several times as many columns, and has an error that is sensitive to
rounding.
"""

import numpy as np
import scipy.sparse as sp

from ..model.arrays import EPS, Array
from ..model.structure import kinematic_rows
from ..model.system import Derived, LQOSystem
from .coordinates import congruent

# The relative error of an entry of N diag(d) after the few products of a change of units. A larger
# value would alter models that are only nearly structures.
_ROUNDING = 8 * EPS


def with_rescaled_velocities(system: LQOSystem) -> tuple[LQOSystem, Array | None]:
    """Return the system for the state z = factors ∘ x, and the factors (None if unchanged)."""
    if system._structure or system.n % 2:
        return system, None
    A = sp.csr_array(system.A)
    E = sp.csr_array(sp.eye_array(system.n) if system.E is None else system.E)
    for rows, ((q, v), _) in kinematic_rows(A, E, system.B):
        N, scaled = E[rows, q], A[rows, v]
        if not (N.diagonal().all() and scaled.diagonal().all()):
            continue
        d = scaled.diagonal() / N.diagonal()
        if (abs(N @ sp.diags_array(d) - scaled) > _ROUNDING * abs(scaled)).count_nonzero():
            continue
        factors, others = np.ones(system.n), np.ones(system.n)
        factors[v], others[rows] = d, 0
        S, N = sp.diags_array(1 / factors, format="csr"), N.tocoo()
        exact = sp.csr_array((N.data, (N.row + rows.start, N.col + v.start)), A.shape)
        A = sp.diags_array(others) @ A @ S + exact
        M = [congruent(M, S) for M in system.M]
        return Derived(A, system.B, system._C @ S, M, E=E @ S), factors
    return system, None


def in_standard_form(system: LQOSystem) -> tuple[LQOSystem, Array | None]:
    """Divide the rows N q' = N v by a diagonal N, if that gives the standard form.

    Return the system, and the factors on its rows (None if unchanged).
    """
    structure, half = system._structure, system.n // 2
    if not (structure and structure.nonstandard and system.E is not None):
        return system, None
    standard, E = structure._replace(nonstandard=None), sp.csr_array(system.E)
    N = E.diagonal()[:half]
    is_diagonal = N.all() and E[:, :half].count_nonzero() == half
    if (
        structure.places != standard.places
        or not is_diagonal
        or (standard.mass.diagonal() < 0).any()
    ):
        return system, None
    # The other rows are brought to the same size, by a power of two.
    factor = np.ldexp(1.0, -np.frexp(abs(standard.mass).max())[1])
    standard, B = standard.mapped(lambda X: factor * X), factor * system.B
    return Derived(standard, B, system._C, system.M), np.append(1 / N, np.full(half, factor))
