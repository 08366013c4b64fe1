"""The frequency response of a small model, x = (iωE − A)⁻¹B, and its outputs on a band.

One Schur decomposition reduces the work at each frequency to a triangular solve, as the Hessenberg
form does in Laub, Efficient multivariable frequency response computations, IEEE Trans. Automat.
Control 26, 1981. A structure in modal coordinates needs only divisions.

A call of LAPACK for each frequency would cost O(n³), or O(n²) in matrix-vector work. The back
substitution here takes all frequencies at once, in matrix products.
"""

from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg as la

from ..model.arrays import EPS, Array
from ..model.band import Band
from .quadrature import FINE, Nodes, gauss, panels_for
from .schur import compressed
from .state_space import StateSpace

# Back substitution goes row by row in blocks of this size. Larger blocks leave less of the work to
# matrix products.
_LEAF = 16
# Within this factor of σ, the Schur form loses too few digits to need iterative refinement. A
# smaller factor costs a second solve at more frequencies.
_NEAR = 100.0
# The entries of the states that are held at once while a Gramian factor is accumulated. More take
# memory, and fewer take more QR factorisations.
_AT_ONCE = 2**21


class Resolvent(Protocol):
    """A small model whose states can be evaluated at quadrature nodes."""

    @property
    def poles(self) -> Array: ...

    def at(self, nodes: Nodes) -> Array:
        """Return the states, with one complex column for each node."""


