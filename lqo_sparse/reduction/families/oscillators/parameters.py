"""A reduced model's A and B as second-order oscillators in parallel.

The parameters are log ω, log ζ and B, so the model is stable for any of their values. Unlike poles
and residues, they stay smooth where two real poles meet and become a complex pair. This is the
parallel form of second-order sections (Oppenheim and Schafer, Discrete-Time Signal Processing).
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ....dense.quadrature import Nodes
from ....model.arrays import EPS, Array

# The rate that stands for a pole that has been rounded to zero. Its square does not underflow.
_SLOWEST = 1e-100


class Oscillators(NamedTuple):
    """Oscillators x' = ω ([[0, 1], [−1, −2ζ]] x + B u), whose two poles are real if ζ ≥ 1.

    At an odd order, the last is x' = ω (−x + B u) with one state.
    """

    omega: Array
    zeta: Array
    B: Array  #: oscillators × 2 × inputs
    odd: bool = False

    @classmethod
    def none(cls, inputs: int) -> "Oscillators":
        return cls(np.zeros(0), np.zeros(0), np.zeros((0, 2, inputs)))

    @classmethod
    def of_pole(cls, pole: complex, b: Array) -> "Oscillators":
        """Return the oscillator whose states span b / (s − pole) and its conjugate."""
        pole = pole or -_SLOWEST
        omega, zeta = abs(pole), abs(pole.real) / abs(pole)
        rows = [b.real, 0 * b.real] if not pole.imag else [b.real, (pole / omega * b).real]
        return cls(
            np.array([omega]), np.array([zeta]), np.array([rows]), not pole.imag
        ).normalised()

    @classmethod
    def of_matrices(cls, A: Array, B: Array, beside: "Oscillators | None" = None) -> "Oscillators":
        """Convert (A, B) to oscillators, mirroring any unstable poles, and add them to `beside`."""
        poles, vectors = np.linalg.eig(A)
        rows, found = np.linalg.solve(vectors, B), beside or cls.none(B.shape[1])
        for i in np.argsort(abs(poles), kind="stable"):
            if poles[i].imag >= 0:
                found = found.joined(cls.of_pole(complex(poles[i]), rows[i]))
        return found

    @property
    def order(self) -> int:
        return 2 * len(self.omega) - self.odd

    @property
    def poles(self) -> Array:
        large = -self.zeta - np.sqrt(self.zeta**2 - 1 + 0j)
        pairs = np.column_stack([large, 1 / large])
        pairs[len(pairs) - self.odd :] = -1
        return (self.omega[:, None] * pairs).ravel()[: self.order]

    @property
    def pole_slopes(self) -> Array:
        """The derivatives of log |pole| in log ω and log ζ, as oscillators × 2 × 2."""
        overdamped = self.zeta > 1
        overdamped[len(overdamped) - self.odd :] = False
        spread = overdamped * self.zeta / np.sqrt(np.maximum(self.zeta**2 - 1, EPS))
        return np.stack(np.broadcast_arrays(1.0, np.outer(spread, [1, -1])), axis=2)

    @property
    def matrices(self) -> tuple[Array, Array]:
        blocks = [np.array([[0, 1], [-1, -2 * zeta]]) for zeta in self.zeta]
        blocks[len(blocks) - self.odd :] = [-np.eye(2)] * self.odd
        scales, r = np.repeat(self.omega, 2)[:, None], self.order
        return (scales * la.block_diag(*blocks))[:r, :r], (
            scales * self.B.reshape(len(scales), -1)
        )[:r]

    def changes(self, logs: Array, dB: Array) -> tuple[Array, Array]:
        """Return the first-order changes of `matrices` for changes of log ω and log ζ, and of B."""
        (A, B), r = self.matrices, self.order
        rates, dampings = logs[:, 0].repeat(2)[:r, None], np.outer(logs[:, 1], [0, 1]).ravel()[:r]
        return rates * A + np.diag(dampings * A.diagonal()), rates * B + self._replace(
            B=dB
        ).matrices[1]

    def only(self, which: Array) -> "Oscillators":
        """Return the oscillators that a mask selects."""
        return Oscillators(
            self.omega[which], self.zeta[which], self.B[which], bool(self.odd and which[-1])
        )

    def joined(self, other: "Oscillators") -> "Oscillators":
        """Append one more oscillator.

        Two first-order sections merge into one oscillator, so that their poles can later meet and
        become a complex pair.
        """
        if self.odd and other.odd:
            rest = self.only(np.arange(len(self.omega)) < len(self.omega) - 1)
            rates = np.append(self.omega[-1], other.omega)
            omega, b = np.sqrt(rates.prod()), np.array([self.B[-1, 0], other.B[0, 0]])
            b *= np.sqrt(rates / omega)[:, None] * [[1], [1 if b[0] @ b[1] <= 0 else -1]]
            rows = np.array([[b.sum(axis=0), -rates / omega @ b]])
            both = Oscillators(np.array([omega]), np.array([rates.sum() / (2 * omega)]), rows)
            return rest.joined(both.normalised())
        first, last = (other, self) if self.odd else (self, other)
        omega, zeta, B = map(np.concatenate, zip(first[:3], last[:3], strict=True))
        return Oscillators(omega, zeta, B, last.odd)

    def normalised(self) -> "Oscillators":
        """Scale each oscillator's B to length 1.

        With a single input, B does not affect the span of the states. It is then fixed at a value
        that keeps the two states independent.
        """
        B = self.B if self.B.shape[2] > 1 else np.tile([[0.0], [1.0]], (len(self.B), 1, 1))
        if self.odd and self.B.shape[2] == 1:
            B[-1] = [[1], [0]]
        sizes = np.linalg.norm(B, axis=(1, 2), keepdims=True)
        return self._replace(B=B / np.where(sizes, sizes, 1))

    def resolvents(self, omega: Array) -> tuple[Array, Array]:
        """t = iω / ω_j, and R = (t − A_j / ω_j)⁻¹ as oscillators × 2 × 2 × frequencies."""
        t, twice = 1j * omega / self.omega[:, None], 2 * self.zeta[:, None]
        R = np.empty((len(t), 2, 2, len(omega)), complex)
        R[:, 0, 1] = inverse = 1 / (t * (t + twice) + 1)
        R[:, 0, 0], R[:, 1, 0], R[:, 1, 1] = (t + twice) * inverse, -inverse, t * inverse
        if self.odd:
            R[-1] = 0
            R[-1, 0, 0] = 1 / (t[-1] + 1)
        return t, R

    def at(self, nodes: Nodes) -> Array:
        """Return the states at the nodes, in the form that a `Resolvent` gives them."""
        x = applied(self.resolvents(nodes.omega)[1], self.B[:, :, nodes.inputs] * nodes.amplitudes)
        return x.reshape(-1, len(nodes.omega))[: self.order]


def applied(R: Array, x: Array) -> Array:
    """R x, for each oscillator and node."""
    return R[:, :, 0] * x[:, None, 0] + R[:, :, 1] * x[:, None, 1]
