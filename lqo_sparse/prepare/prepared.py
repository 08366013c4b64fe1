"""The steps that turn the user's model into the one that the numerical code solves.

Each is a change of coordinates, or leaves out what cannot move, so the transfer function stays the
same up to rounding. Most models need none of them, and are not copied.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..errors import warn
from ..model.arrays import EPS, Array, Matrix, frozen
from ..model.precision import Digits
from ..model.symmetry import is_symmetric
from ..model.system import Derived, LQOSystem
from .coordinates import Change, changed, coefficients
from .dirichlet import dirichlet_unknowns
from .equilibration import couples_one_way, equilibration
from .multipliers import without_multipliers_in_the_mass
from .row_matching import matched_rows
from .ties import Ties, find_ties
from .velocities import in_standard_form, with_rescaled_velocities

# Scaled entries that differ from their mirror images by this fraction of themselves are made equal,
# since that is the rounding error of the factors. A higher value could remove a follower force.
_SYMMETRISED = 1e-11


@dataclass(frozen=True, eq=False)
class Prepared:
    """A model in the coordinates in which it is solved."""

    system: LQOSystem
    x0: Array | None
    given: LQOSystem  #: The user's model, whose entries show how many digits they were saved with.
    change: Change | None = None  #: The change from the user's states, or None if there is none.
    ties: Ties | None = None
    #: For a structure of coupled fields, a mask of the unknowns on one side of the couplings.
    field_mask: Array | None = None
    #: Whether equations and unknowns were scaled apart. Their relative scale is then a guess.
    rebalanced: bool = False
    _symmetric: dict[int, bool] = field(default_factory=dict, init=False)

    def is_symmetric(self, i: int) -> bool:
        """Whether coefficient i is symmetric. Each matrix is tested at most once."""
        structure = self.system._structure
        i %= 3 if structure else 2
        if structure and structure.rayleigh and i == 1:
            of_mass, of_stiffness = structure.rayleigh
            return all(self.is_symmetric(j) for j, c in ((2, of_mass), (0, of_stiffness)) if c)
        if i not in self._symmetric:
            X = structure.matrices[i] if structure else (self.system.A, self.system.E)[i]
            self._symmetric[i] = X is None or is_symmetric(X)
        return self._symmetric[i]

    @cached_property
    def stiffness_digits(self) -> Digits | None:
        structure = self.given._structure
        return Digits.of(structure.stiffness if structure else self.given.A)

    @cached_property
    def mass_digits(self) -> Digits | None:
        mass = structure.mass if (structure := self.given._structure) else self.given.E
        return None if mass is None else Digits.of(mass)

    def with_system(self, system: LQOSystem, x0: Array | None) -> "Prepared":
        """Return the same facts for another system that is made from these matrices."""
        return replace(self, system=system, x0=x0, change=None)

    def users_number(self, unknown: int, equation: bool = False) -> int:
        """Return the user's number for an unknown of the prepared model, or for its equation."""
        structure, given = self.system._structure, self.given._structure
        unknown %= self.system.n // (2 if structure else 1)
        if self.change is None:
            return unknown
        rows = self.change.left if equation else self.change.inverse
        if structure and given:
            places = (
                s.places.forces if equation else s.places.states[0] for s in (structure, given)
            )
            rows = rows[next(places)][:, next(places)]
        return int(abs(rows[[unknown]]).argmax())

    def describe_tie(self, least: float) -> str:
        """Describe the worst tie, if it has cost its unknowns this much relative accuracy."""
        if not (ties := self.ties) or EPS * ties.ratio < least:
            return ""
        where, own = (" in the mass too", "entries") if ties.in_mass else ("", "stiffness")
        return (
            f"A penalty{where} ties unknown {ties.unknowns[0]} to unknown {ties.unknowns[1]}, as "
            f"very stiff springs do, and has rounded away {np.log10(ties.ratio):.0f} digits of "
            f"their own {own}. Lower it, or tie them by Lagrange multipliers."
        )

    def to_save(self, X: Array, place: slice) -> Array:
        """Map columns of one part of the state to the user's units, less the Dirichlet rows."""
        if self.change is None:
            return X
        right = self.change.right[:, place]
        return right[np.flatnonzero(np.diff(right.indptr))] @ X

    def from_saved(self, X: Array, place: slice) -> Array:
        """Undo `to_save`. Version 0.1.0 saved whole states, even with their Dirichlet rows."""
        if self.change is None:
            return X[place] if len(X) == self.system.n else X
        inverse, part = self.change.inverse[place], self.change.right[:, place]
        for rows in np.ones(self.given.n, bool), self.change.nonzero, np.diff(part.indptr) > 0:
            if rows.sum() == len(X):
                return inverse[:, rows] @ X
        return X[:, :0]  # Other unknowns were removed then, so these columns are solved for again.

    def after(self, change: Change) -> "Prepared":
        """Apply a change of the unknowns."""
        system, of_states = changed(self.system, change)
        return replace(
            self._with_states(system, of_states), ties=self.ties and self.ties.after(change)
        )

    def _with_states(self, system: LQOSystem, change: Change) -> "Prepared":
        x0 = None if self.x0 is None else change.inverse @ self.x0
        whole = self.change.then(change) if self.change else change
        return replace(self, system=system, x0=x0, change=whole)


