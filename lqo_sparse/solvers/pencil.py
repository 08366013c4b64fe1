"""The matrix pencil A + σE, stored on one sparsity pattern for all σ."""

import threading
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..model.arrays import Array, Matrix, square
from ..model.structure import Structure
from ..model.symmetry import is_symmetric
from .sparsity import Sparsity

# This stands for the norm of an empty row or column, to avoid a division by zero.
_EMPTY = 1e-300
# Pivots are expected to stay on the diagonal above this `diagonal_weight`. Less admits more pencils
# to the faster methods, and risks growth in their factors.
_STRONG_WEIGHT = 0.05
# `diagonal_weight` is this quantile over the rows. Less lets a few weak rows decide.
_WEIGHT_QUANTILE = 0.01
_layout_lock = threading.Lock()


class _Layout(NamedTuple):
    """The values of every coefficient on one CSC pattern."""

    values: Array
    indices: Array
    indptr: Array

    @classmethod
    def of(cls, parts: list[Matrix]) -> "_Layout":
        """Lay the coefficients out. Each is replaced in the list by its copy, to save memory."""
        for i, given in enumerate(parts):
            part = sp.csc_array(given, copy=getattr(given, "format", "") == "csc")
            part.sum_duplicates()
            part.eliminate_zeros()
            parts[i] = given = part
        # Each part marks its entries with a bit of its own, so the sum shows where they go.
        # The diagonal is always stored, as PARDISO's symmetric modes demand.
        union = sp.eye_array(parts[0].shape[0], format="csc", dtype=np.int8)
        for i, part in enumerate(parts):
            marks = np.full(part.nnz, 2 << i, np.int8)
            union = union + sp.csc_array((marks, part.indices, part.indptr), shape=part.shape)
        union.sort_indices()
        values = np.zeros((len(parts), union.nnz))
        for i, part in enumerate(parts):
            values[i][union.data & (2 << i) > 0] = part.data
        index = np.int32 if union.nnz < 2**31 else np.int64
        return cls(values, union.indices.astype(index), union.indptr.astype(index))


