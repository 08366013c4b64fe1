"""Block Arnoldi on S from x(0) and G, and the Galerkin projection of the equation.

The Arnoldi relation S V = V H + W R gives the small model

    γ H z' = (H − I) z + g u,      x ≈ V z,

whose residual in the full equation is W R (γ z' − z).
"""

from collections.abc import Iterator

import numpy as np

from ...dense.gram_schmidt import OrthonormalBasis
from ...model.arrays import Array
from .exact import ModalResponse, exact_steps
from .shift_invert import Equation

_BATCH = 32  # So many states are formed at once. More read the basis less often, and take memory.
_ENTRIES = 100_000  # Modes are tested in groups with so many entries. More take more memory.


def space_bytes(n: int, steps: int, width: int, limit: int) -> int:
    """Estimate the memory of a space with blocks of this width and up to `limit` columns."""
    vectors = limit + _BATCH + 10 * (width + 1)  # the basis, a batch of states, and work space
    per_step = 6 * limit + 300 * (width + 1)  # the projected solutions, and the test poles' modes
    return 8 * (n * vectors + (steps + 100) * per_step + 50 * limit**2)


class KrylovSpace:
    """The matrices of the Arnoldi relation, with at most `limit` columns in V and W together."""

    def __init__(self, equation: Equation, limit: int) -> None:
        self.equation, self.limit = equation, limit
        self.order = 0  #: the columns of V
        self.columns = 0  #: the columns of V and W
        self._basis = np.empty((len(equation.start), limit), order="F")
        self._H = np.zeros((limit, limit))  # R is below it.
        self._last_block = 0  # This is the first column of V's last block.
        self.start = self._append(equation.start)  #: Its columns are z(0) and g.

    @property
    def width(self) -> int:
        """The columns of W. If there are none, V is an invariant subspace."""
        return self.columns - self.order

    @property
    def can_grow(self) -> bool:
        return 0 < self.width <= self.limit - self.columns

    @property
    def H(self) -> Array:
        return self._H[: self.order, : self.order]

    def grow(self) -> None:
        """Take one Arnoldi step."""
        block = slice(self.order, self.columns)
        self._H[:, block] = self._append(self.equation.S(self._basis[:, block]))
        self.order, self._last_block = block.stop, block.start

    def solution(self, order: int, count: int) -> Array:
        """Return z after each of the first `count` steps, as rows, with that many columns of V."""
        gamma, inverse = self.equation.gamma, np.linalg.inv(self._H[:order, :order])
        A, B = (np.eye(order) - inverse) / gamma, inverse @ self.start[:order, 1:] / gamma
        return np.array(
            [*exact_steps(A, B, self.start[:order, 0], self.equation.steps.first(count))]
        )

    def states(self, Z: Array) -> Iterator[Array]:
        """Yield the model's state for each row z."""
        weights = self.equation.weights
        V = self._basis[: len(weights), : Z.shape[1]]
        for i in range(0, len(Z), _BATCH):
            yield from (x / weights for x in Z[i : i + _BATCH] @ V.T)

    def modal_errors(self, Z: Array, modes: ModalResponse) -> Array:
        """Bound the error after each step that a mode of the model would have at these poles.

        That error is the mode's response to the residual. With θ = 1 / (1 − γλ) and
        q = R (H − θ)⁻¹, it is q z − ψ, where ψ' = λψ + q g u / (γθ) and ψ(0) = q z(0).
        """
        (count, k), gamma = Z.shape, self.equation.gamma
        H, R, errors = self._H[:k, :k], self._H[k : self.columns, :k], np.zeros(count)
        R = R[R.any(axis=1)]
        group = max(_ENTRIES // max(k**2, count * len(R), 1), 1)
        for i in range(0, len(modes.poles), group) if R.size else ():
            poles, free, forced = (part[i : i + group] for part in modes)
            theta = 1 / (1 - gamma * poles[:, None, None])
            q = np.linalg.solve(H.T - theta * np.eye(k), R.T[None])
            responses = np.dstack([free[:, :count], forced[:, :count] / (gamma * theta)])
            differences = Z @ q.real + 1j * (Z @ q.imag) - responses @ (self.start[:k].T @ q)
            errors = np.maximum(errors, np.linalg.norm(differences, axis=2).max(axis=0))
        return errors

    def _append(self, X: Array) -> Array:
        """Extend the basis by what is new in X, and return the coordinates of X in it."""
        old = self.columns
        basis = OrthonormalBasis(self._basis[:, :old], recent=self._last_block)
        Q, C, R = basis.orthonormalise(X, self.equation.purify)
        self.columns += len(R)
        self._basis[:, old : self.columns] = Q
        return np.vstack([C, R, np.zeros((self.limit - self.columns, X.shape[1]))])
