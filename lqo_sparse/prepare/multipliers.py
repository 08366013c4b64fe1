"""Lagrange multipliers whose rows a code has written into every matrix, as OpenSees does.

With the constraints G q = 0 in the mass and the damping too, the model is

    [ P(s)    g(s) Gᵀ ]
    [ g(s) G  0       ],      g(s) = 1 + s + s².

The factor g changes no motion. But it adds spurious poles, and makes the mass indefinite. So G is
kept in the stiffness alone, where the multipliers are the reaction forces.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..errors import warn
from ..model.arrays import Array, Matrix
from ..model.quadratic import Factored
from ..model.system import Derived, LQOSystem
from ..text import count
from .coordinates import coefficients

# A row is a multiple of the stiffness's if their ratio varies by less than this. It allows for
# entries that were saved with six digits. More would alter rows that are other equations.
_PROPORTIONAL = 1e-5


def without_multipliers_in_the_mass(system: LQOSystem) -> LQOSystem:
    """Return the system with its constraints in the stiffness alone."""
    structure = system._structure
    mass = structure.mass if structure else system.E
    if mass is None or mass.diagonal().all() or (structure and structure.nonstandard):
        return system
    P = coefficients(system)
    marked = ~np.any([X.diagonal() for X in P], axis=0) & (abs(mass).sum(axis=1) > 0)
    if marked.any():
        marked &= abs(P[0]) @ marked == 0  # A constraint does not act on another multiplier.
        marked &= _repeats_the_stiffness(P) & _repeats_the_stiffness([X.T.tocsr() for X in P])
    if (used := marked & _is_driven_or_observed(system, P[0], marked)).any():
        warn(
            f"The rows of {count(int(used.sum()), 'Lagrange multiplier')}, such as unknown "
            f"{used.argmax()}, are in the mass too, and an input or an output acts on them. They "
            "are taken as given, so a multiplier is not a reaction force, and an input is not a "
            "prescribed motion. If they should be, clear their rows and columns in the mass and "
            "the damping.",
            UserWarning,
        )
    if not (marked := marked & ~used).any():
        return system
    others = sp.diags_array(1.0 * ~marked, format="csr")
    *damping, mass = (others @ X @ others for X in P[1:])
    if structure is None:
        return Derived(system.A, system.B, system._C, system.M, E=mass)
    structure = structure._replace(mass=mass, damping=damping[0]).with_new_rayleigh_damping()
    return Derived(structure, system.B, system._C, system.M)


def _repeats_the_stiffness(P: Sequence[Matrix]) -> Array:
    """Mark the rows that are in every matrix a multiple of the row in the first."""
    K, squares = P[0], P[0].multiply(P[0]).sum(axis=1)
    marked = squares > 0
    for X in P[1:]:
        factors = K.multiply(X).sum(axis=1) / np.where(marked, squares, 1)
        excess = abs(X - sp.diags_array(factors) @ K) > _PROPORTIONAL * abs(X)
        marked &= excess.sum(axis=1) == 0
    return marked


def _is_driven_or_observed(system: LQOSystem, K: Matrix, among: Array) -> Array:
    if not among.any():
        return among
    used, n = system.B.any(axis=1) | (abs(system._C).sum(axis=0) > 0), len(among)
    parts = [slice(start, start + n) for start in range(0, system.n, n)]
    for M in system.M:
        if isinstance(M, Factored):
            used[M.L.nonzero()[1]] = True
        elif M is not None:  # An energy may hold the constraints' rows, as those do no work.
            blocks = (sp.csr_array(M[rows, columns]) for rows in parts for columns in parts)
            used[:n] |= ~_repeats_the_stiffness([K, *blocks])
    return used.reshape(-1, n).any(axis=0)
