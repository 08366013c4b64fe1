"""A linear system with quadratic outputs (LQO), which is validated once on entry."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..text import count, size
from . import triangles
from .arrays import (
    Array,
    Matrix,
    checked,
    dense,
    frozen,
    held_dense,
    rectangular,
    square,
    thin,
    vector,
)
from .quadratic import quadratic_entries
from .structure import Structure, check_signs

#: A C with more entries than this stays sparse in files, and is broadcast if it is all zeros. A
#: smaller one is an ordinary array, which every other program can read.
MAX_ZEROS = 10**7


class _Dynamics:
    """A system is given either A and E or a structure. The other is built once, at first use.

    So is the dense form of a sparse C, which thousands of outputs would make too large.
    """

    __slots__ = ("_C", "__dict__", "_given", "_structure")
    _C: Matrix  # This is C as it was given, sparse or dense.
    _given: Structure  # This is not set if the system was given A and E.
    _structure: Structure | None

    def _build_on_first_use(self: Any, name: str) -> Any:
        if name == "_structure":
            object.__setattr__(self, name, found := Structure.in_any_form(self.A, self.E, self.B))
            if found and not isinstance(self, Derived):
                triangles.check_structure(dict(zip(found._fields, found.matrices, strict=False)))
                check_signs(*found.matrices)
        elif name in ("A", "E"):
            object.__setattr__(self, name, frozen(checked(name, getattr(self._structure, name))))
        elif name == "C":
            object.__setattr__(self, name, _dense_outputs(self._C))
        return object.__getattribute__(self, name)

    if not TYPE_CHECKING:  # A type checker that saw this would accept any attribute.
        __getattr__ = _build_on_first_use


@dataclass(frozen=True, eq=False, init=False, repr=False)
class LQOSystem(_Dynamics):
    """A linear system with quadratic outputs (LQO).

    It has n states, m inputs and p outputs::

        E x' = A x + B u,      y_k = (C x)_k + xᵀ M_k x + (D u)_k + offset_k

    The system is immutable, and holds float64 copies of its arguments as attributes of the same
    names. A, E and each M_k stay sparse (as CSR) or dense, as given. B, C and D are dense, but
    a sparse C is made dense only if you read that attribute.

    Parameters
    ----------
    A : array_like or sparse matrix, shape (n, n)
        The state matrix. For heat conduction, it is minus the conductance matrix.
    B : array_like or sparse matrix, shape (n, m) or (n,)
        One column for each input.
    C : array_like or sparse matrix, shape (p, n) or (n,), optional
        One row for each output, with zeros for an output that has no linear part.
    M : sequence of length p, optional
        For each output an n×n matrix, a `Factored` or None. With one output, the entry may be
        given alone. A nonsymmetric matrix is replaced by its symmetric part.
    E : array_like or sparse matrix, shape (n, n) or (n,), optional
        The mass or capacity matrix, which may be singular. The default is the identity, and a
        vector is taken as the diagonal.
    D : array_like, shape (p, m), optional
        The feedthrough.
    offset : array_like, shape (p,), optional
        A constant that is added to each output.

    Attributes
    ----------
    mass, damping, stiffness : ndarray, sparse matrix or None
        The read-only matrices of a structure, mass q'' + damping q' + stiffness q = forces, and
        None for any other model. A structure comes from `second_order`, or is recognised in A and
        E. The matrices are dense if the system was given a dense A, and otherwise CSR. If A and E
        hold all three with a minus sign, they are given with a positive mass.

    Raises
    ------
    InputError
        If the shapes do not agree, an entry is not real and finite, or there is no output.

    Warns
    -----
    UserWarning
        If a matrix looks like one stored triangle of a symmetric matrix.

    See Also
    --------
    second_order : Build a system from mass, damping and stiffness matrices.

    Notes
    -----
    Row k of C and entry k of M add up to one output. To have a sensor c and an energy as two
    outputs, pass `C=[c, 0 * c]` and `M=[None, E / 2]`.

    Examples
    --------
    >>> LQOSystem([[-2, 1], [-1, -1]], [6, 0], C=[6, 0], M=np.eye(2) / 2)
    LQOSystem(2 states, 1 input, 1 output, 1 quadratic)
    """

    A: Matrix
    B: Array
    C: Array
    M: tuple[Any, ...]
    E: Matrix | None
    D: Array
    offset: Array

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any = None,
        M: Any = None,
        *,
        E: Any = None,
        D: Any = None,
        offset: Any = None,
    ) -> None:
        fields = super().__dict__
        if isinstance(A, Structure):  # It comes from `second_order` or from a pickle.
            n = 2 * A.mass.shape[0]
            A = A.mapped(frozen)
            for name in "_given", "_structure":
                object.__setattr__(self, name, A)
        else:
            n = (A := square("A", A)).shape[0]
            fields.update(A=frozen(A), E=None if E is None else frozen(mass_matrix("E", E, n)))
        B = thin("B", B, n, axis=0)
        if not B.shape[1]:
            raise InputError("B has no columns: the model needs at least one input.")
        M = () if M is None else quadratic_entries("M", M, n)
        C = sp.csr_array((len(M), n)) if C is None else rectangular("C", C, n, axis=1)
        p = C.shape[0]
        if not p:
            raise InputError("The model has no output: give C, M or both.")
        if M and len(M) != p:
            raise InputError(
                f"C has {count(p, 'row')} but M has {len(M)} entries. Give one entry of M per "
                "output, None where it has no quadratic term, and a row of zeros in C where it "
                "has no linear one."
            )
        object.__setattr__(self, "_C", frozen(C))
        fields.update(
            B=frozen(B),
            M=M or (None,) * p,
            D=frozen(_feedthrough(D, p, B.shape[1])),
            offset=frozen(vector("offset", 0 if offset is None else offset, p, "output")),
        )
        if not isinstance(A, Structure) and not isinstance(self, Derived):
            triangles.check_first_order(A, fields["E"], B)
            triangles.check_outputs({f"M[{k}]": X for k, X in enumerate(M)}, {"A": A, "E": self.E})

    @property
    def n(self) -> int:
        """The number of states."""
        return self.B.shape[0]

    @property
    def m(self) -> int:
        """The number of inputs."""
        return self.B.shape[1]

    @property
    def p(self) -> int:
        """The number of outputs."""
        return self._C.shape[0]

    @property
    def mass(self) -> Matrix | None:
        """The mass matrix of a structure, and None for any other model."""
        structure = self._structure
        return None if structure is None else _for_the_user(self, structure.mass)

    @property
    def damping(self) -> Matrix | None:
        """The viscous damping matrix of a structure, and None for any other model.

        It includes Rayleigh's terms, but not a damping ratio.
        """
        structure = self._structure
        return None if structure is None else _for_the_user(self, structure.damping)

    @property
    def stiffness(self) -> Matrix | None:
        """The stiffness matrix of a structure, and None for any other model.

        A loss factor η makes it complex: it is then (1 + iη) K, plus any imaginary part that the
        stiffness was given with.
        """
        structure = self._structure
        return None if structure is None else _for_the_user(self, structure.complex_stiffness)

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        for name in ("A", "E", "C") if is_viscous(self) else ("C",):
            getattr(self, name)  # This builds it, so that `vars` lists it too.
        return super().__dict__

    def __reduce__(self) -> tuple[Any, ...]:
        # A structure is pickled as such, since A and E would lose its Rayleigh coefficients.
        given = getattr(self, "_given", None)
        A, E = (given, None) if given else (self.A, self.E)
        build = partial(LQOSystem, E=E, D=self.D, offset=self.offset)
        return build, (A, self.B, self._C, self.M)

    def __repr__(self) -> str:
        return f"LQOSystem({describe(self)})"


class Derived(LQOSystem):
    """A system that the package builds from a user's. The warnings are not repeated for it."""


