"""Changes of a model's unknowns and equations, which leave its transfer function as it is:

    P_i → L P_i R,      B → L B,      C → C R,      M → Rᵀ M R.

This is a restricted system equivalence (Rosenbrock, Int. J. Control 20, 1974) if L and R are
square. If R has fewer columns, it leaves out unknowns that are always zero.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..model.arrays import Array, Matrix, checked
from ..model.quadratic import Factored
from ..model.structure import Structure
from ..model.system import Derived, LQOSystem


class Change(NamedTuple):
    """The new equations are `left` times the old ones, and the old unknowns x = `right` z."""

    left: Matrix
    right: Matrix
    inverse: Matrix  #: A left inverse of `right`, which gives z from x.

    @classmethod
    def selecting(cls, kept: Array) -> "Change":
        """Keep the unknowns that a mask marks, and their equations."""
        rows = sp.eye_array(len(kept), format="csr")[np.flatnonzero(kept)]
        return cls(rows, rows.T.tocsr(), rows)

    @classmethod
    def permuting(cls, rows: Array) -> "Change":
        """Put the equations in this order."""
        identity = sp.eye_array(len(rows), format="csr")
        return cls(identity[rows], identity, identity)

    @classmethod
    def scaling(cls, rows: Array, columns: Array) -> "Change":
        return cls(*(sp.diags_array(x, format="csr") for x in (rows, columns, 1 / columns)))

    def then(self, other: "Change") -> "Change":
        return Change(
            other.left @ self.left, self.right @ other.right, other.inverse @ self.inverse
        )

    def of(self, X: Matrix) -> Matrix:
        """Return L X R in double precision, whatever the precision of L and R."""
        return checked("A transformed matrix", self.left @ X @ self.right)

    @property
    def in_double_precision(self) -> "Change":
        return Change(*(X.astype(float) for X in self))

    @property
    def nonzero(self) -> Array:
        """Mark the old unknowns that are not always zero."""
        return abs(self.right).sum(axis=1) > 0


def coefficients(system: LQOSystem) -> tuple[Matrix, ...]:
    """Return a structure's stiffness, damping and mass, or else A and E, all sparse."""
    if structure := system._structure:
        return tuple(map(sp.csr_array, structure.matrices))
    E = sp.eye_array(system.n) if system.E is None else system.E
    return sp.csr_array(system.A), sp.csr_array(E)


def changed(system: LQOSystem, change: Change) -> tuple[LQOSystem, Change]:
    """Apply a change of the unknowns, and return the new system with the change of its states.

    A structure has half as many unknowns as states.
    """
    structure = system._structure
    whole = _of_states(change, system, structure) if structure else change
    if structure and not structure.nonstandard:
        A, E = structure.mapped(change.of), None
    elif system.E is None and not (whole.left - whole.inverse).count_nonzero():
        A, E = whole.of(system.A), None
    else:
        A, E = (
            whole.of(system.A),
            whole.of(sp.eye_array(system.n) if system.E is None else system.E),
        )
    M = [congruent(X, whole.right) for X in system.M]
    new = Derived(A, whole.left @ system.B, system._C @ whole.right, M, E=E)
    return new, whole.in_double_precision


def congruent(M: Any, R: Matrix) -> Any:
    """Return Rᵀ M R for an entry of `LQOSystem.M`."""
    if isinstance(M, Factored):
        return Factored(M.L @ R, M.weights)
    return None if M is None else R.T @ M @ R


def _of_states(change: Change, system: LQOSystem, structure: Structure) -> Change:
    """Apply the change to the displacements and the velocities alike."""
    (q, _), forces = structure.places
    kinematic = change.inverse
    if structure.nonstandard:  # Its rows N q' = N v only need to be of like size.
        E = sp.eye_array(system.n, format="csr") if system.E is None else sp.csr_array(system.E)
        N = E[forces.stop :, q] if forces.start == 0 else E[: forces.start, q]
        sizes = abs(kinematic @ N @ change.right).sum(axis=1)
        if (abs(change.right.data) != 1).any():
            kinematic = sp.diags_array(np.ldexp(1.0, -np.frexp(sizes)[1])) @ kinematic
    rows = [change.left, kinematic] if forces.start == 0 else [kinematic, change.left]
    blocks = rows, [change.right] * 2, [change.inverse] * 2
    return Change(*(sp.csr_array(sp.block_diag(pair)) for pair in blocks))
