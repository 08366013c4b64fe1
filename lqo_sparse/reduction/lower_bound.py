"""A lower bound on the error of every reduced model of an order.

For 0 ≤ a ≤ 1, the weights t^(a−1) / Γ(a) and t^(−a) / Γ(1−a) convolve to 1. The H2 norm is
therefore the Hilbert-Schmidt norm of the Hankel operator with these weights on its two times. A
model of order r gives that operator the rank r, and so by the theorem of Eckart and Young

    ‖S − Sr‖² ≥ Σ_{i>r} λ_i(P_a Q_a).

In the eigenvectors of A, with d_ij = −(λ_i + conj λ_j), P_a is B Bᴴ divided entry by entry by d^a,
and Q_a is CᴴC + Σ M P M divided by the conjugate of d^(1−a).

At a = 1 these are the squared singular values of [C L; Lᵀ M L], for any factor L of the Gramian.
That case needs no time axis, so it holds on a band too.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpstrf

from ..dense.schur import compressed
from ..dense.state_space import StateSpace
from ..model.arrays import EPS, Array, Matrix, inverse, norm
from .samples import side_by_side

_EXPONENTS = 0.35, 0.5, 0.65  # The first values of a. The bound is a smooth function of it.
# At most this many further values are tried, each only if it promises this relative gain.
_REFINEMENTS, _GAIN = 3, 3e-4
_RANGE = 0.02, 0.98  # They stay in this range. Its ends are as good as 0 and 1.
# Each estimate of a rounding error is multiplied by this. A higher value loosens tiny bounds.
_CAUTION = 30.0


def output_rank_tails(C: Array, M: Array) -> Array:
    """Return the bound for a = 1 by order, given the outputs of states whose Gramian is I."""
    outputs = np.hstack([C.T, side_by_side(M)])
    return _tails(np.linalg.svd(outputs, compute_uv=False) ** 2 / norm(outputs) ** 2, EPS**2)


def hankel_tails(model: StateSpace, order: int) -> Array:
    """Return a bound on the relative error by order, for an input-normal model.

    The exponent a is optimised for this `order`.
    """
    best, plain = np.zeros(model.order + 1), output_rank_tails(model.C, model.M)
    best[: len(plain)] = plain
    tried: dict[float, float] = {}
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # A may be defective.
        modes = _Modes.of(model)
        pending = list(_EXPONENTS)
        while pending and len(tried) < len(_EXPONENTS) + _REFINEMENTS:
            tails = modes.tails(a := pending.pop())
            best[: len(tails)] = np.fmax(best[: len(tails)], tails)
            tried[a] = float(np.nan_to_num(tails[order])) if order < len(tails) else 0.0
            pending = pending or _next_exponent(tried)
    return best


class _Modes(NamedTuple):
    """A model of norm 1 in its eigenvectors."""

    inputs: Array  #: B Bᴴ
    outputs: Array  #: CᴴC + Σ M P M, divided by the conjugate of d
    logs: Array  #: log d
    real: Matrix  #: The unitary map to real coordinates, which joins each conjugate pair.
    #: The rounding errors of the squared norm, and of the model itself in these coordinates.
    noise: float
    backward_error: float

    @classmethod
    def of(cls, model: StateSpace) -> "_Modes":
        poles, V = np.linalg.eig(model.A)
        first, join = np.flatnonzero(poles.imag > 0), np.sqrt(0.5)
        real = sp.lil_array(sp.eye_array(len(poles), dtype=complex))
        real[first, first] = real[first, first + 1] = join
        real[first + 1, first], real[first + 1, first + 1] = 1j * join, -1j * join
        rows = compressed(np.hstack([model.C.T, side_by_side(model.M)])).T / model.output_norm
        seen = rows @ V
        B, d = np.linalg.solve(V, model.B), -(poles[:, None] + poles.conj()).astype(complex)
        inputs, outputs = B @ B.conj().T, seen.conj().T @ seen / d.conj()
        noise = EPS * np.vdot(abs(inputs), abs(outputs))
        # The ordinary Gramian is I, which shows how many digits the eigenvectors have cost.
        lost = norm(seen @ (inputs / d) @ seen.conj().T - rows @ rows.T)
        return cls(inputs, outputs, np.log(d), real.tocsr(), noise, lost)

    def tails(self, a: float) -> Array:
        powers = np.exp(a * self.logs)
        both = self.inputs / powers, self.outputs * powers.conj()
        P, Q = ((self.real @ (self.real @ X).conj().T).real for X in both)
        root, pivots, rank, _ = dpstrf(P, tol=0, lower=True)
        L = np.tril(root)[inverse(pivots - 1), :rank]
        values = np.linalg.eigvalsh(L.T @ Q @ L)[::-1]
        tails = _tails(values, _CAUTION * max(self.noise, -values.min(initial=0)))
        return tails - _CAUTION * max(self.backward_error, abs(values.sum() - 1))


def _next_exponent(tried: dict[float, float]) -> list[float]:
    """Return the vertex of the parabola through the best three values, if it promises a gain."""
    three = sorted(tried, key=tried.__getitem__)[-3:]
    parabola = np.polyfit(three, [tried[a] for a in three], 2)
    vertex = -parabola[1] / (2 * parabola[0]) if parabola[0] < 0 else np.round(three[-1])
    a = float(np.clip(vertex, *_RANGE))
    return (
        [a] if np.polyval(parabola, a) > (1 + _GAIN) * tried[three[-1]] and a not in tried else []
    )


def _tails(values: Array, rounding: float) -> Array:
    """Return the roots of the sums of the values from each place on, less their rounding error."""
    return np.sqrt(np.maximum(np.cumsum(values[::-1])[::-1] - rounding, 0))