def prepare(
    system: LQOSystem, input_scale: Array, output_weights: Array, x0: Array | None, rescale: bool
) -> Prepared:
    """Match the rows, undo ties, remove Dirichlet unknowns and, with `rescale`, equilibrate."""

    def without_dirichlet(model: Prepared, rescaled: bool) -> Prepared:
        fixed, warnings = dirichlet_unknowns(
            model.system, input_scale, output_weights, model.x0, rescaled
        )
        for message in () if rescaled else warnings:  # They speak of entries in the user's units.
            warn(message, UserWarning)
        fixed = fixed & (model.ties.slaves.diagonal() == 0) if model.ties else fixed
        if not fixed.any():
            return model
        mask = None if model.field_mask is None else model.field_mask[~fixed]
        return replace(model.after(Change.selecting(~fixed)), field_mask=mask)

    model = Prepared(system, x0, system)
    structure, factors = with_rescaled_velocities(system)
    if factors is not None:
        model = model._with_states(structure, Change.scaling(np.ones(system.n), 1 / factors))
    structure, factors = in_standard_form(model.system)
    if factors is not None:
        model = model._with_states(structure, Change.scaling(factors, np.ones(system.n)))
    if (rows := matched_rows(model.system)) is not None:
        model = model.after(Change.permuting(rows))
    model = replace(model, system=without_multipliers_in_the_mass(model.system))
    model = without_dirichlet(_untied(model), False)
    if rescale and (scaled := _equilibrated(model)):
        # A penalty that the user's units hid shows once the mass has a unit diagonal.
        return without_dirichlet(scaled, True)
    return model


def _untied(model: Prepared) -> Prepared:
    structure = model.system._structure
    found = None if structure and structure.nonstandard else find_ties(coefficients(model.system))
    if found is None:
        return model
    change, ties = found
    system = (untied := model.after(change)).system
    if system._structure:  # The penalty's rounding error must not stay in a Rayleigh damping.
        system = Derived(
            system._structure.with_new_rayleigh_damping(), system.B, system._C, system.M
        )
    first, second = map(model.users_number, ties.unknowns)
    return replace(untied, system=system, ties=ties._replace(unknowns=(first, second)))


def _equilibrated(model: Prepared) -> Prepared | None:
    P, structure = coefficients(model.system), model.system._structure
    symmetric = all(map(model.is_symmetric, range(3))) if structure else None
    if not structure and model.is_symmetric(0) and couples_one_way(P[0]):
        symmetric = False
    if (found := equilibration(P, symmetric)) is None:
        return None
    model = model.after(Change.scaling(found.rows, found.columns))
    if rebalanced := not np.array_equal(found.rows, found.columns):
        model = replace(model, system=_symmetrised(model.system))
    return replace(model, field_mask=found.field, rebalanced=rebalanced)


def _symmetrised(system: LQOSystem) -> LQOSystem:
    def part(X: Matrix) -> Matrix:
        if X is None:
            return None
        skew = sp.csr_array(X - X.T)
        rounding = skew - skew.multiply(abs(skew) > _SYMMETRISED * abs(sp.csr_array(X)))
        return frozen(X - rounding / 2)

    if not (structure := system._structure):
        return Derived(part(system.A), system.B, system._C, system.M, E=part(system.E))
    if not structure.nonstandard:
        return Derived(structure.mapped(part), system.B, system._C, system.M)
    # Only the projection takes the symmetric parts. A and E differ from them by rounding.
    object.__setattr__(system, "_structure", structure.mapped(part))
    return system
