"""The model as the numerical code sees it, and conversions of small models to and from it."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..dense.state_space import StateSpace, without_mass
from ..errors import InputError, only_own_errors
from ..model.arrays import Array, Matrix, dense, times, vector
from ..model.band import Band, as_band
from ..model.precision import Digits, perturbation
from ..model.quadratic import Multiply, Term
from ..model.structure import Structure
from ..model.symmetry import is_symmetric
from ..model.system import LQOSystem, require_system
from ..solvers.memory import matrix_bytes
from ..solvers.pencil import Pencil, StructurePencil
from ..text import count
from .coordinates import coefficients
from .polynomial_part import Descriptor
from .prepared import Prepared, prepare
from .scaling import Scales

#: A model of up to this order may be made dense, at a cost that grows as n³.
MAX_SMALL_ORDER = 5000


class Problem:
    """A system as `prepare` leaves it, with scaled inputs and weighted outputs.

    `quadratic` lists the outputs that have a quadratic term, here or in `rom`. `x0` is the initial
    state. A system that is made from the matrices of another problem is not prepared again: pass
    that problem as `like`.
    """

    descriptor = Descriptor()  #: What `open_call` has found out about a singular E.
    prepared: Prepared
    _first_order = False

    def __init__(
        self,
        system: LQOSystem,
        input_scale: Any = None,
        output_weights: Any = None,
        rom: LQOSystem | None = None,
        x0: Array | None = None,
        like: "Problem | None" = None,
        band: Any = None,
        name: str = "The model",
        rescale: bool = True,
    ) -> None:
        self.name = name  #: Messages refer to the model by this name.
        self.system = require_system("system", system)  #: This is the user's, unchanged.
        self.band = as_band(band, system.m)
        self.input_scale = _positive("input_scale", input_scale, system.m, "input")
        self.output_weights = _positive("output_weights", output_weights, system.p, "output")
        if like:
            self.prepared = like.prepared.with_system(system, x0)
        else:
            with only_own_errors():
                self.prepared = prepare(system, self.input_scale, self.output_weights, x0, rescale)
        # The prepared system, whose unknowns are all free to move.
        self.free, self.x0 = self.prepared.system, self.prepared.x0
        self._symmetric: dict[int, bool] = {}
        self.D = system.D  #: The feedthrough of a singular E is added once it is known.
        self.n, C = self.free.n, self.free._C
        self.B = np.asfortranarray(self.free.B * self.input_scale)
        entries = C.count_nonzero() if sp.issparse(C) else np.count_nonzero(C)
        mostly_zero = self.n > 1000 and entries < self.n * system.p / 8
        weigh = sp.diags_array(self.output_weights, format="csr")
        self.C: Matrix = weigh @ (sp.csr_array(C) if mostly_zero else dense(C))
        models = [system] if rom is None else [system, self.require_match("rom", rom)]
        self.quadratic = [k for k in range(system.p) if any(s.M[k] is not None for s in models)]
        self.terms = self._terms(self.free)

    # A structure's A and E are formed only if they are read.
    A: Matrix = cached_property(lambda self: self.free.A)
    E: Matrix | None = cached_property(lambda self: self.free.E)

    @property
    def structure(self) -> Structure | None:
        return None if self._first_order else self.free._structure

    @property
    def coefficients(self) -> tuple[Matrix, ...]:
        """The P_i of P(s) = Σ sⁱ P_i: a structure's stiffness, damping and mass, or −A and E."""
        return self.structure.matrices if self.structure else self.first_order

    def is_symmetric(self, i: int) -> bool:
        """Whether P_i is symmetric. Each matrix is tested at most once."""
        if self.structure or not self.free._structure:
            return self.prepared.is_symmetric(i)
        if (i := i % 2) not in self._symmetric:
            X = (self.A, self.E)[i]
            self._symmetric[i] = X is None or is_symmetric(X)
        return self._symmetric[i]

    @property
    def fields(self) -> list[Array]:
        """A mask for each field of a structure, if it has two that are coupled nonsymmetrically."""
        field = self.prepared.field_mask
        return [] if field is None or not self.structure else [~field, field]

    def pencil(self) -> Pencil:
        """Return A + σE for the solver layer, which need not search it for a structure again."""
        if (structure := self.free._structure) and not structure.nonstandard:
            return StructurePencil(structure)
        return Pencil.of_first_order(self.A, self.E)

    @property
    def nbytes(self) -> int:
        """The memory of the weighted B, C and quadratic terms, and of any prepared matrices."""
        given = {id(getattr(M, "L", M)) for M in self.system.M}
        terms = [X for term in self.terms for X in (term.S, term.W) if id(X) not in given]
        copies = coefficients(self.free) if self.prepared.change else ()
        return sum(matrix_bytes(X) for X in (self.B, self.C, *terms, *copies) if X is not None)

    def as_first_order(self) -> "Problem":
        """Return the same problem, ignoring any second-order structure in it."""
        other = copy(self)
        other._first_order, other._symmetric = True, {}
        vars(other).pop("coefficient_scales", None)
        return other

    def with_descriptor(self, descriptor: Descriptor) -> "Problem":
        """Return the problem restricted to the finite modes."""
        other = copy(self)
        other.descriptor = descriptor
        other.B = self.B if descriptor.B is None else descriptor.B
        return other

    def require_split(self) -> None:
        """Raise if the algebraic states could not be separated from the finite modes."""
        if self.descriptor.singular and not self.descriptor.depth:
            raise InputError(self.descriptor.obstacle)

    @property
    def is_proper(self) -> bool:
        """Whether it is a strictly proper model plus D, as a norm over all frequencies needs."""
        return not self.descriptor.obstacle

    def require_proper(self) -> None:
        if not self.is_proper:
            raise InputError(
                f"{self.descriptor.obstacle} Or give band= (--band) with an upper end to reduce, "
                "surrogate, h2_norm or h2_error."
            )

    @property
    def is_on_band(self) -> bool:
        """Whether its norm is a frequency-limited one, and not the plain H2 norm."""
        if self.band != Band(0, np.inf):
            return self.band is not None
        return bool(self.structure and self.structure.is_hysteretic)

    def with_outputs(self, linear: bool, quadratic: bool) -> "Problem":
        """Return a copy with only the outputs that a call needs, as projecting them takes time."""
        other = copy(self)
        other.C = self.C if linear else sp.csr_array((0, self.n))
        other.terms = self.terms if quadratic else []
        return other

    @cached_property
    def first_order(self) -> tuple[Matrix, Matrix]:
        """The matrices −A and E, which play the roles of a structure's stiffness and mass."""
        return -self.A, sp.eye_array(self.n, format="csr") if self.E is None else self.E

    @cached_property
    def scales(self) -> Scales:
        structure = self.structure
        A = structure.viscous.A if structure and not structure.is_viscous else self.A
        scales, structure = Scales.of(A, self.E), self.free._structure
        if structure and not structure.nonstandard and not structure.mass.diagonal().all():
            K, damping, mass = structure.matrices
            return Scales.of_massless(K, damping, mass, scales.fastest)
        return scales

    @cached_property
    def coefficient_scales(self) -> Scales:
        """The scales of the first and the last P_i, half as long as `scales` for a structure."""
        structure = self.structure
        return Scales.of(structure.stiffness, structure.mass) if structure else self.scales

    def perturbation(self, i: int, trial: int, digits: Digits | None = None) -> Matrix:
        """Return a pseudorandom change in the last digits of P_i, as the user stored it."""
        change, ties = perturbation(self.coefficients[i], trial, digits), self.prepared.ties
        if ties and len(ties.cancelled) == len(self.coefficients):
            return change + perturbation(ties.cancelled[i], trial, digits)
        if ties:  # This is a structure in first-order form, and the ties are in its forces.
            K, D, mass = (perturbation(X, trial, digits) for X in ties.cancelled)
            return change + sp.block_array([[0 * K, None], [K, D] if i == 0 else [None, mass]])
        return change

    @property
    def cancellation(self) -> float:
        """The factor by which the user's entries may exceed the prepared ones, because of ties."""
        return self.prepared.ties.ratio if self.prepared.ties else 1.0

    def mass(self, X: Array) -> Array:
        """Return E X."""
        return X if self.E is None else times(self.E, X)

    def observe(self, X: Array, multiply: Multiply = times) -> tuple[Array, Array]:
        """Return C X, and Xᵀ M X for each quadratic term."""
        quadratic = [term.project(X, multiply) for term in self.terms]
        return times(self.C, X), _stack(quadratic, X.shape[1])

    def in_users_states(self, X: Array, equations: bool = False) -> Array:
        """Map states, or `equations`, to the user's numbering and units.

        The rows of Dirichlet unknowns are zero.
        """
        if (change := self.prepared.change) is None:
            return X
        return np.asfortranarray((change.left.T if equations else change.right) @ X)

    def require_match(self, name: str, other: LQOSystem) -> LQOSystem:
        """Return `other` if it has as many inputs and outputs as this system, or raise."""
        require_system(name, other)
        if (other.m, other.p) != (self.system.m, self.system.p):
            sizes = [
                f"{count(s.m, 'input')} and {count(s.p, 'output')}" for s in (other, self.system)
            ]
            raise InputError(f"{name} has {sizes[0]}, but the system has {sizes[1]}.")
        return other

    def small(self, other: LQOSystem, name: str = "rom") -> StateSpace:
        """Convert a small system with the same inputs and outputs, with this one's weights."""
        require_small(name, self.require_match(name, other))
        A, B = without_mass(other.A, other.E, other.B * self.input_scale)
        M = _stack([term.project(np.eye(other.n)) for term in self._terms(other)], other.n)
        return StateSpace(A, B, self.output_weights[:, None] * other.C, M)

    def restored(
        self, model: StateSpace, dynamics: Structure | None = None, E: Array | None = None
    ) -> LQOSystem:
        """Convert a small model back to the user's units, with D and the offset.

        If `dynamics` is given, it takes the place of A.
        """
        M: list[Array | None] = [None] * self.system.p
        for k, Mk in zip(self.quadratic, model.M, strict=True):
            M[k] = Mk / self.output_weights[k]
        B, C = model.B / self.input_scale, model.C / self.output_weights[:, None]
        return LQOSystem(dynamics or model.A, B, C, M, E=E, D=self.D, offset=self.system.offset)

    def weighted(self, D: Array) -> Array:
        """Apply the output weights and the input scales to a feedthrough."""
        return self.output_weights[:, None] * D * self.input_scale

    def per_output(self, linear: Array, quadratic: Array) -> Array:
        """Add the value for each quadratic term to the value for its linear output."""
        total = linear.copy()
        total[self.quadratic] += quadratic
        return total

    def _terms(self, system: LQOSystem) -> list[Term]:
        zero = sp.csr_array((system.n, system.n))
        return [
            Term.of(zero if system.M[k] is None else system.M[k], self.output_weights[k])
            for k in self.quadratic
        ]


def require_small(name: str, system: LQOSystem) -> LQOSystem:
    """Return the system if it is small enough to be made dense, and raise otherwise."""
    if system.n > MAX_SMALL_ORDER:
        raise InputError(
            f"{name} has {system.n:,} states; a reduced model may have {MAX_SMALL_ORDER:,}. "
            "The large model comes first."
        )
    return system


def _stack(matrices: list[Array], order: int) -> Array:
    return np.array(matrices).reshape(len(matrices), order, order)


def _positive(name: str, value: Any, length: int, per: str) -> Array:
    entries = vector(name, 1 if value is None else value, length, per)
    if (entries <= 0).any():
        raise InputError(
            f"{name} must be positive. To leave an {per} out, remove it from the model."
        )
    return entries