def is_viscous(system: LQOSystem) -> bool:
    """Whether the system has a sparse A. This does not search it for a structure."""
    given = getattr(system, "_given", None)
    return given is None or bool(given.is_viscous)


def equation_sign(system: LQOSystem) -> int:
    """Return −1 if A and E hold a structure's equation with a negative mass, and otherwise 1."""
    found = None if hasattr(system, "_given") else system._structure
    return -1 if found and found.mass.diagonal().sum() < 0 else 1


def describe(system: LQOSystem) -> str:
    """Give the system's sizes in words."""
    quadratic = sum(M is not None for M in system.M)
    parts = [count(system.n, "state"), count(system.m, "input"), count(system.p, "output")]
    return ", ".join([*parts, f"{quadratic} quadratic"] if quadratic else parts)


def require_system(name: str, value: object) -> LQOSystem:
    """Return the value if it is a system, and raise otherwise."""
    if not isinstance(value, LQOSystem):
        advice = " Pass the result's .rom." if hasattr(value, "rom") else ""
        raise InputError(f"{name} must be an LQOSystem, not {type(value).__name__}.{advice}")
    return value


def mass_matrix(name: str, value: Any, n: int, like: str = "A") -> Matrix:
    """Check an n×n matrix that must not be all zero."""
    E = square(name, value, n, like, diagonal=True)
    if not (E.data if sp.issparse(E) else E).any():
        raise InputError(f"{name} is zero, so the model has no motion to reduce. Check its export.")
    return E


def linear_outputs(system: LQOSystem) -> Array:
    """Mark the outputs whose row of C is not zero."""
    return abs(system._C).sum(axis=1) > 0


def _for_the_user(system: LQOSystem, matrix: Matrix) -> Matrix:
    """Return a read-only copy of a structure's matrix, which is dense if the given A is."""
    matrix = sp.csr_array(equation_sign(system) * matrix)
    matrix.sum_duplicates()  # SciPy would otherwise try this later, when it is read-only.
    return frozen(matrix if hasattr(system, "_given") or sp.issparse(system.A) else dense(matrix))


def _dense_outputs(C: Matrix) -> Array:
    """Return C as a read-only array. A large one of zeros is broadcast, and takes no memory."""
    if sp.issparse(C) and math.prod(C.shape) > MAX_ZEROS and not C.count_nonzero():
        return np.broadcast_to(0.0, C.shape)
    return frozen(held_dense("C", C))


def _feedthrough(value: Any, p: int, m: int) -> Array:
    D = checked("D", 0 if value is None else value)
    if math.prod(D.shape) == 1 and not dense(D).any():
        return np.zeros((p, m))
    if D.shape == (p, m) or (D.ndim < 2 and D.size == p * m and 1 in (p, m)):
        return dense(D).reshape(p, m)
    raise InputError(f"D is {size(D.shape)} but must be {p}×{m} (outputs × inputs).")