class Pencil:
    """The matrices A + σE, with A and E stored on the union of their patterns.

    This is what a back end gets. SciPy's own sum drops entries that cancel, so its pattern could
    change from shift to shift. Here the pattern is fixed, and always holds the diagonal.

    Parameters
    ----------
    A : array_like or sparse matrix, shape (n, n)
        A real matrix.
    E : array_like or sparse matrix, shape (n, n), optional
        A real matrix. The default is the identity.

    Attributes
    ----------
    n : int
        The order of the matrices.

    Notes
    -----
    A pencil may have a further term in σ², as the `half_size` form of a structure does. So a back
    end should get its matrix from `at`.

    Examples
    --------
    >>> from lqo_sparse.solvers import Pencil
    >>> Pencil([[-1, 2], [0, -3]]).at(1).toarray()
    array([[ 0.,  2.],
           [ 0., -2.]])
    """

    def __init__(self, A: Any, E: Any = None) -> None:
        A = square("A", A)
        self.n: int = A.shape[0]
        self._given = [A, sp.eye_array(self.n) if E is None else square("E", E, self.n)]

    @classmethod
    def polynomial(cls, coefficients: Sequence[Matrix]) -> "Pencil":
        """Make the matrix polynomial Σ σⁱ coefficients[i].

        Parameters
        ----------
        coefficients : sequence of matrices
            Two or three matrices, which are neither checked nor copied. After the first, None
            stands for the identity.

        Returns
        -------
        Pencil
            The pencil with these coefficients.
        """
        pencil = cls.__new__(cls)
        pencil.n = n = coefficients[0].shape[0]
        pencil._given = [sp.eye_array(n) if part is None else part for part in coefficients]
        return pencil

    @classmethod
    def of_first_order(cls, A: Matrix, E: Matrix | None) -> "Pencil":
        """Make A + σE without checking the matrices, and never treat it as a structure.

        Parameters
        ----------
        A : ndarray or sparse matrix
            The constant coefficient.
        E : ndarray, sparse matrix or None
            The coefficient of σ. None stands for the identity.

        Returns
        -------
        Pencil
            A pencil whose `half_size` is None.
        """
        pencil = cls.polynomial([A, E])
        pencil.half_size = None
        return pencil

    @cached_property
    def _layout(self) -> _Layout:
        """The layout is made at first use. A structure's full pencil may never need it."""
        with _layout_lock:
            if self._given:
                self._layout, self._given = _Layout.of(self._given), []
            return self._layout

    @property
    def values(self) -> Array:
        """The entries on the pattern, with one row for each coefficient."""
        return self._layout.values

    @property
    def indices(self) -> Array:
        """The row indices of the pattern in CSC form, sorted within each column."""
        return self._layout.indices

    @property
    def indptr(self) -> Array:
        """The column pointers of the pattern in CSC form."""
        return self._layout.indptr

    @property
    def nnz(self) -> int:
        """The number of entries in the pattern."""
        return len(self.indices)

    @property
    def coefficients(self) -> list[Matrix]:
        """A, E and any term in σ², in CSC form on the pattern. Treat them as read-only."""
        return [self.with_values(values) for values in self.values]

    @property
    def _parts(self) -> list[Matrix]:
        """The coefficients, without laying them out."""
        return self._given or self.coefficients

    def with_values(self, values: Array) -> Matrix:
        """Return the matrix that has these values on the pattern.

        Parameters
        ----------
        values : ndarray, shape (nnz,)
            The entries, in CSC order.

        Returns
        -------
        scipy.sparse.csc_array
            A matrix that shares the pencil's index arrays, which must not be changed.
        """
        return sp.csc_array((values, self.indices, self.indptr), shape=(self.n, self.n))

    def at(self, shift: complex) -> Matrix:
        """Evaluate the pencil at a shift.

        Parameters
        ----------
        shift : float or complex
            The shift σ.

        Returns
        -------
        scipy.sparse.csc_array
            A + σE, which is real if the shift is. Its values are new, but it shares the pencil's
            index arrays, which must not be changed.
        """
        return self.with_values(evaluate(self.values, shift))

    def permuted(self, order: Array) -> "Pencil":
        """Permute the rows and the columns alike.

        Parameters
        ----------
        order : ndarray of int, shape (n,)
            Row and column i of the result are row and column ``order[i]`` of this pencil.

        Returns
        -------
        Pencil
            The permuted pencil.
        """
        positions = self.with_values(np.arange(self.nnz, dtype=self.indices.dtype))[order][:, order]
        positions.sort_indices()
        return self._rearranged(positions)

    @cached_property
    def transposed(self) -> "Pencil":
        """The pencil of the transposes, whose CSC form is this one's CSR form."""
        positions = self.with_values(np.arange(self.nnz, dtype=self.indices.dtype))
        return self._rearranged(positions.tocsr())

    def _rearranged(self, positions: Matrix) -> "Pencil":
        """Return the pencil on a pattern whose entries are indices into this one's values."""
        pencil, values = Pencil.__new__(Pencil), self.values.take(positions.data, axis=1)
        pencil.n, pencil._given = self.n, []
        pencil._layout = _Layout(values, positions.indices, positions.indptr)
        return pencil

    @cached_property
    def line_sizes(self) -> tuple[Array, Array]:
        """The 1-norms of each coefficient's rows, and of the columns after scaling the rows."""
        parts = [self.with_values(abs(values)) for values in self.values]
        rows = np.array([part @ np.ones(self.n) for part in parts]) + _EMPTY
        columns = np.array([part.T @ (1 / size) for part, size in zip(parts, rows, strict=True)])
        return rows, columns.sum(axis=0) + _EMPTY

    @cached_property
    def ends(self) -> Array:
        """The absolute diagonals of the first and the last coefficient, as two rows.

        If either diagonal has a zero, the 1-norms of the rows are taken instead.
        """
        diagonals = np.array([abs(self.with_values(self.values[i]).diagonal()) for i in (0, -1)])
        return diagonals if diagonals.all() else self.line_sizes[0][[0, -1]] - _EMPTY

    @cached_property
    def symmetric(self) -> bool:
        """Whether every coefficient is symmetric, up to the rounding of its assembly."""
        return all(is_symmetric(part.T) for part in self.coefficients)

    @cached_property
    def sparsity(self) -> Sparsity:
        """The bandwidth of the pattern, and the fill that a factor is predicted to have."""
        return Sparsity.of(self.with_values(np.ones(self.nnz, np.int8)))

    structure = property(lambda self: self.sparsity, doc="Another name for `sparsity`.")

    @cached_property
    def diagonal_weight(self) -> float:
        """The ratio of A's diagonal entry to the rest of its row or column, at most 1.

        It is the first percentile over the rows, so that a few rows do not decide. A value of 1
        means diagonal dominance.
        """
        A = abs(self.coefficients[0])
        diagonal = A.diagonal()
        rest = np.minimum(A.sum(axis=0), A.sum(axis=1)) - diagonal
        weights = diagonal / np.maximum(np.maximum(rest, diagonal), _EMPTY)
        return float(np.quantile(weights, _WEIGHT_QUANTILE))

    @property
    def has_strong_diagonal(self) -> bool:
        """Whether the pivots of a factor are likely to stay on the diagonal."""
        full = self.symmetric and bool(self.coefficients[0].diagonal().all())
        return full or self.diagonal_weight > _STRONG_WEIGHT

    @cached_property
    def half_size(self) -> "Pencil | None":
        """The pencil −stiffness + σ·damping − σ²·mass of a structure, and otherwise None.

        A and E must be the structure's standard first-order form.
        """
        parts = self._parts
        structure = Structure.in_standard_form(*parts) if len(parts) == 2 else None
        if structure and (structure.stiffness.diagonal() != -1).any():
            self.symmetric = False  # The blocks I and −stiffness differ, which spares a test.
        return structure and StructurePencil(structure).half_size

    @property
    def factored(self) -> "Pencil":
        """The pencil that a back end gets: `half_size` if there is one, and otherwise this one."""
        return self.half_size or self