class Triangular(NamedTuple):
    """A resolvent that uses the Schur form U T Uᴴ of the shift-and-invert matrix (A − σE)⁻¹E.

    In that form the poles near σ keep their relative accuracy. A complex A stands for its conjugate
    at negative frequencies, and for its real part at zero.
    """

    A: Array
    E: Array
    B: Array
    sigma: float
    T: Array
    U: Array
    W: Array  #: Uᴴ (σE − A)⁻¹

    @classmethod
    def of(cls, A: Array, E: Array, B: Array, sigma: float) -> "Triangular":
        inverse = np.linalg.inv(sigma * E - A)
        T, U = la.schur(-inverse @ E)
        T, U = (T, U) if np.iscomplexobj(A) else la.rsf2csf(T, U)
        return cls(A, E, B, sigma, T, U, U.conj().T @ inverse)

    @property
    def poles(self) -> Array:
        values = self.T.diagonal()
        least = EPS * abs(values).max()
        return self.sigma + 1 / np.where(abs(values) > least, values, -least)

    def at(self, nodes: Nodes) -> Array:
        s = 1j * nodes.omega
        X = self._shifted_solve(s, nodes.input_columns(self.W @ self.B))
        far = (nodes.omega > _NEAR * self.sigma) | (nodes.omega < self.sigma / _NEAR)
        b, x = nodes.input_columns(self.B)[:, far], X[:, far]
        X[:, far] += self._shifted_solve(s[far], self.W @ (b + self.A @ x - self.E @ x * s[far]))
        if np.iscomplexobj(self.A) and not s.all():
            X[:, s == 0] = np.linalg.solve(-self.A.real, nodes.input_columns(self.B)[:, s == 0])
        return X

    def _shifted_solve(self, s: Array, Y: Array) -> Array:
        """Return U (I − (s − σ) T)⁻¹ Y, where each column has its own s."""
        T, z, Y = self.T, s - self.sigma, np.array(Y, complex, order="C")

        def back_substitute(start: int, stop: int) -> None:
            if stop - start > _LEAF:
                back_substitute(middle := (start + stop) // 2, stop)
                Y[start:middle] += T[start:middle, middle:stop] @ Y[middle:stop] * z
                return back_substitute(start, middle)
            for i in range(stop - 1, start - 1, -1):
                Y[i] = (Y[i] + T[i, i + 1 : stop] @ Y[i + 1 : stop] * z) / _nonzero(1 - z * T[i, i])

        back_substitute(0, len(T))
        return self.U @ Y


class Modes(NamedTuple):
    """The resolvent of mass q'' + damping q' + stiffness q = B u, with diagonal matrices.

    Its state is x = (q, √mass q').
    """

    stiffness: Array  #: It may be complex, with the same meaning as A in `Triangular`.
    damping: Array
    mass: Array
    B: Array

    @property
    def poles(self) -> Array:
        root = np.sqrt(self.damping**2 - 4 * self.mass * self.stiffness + 0j)
        large = -(self.damping + root) / 2  # With the other sign, the sum would cancel.
        return np.concatenate([large / self.mass, self.stiffness / _nonzero(large)])

    def at(self, nodes: Nodes) -> Array:
        K, D, mass, s = *(x[:, None] for x in self[:3]), 1j * nodes.omega
        q = nodes.input_columns(self.B) / _nonzero(np.where(s, K, K.real) + s * (D + s * mass))
        return np.vstack([q, np.sqrt(mass) * s * q])


class Inputs(NamedTuple):
    """A resolvent whose states are the inputs themselves, which represents a feedthrough term."""

    number: int
    poles: Array = np.zeros(0)

    def at(self, nodes: Nodes) -> Array:
        return nodes.input_columns(np.eye(self.number))


class Beside(NamedTuple):
    """The stacked states of two models with the same inputs."""

    first: Resolvent
    second: Resolvent

    @property
    def poles(self) -> Array:
        return np.append(self.first.poles, self.second.poles)

    def at(self, nodes: Nodes) -> Array:
        return np.vstack([self.first.at(nodes), self.second.at(nodes)])


class Response(NamedTuple):
    """A resolvent with the outputs y = C z + zᵀ M z, where z = seen · x."""

    resolvent: Resolvent
    seen: Array
    C: Array
    M: Array

    @classmethod
    def of(cls, model: StateSpace) -> "Response":
        """Prepare a model whose rows are about as large as its poles, as a balanced one's are."""
        rates, identity = np.linalg.norm(model.A, axis=1), np.eye(model.order)
        sigma = float(np.sqrt(rates[rates > 0].min() * rates.max()))
        return cls(Triangular.of(model.A, identity, model.B, sigma), identity, model.C, model.M)

    @property
    def poles(self) -> Array:
        return self.resolvent.poles

    def factor(self, nodes: Nodes) -> Array:
        """Return a factor L of the Gramian L Lᵀ of z."""
        return self.seen @ split(self.resolvent.at(nodes))

    def outputs(self, L: Array) -> tuple[Array, Array]:
        return self.C @ L, L.T @ self.M @ L

    def plus(self, D: Array) -> "Response":
        """Return the response with the feedthrough term D u added to y."""
        m = D.shape[1]
        seen, M = la.block_diag(self.seen, np.eye(m)), np.pad(self.M, ((0, 0), (0, m), (0, m)))
        return Response(Beside(self.resolvent, Inputs(m)), seen, np.hstack([self.C, D]), M)


def split(X: Array) -> Array:
    """Write each complex column as two real ones: its real and its imaginary part."""
    return np.ascontiguousarray(X, complex).view(float)


def joint_factors(band: Band, inputs: int, *models: Response) -> list[Array]:
    """Return a Gramian factor for each model, all on the same nodes.

    The factors are compressed together, so their products also give the cross Gramians.
    """
    poles = np.concatenate([model.poles for model in models])
    nodes, rows = gauss(band, panels_for(band, poles), FINE, inputs), [len(S.seen) for S in models]
    L, step = np.zeros((sum(rows), 0)), max(_AT_ONCE // len(poles), len(poles))
    for start in range(0, len(nodes.omega), step):
        batch = Nodes(*(x[start : start + step] for x in nodes))
        L = compressed(np.hstack([L, np.vstack([model.factor(batch) for model in models])]))
    return np.split(L, np.cumsum(rows)[:-1])


def _nonzero(x: Array) -> Array:
    """Replace zeros by a tiny number, so that the response at a pole is huge but defined."""
    return np.where(x, x, EPS**4)
