"""A second-order system, and how it is recognised in the A and E of a first-order form.

    mass q'' + damping q' + stiffness q = B u

The standard form is the companion linearisation, with the state (q, v):

    E = [ I  0    ]      A = [  0           I       ]
        [ 0  mass ],         [ −stiffness  −damping ]

See Tisseur and Meerbergen, The quadratic eigenvalue problem, SIAM Review 43, 2001.
"""

from collections.abc import Callable, Iterator
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, warn
from .arrays import Array, Matrix, frozen

#: The index of the stiffness's imaginary part, after those of the stiffness, damping and mass.
LOSS = 3
NEEDS_A_BAND = (
    "This structure has a loss factor or a complex stiffness. That damping exists only frequency "
    "by frequency, with no first-order form and no response in time, so it needs a band: give "
    "band= (--band) to reduce, surrogate, h2_norm or h2_error. Or give half the loss factor as "
    "damping_ratio."
)
_NO_SPARSE_FORM = (
    "This structure has a damping ratio, so it has no sparse first-order matrix A, which this call "
    "needs. Use reduce, or work on lqo.surrogate(system).system, or damp it by rayleigh=(a, b)."
)


class Layout(NamedTuple):
    """Where a model's own equation lies in its first-order form."""

    states: tuple[slice, ...]  #: One slice for the whole state, or one each for q and q'.
    forces: slice  #: The rows of that equation.


class Structure(NamedTuple):
    """The matrices of mass q'' + damping q' + stiffness q = forces.

    The standard form has the state (q, q'), and the rows q' = v come first. A structure has a
    sparse A only if all its damping is in the damping matrix.
    """

    stiffness: Matrix
    damping: Matrix
    mass: Matrix
    #: Where it lies in A and E, if it was found in a form other than the standard one.
    nonstandard: Layout | None = None
    #: (a, b), if the damping matrix is a·mass + b·stiffness up to rounding.
    rayleigh: tuple[float, float] | None = None
    damping_ratio: float = 0.0  #: The modal damping that is added to each undamped mode.
    loss_factor: float = 0.0  #: η. For ω > 0 the stiffness is (1 + iη)·stiffness + i·loss.
    loss: Matrix | None = None

    @classmethod
    def in_standard_form(cls, A: Matrix, E: Matrix | None) -> "Structure | None":
        """Return the structure whose standard form is this A and E, or None if there is none."""
        n, h = A.shape[0], A.shape[0] // 2
        if n % 2 or A.diagonal()[:h].any() or (A.diagonal(h) != 1).any():
            return None
        A, E = sp.csr_array(A), sp.csr_array(sp.eye_array(n) if E is None else E)
        zeros = [A[:h] - sp.eye_array(h, n, k=h), E[:h] - sp.eye_array(h, n), E[h:, :h]]
        if any(block.count_nonzero() for block in zeros):
            return None
        return cls(-A[h:, :h], -A[h:, h:], E[h:, h:])

    @classmethod
    def in_any_form(cls, A: Matrix, E: Matrix | None, B: Array) -> "Structure | None":
        """Recognise a structure by half its rows saying N q' = N v, for halves q and v of x."""
        n, standard = A.shape[0], cls.in_standard_form(A, E)
        if standard or n % 2:
            return standard
        a, e = sp.csr_array(A), sp.csr_array(sp.eye_array(n) if E is None else E)
        for rows, places in kinematic_rows(a, e, B):
            (q, v), forces = places
            if not (a[rows, v] - e[rows, q]).count_nonzero():
                return cls(-a[forces, q], e[forces, q] - a[forces, v], e[forces, v], places)
        return None

    @property
    def matrices(self) -> tuple[Matrix, Matrix, Matrix]:
        """The coefficients, by rising power of s."""
        return self.stiffness, self.damping, self.mass

    @property
    def places(self) -> Layout:
        h = self.mass.shape[0]
        return self.nonstandard or Layout((slice(0, h), slice(h, 2 * h)), slice(h, 2 * h))

    @property
    def is_hysteretic(self) -> bool:
        return bool(self.loss_factor) or self.loss is not None

    @property
    def is_viscous(self) -> bool:
        """Whether the damping matrix is all of its damping."""
        return not (self.damping_ratio or self.is_hysteretic)

    @property
    def hysteresis(self) -> Matrix:
        """The whole imaginary part of the stiffness."""
        proportional = self.loss_factor * self.stiffness
        return proportional if self.loss is None else self.loss + proportional

    @property
    def complex_stiffness(self) -> Matrix:
        """The stiffness at positive frequencies, which is real if there is no hysteresis."""
        return self.stiffness + 1j * self.hysteresis if self.is_hysteretic else self.stiffness

    @property
    def viscous(self) -> "Structure":
        """The structure without any damping that is not in its damping matrix."""
        return self._replace(damping_ratio=0.0, loss_factor=0.0, loss=None)

    def mapped(self, change: Callable[[Matrix], Matrix]) -> "Structure":
        """Return the structure with `change` applied to each of its matrices."""
        matrices = {name: X for name, X in self._asdict().items() if sp.issparse(X)}
        return self._replace(**{name: frozen(change(X)) for name, X in matrices.items()})

    def with_new_rayleigh_damping(self) -> "Structure":
        """Form a Rayleigh damping again, after the mass or the stiffness has changed."""
        if self.rayleigh is None:
            return self
        return self._replace(
            damping=self.rayleigh[0] * self.mass + self.rayleigh[1] * self.stiffness
        )

    def at(self, omega: float) -> "Structure":
        """Replace hysteretic damping by the equivalent viscous damping at this frequency."""
        if not omega:
            return self.viscous
        return self.viscous._replace(damping=self.damping + self.hysteresis / omega, rayleigh=None)

    def require_viscous(self) -> None:
        if not self.is_viscous:
            raise InputError(NEEDS_A_BAND if self.is_hysteretic else _NO_SPARSE_FORM)

    @property
    def A(self) -> Matrix:
        """The matrix A of the standard form."""
        self.require_viscous()
        identity = sp.eye_array(self.mass.shape[0])
        return sp.block_array([[None, identity], [-self.stiffness, -self.damping]])

    @property
    def E(self) -> Matrix:
        return sp.block_diag([sp.eye_array(self.mass.shape[0]), self.mass])