class StructurePencil(Pencil):
    """The pencil of a structure, whose A and E are formed only to check a full-size solve.

    An `undamped` one is used only at half size, where its real shifts are frequencies.
    """

    symmetric = False  # Its off-diagonal blocks are I and −stiffness.

    def __init__(self, structure: Structure, undamped: bool = False) -> None:
        stiffness, damping, mass = structure.matrices
        self.n, self._structure = 2 * mass.shape[0], structure
        higher = [sp.csr_array(mass.shape), mass] if undamped else [damping, -mass]
        self.half_size = Pencil.polynomial([-stiffness, *higher])

    _given: Any = cached_property(lambda self: [self._structure.A, self._structure.E])


def evaluate(values: Array, shift: complex) -> Array:
    """Return Σ shiftⁱ values[i] in a new array, which is real if the shift is.

    This is Horner's rule in place. NumPy's `polyval` takes twice the memory.
    """
    shift = shift if shift.imag else shift.real
    total = shift * values[-1]
    for lower in values[-2:0:-1]:
        total += lower
        total *= shift
    total += values[0]
    return total


def equilibrate(matrix: Matrix, sizes: Array | None = None) -> Array:
    """Scale the rows of a CSC matrix in place, so that their units do not choose the pivots.

    Each row is divided by its entry in `sizes`, by default its 1-norm. The scale factors are
    returned. They are powers of two, and so add no rounding error.
    """
    sizes = abs(matrix) @ np.ones(matrix.shape[1]) if sizes is None else sizes
    scale = np.ldexp(1.0, -np.frexp(sizes)[1])
    matrix.data *= scale[matrix.indices]
    return scale
