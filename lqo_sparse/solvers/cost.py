"""The inputs and the result of a back end's cost model, from which "auto" chooses."""

from typing import NamedTuple

import scipy.sparse as sp

from ..text import format_bytes
from .memory import count_entries, estimated_nnz
from .pencil import Pencil
from .sparsity import Sparsity

# A reason quotes the size of a typical LU factor, as this many bytes for each entry of a triangle.
_BYTES_PER_FILL = 22


class Workload(NamedTuple):
    """The solves that a call expects to make. The default is typical of Sylvester equations."""

    factorizations: int = 30
    columns: int = 120
    digits: int = 12  #: The digits that an iterative solve must reach, on average.
    builds_basis: bool = False  #: Whether the shifts are real and the solutions are kept.

    @classmethod
    def of_surrogate(cls, inputs: int) -> "Workload":
        """Return the typical workload of rational Krylov on a model with this many inputs."""
        return cls(3, 35 * inputs + 10, 6, builds_basis=True)

    @property
    def itemsize(self) -> int:
        """The bytes in one entry of a factor."""
        return 8 if self.builds_basis else 16


class Cost(NamedTuple):
    """The time of each stage of a back end, in nanoseconds on the benchmark's machine.

    The choice between back ends depends only on the ratios of these times.
    """

    analysis: float
    factor: float
    column: float  #: The time to solve for one right-hand side.
    reason: str  #: A clause that tells the user why this back end suits the pencil.

    def seconds(self, work: Workload) -> float:
        """Return the time of the whole workload."""
        return 1e-9 * (
            self.analysis + work.factorizations * self.factor + work.columns * self.column
        )


class PencilSummary(NamedTuple):
    """The properties of a pencil that the time and the memory of a back end depend on."""

    n: int
    nnz: int
    terms: int  #: The number of coefficients: two, or three for a structure.
    sparsity: Sparsity
    symmetric: bool
    strong_diagonal: bool  #: See `Pencil.has_strong_diagonal`.
    #: The pencil itself, for properties that are costly to find. It is None in a rough summary.
    pencil: Pencil | None

    @classmethod
    def of(cls, pencil: Pencil) -> "PencilSummary":
        """Examine the pencil, which lays its coefficients out on their common pattern."""
        return cls(
            pencil.n,
            pencil.nnz,
            len(pencil.values),
            pencil.sparsity,
            pencil.symmetric,
            pencil.has_strong_diagonal,
            pencil,
        )

    @classmethod
    def without_layout(cls, pencil: Pencil) -> "PencilSummary":
        """Return a rough summary, for a pencil that there is no memory to lay out."""
        parts = pencil._parts
        full_diagonal = bool(parts[0].diagonal().all())
        sparsity = Sparsity._rough(sp.csr_array(max(parts, key=count_entries)))
        nnz = estimated_nnz(pencil)
        return cls(pencil.n, nnz, len(parts), sparsity, False, full_diagonal, None)

    @property
    def triangles(self) -> int:
        """The number of triangles in a factor, for a back end that exploits symmetry."""
        return 1 if self.symmetric else 2

    @property
    def kind_clause(self) -> str:
        """The part of a `Cost.reason` that describes the pencil."""
        return f"the pencil is sparse and {'symmetric' if self.symmetric else 'not symmetric'}"

    @property
    def fit_clause(self) -> str:
        """The part of a `Cost.reason` that gives the size of a sparse factor."""
        size = format_bytes(_BYTES_PER_FILL * self.sparsity.fill)
        return f"its factors fit in memory (about {size} each)"