def check_signs(stiffness: Matrix, damping: Matrix | None, mass: Matrix) -> None:
    """Warn of a matrix whose diagonal has the opposite sign to the mass's in most rows."""
    # A code marks a Dirichlet row by a 1, whatever its convention.
    signs = np.sign(mass.diagonal()) * (stiffness.diagonal() != 1)
    for name, X in ("stiffness", stiffness), ("damping", damping):
        if X is not None and 2 * np.sum(X.diagonal() * signs < 0) > np.count_nonzero(signs):
            warn(
                f"The {name} has the opposite sign to the mass, so the structure is unstable. "
                f"Some codes, such as SOFA, export the derivative of the force, which is minus the "
                f"{name} in mass q'' + damping q' + stiffness q = B u. If so, change its sign.",
                UserWarning,
            )


def kinematic_rows(A: Matrix, E: Matrix, B: Array) -> Iterator[tuple[slice, Layout]]:
    """Yield each half of the rows that relates q' to v alone, with no input, and its layout."""
    n = len(B)
    halves, probe = (slice(0, n // 2), slice(n // 2, n)), np.random.default_rng(0).random(n)
    for (rows, forces), (q, v) in product(permutations(halves), repeat=2):
        x = probe.copy()
        x[v] = 0
        if not (B[rows].any() or (A @ x)[rows].any() or (E @ (probe - x))[rows].any()):
            yield rows, Layout((q, v), forces)
