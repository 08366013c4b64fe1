"""Low-rank ADI, for the models on which a projection fails.

It needs a factorisation for each shift. In return it needs no inner product in which the model
loses energy, and it never mixes states, so those that are tiny keep their digits. Each section
(a, b) of the small model is fixed by its shift, and adds the columns Y with

    A Y + E Y aᵀ + W bᵀ = 0,      W ← W − E Y b,

where W starts as B and is what the sections so far have left of it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ..dense.triangular import section
from ..equations.sylvester import solve_block
from ..errors import ConvergenceError
from ..model.arrays import EPS, Array, Matrix, norm, times
from ..model.problem import SmallModel
from ..solvers.pool import FactorPool
from . import limits, stability
from .approximation import Approximation
from .basis import Basis
from .form import Form
from .realisation import Realisation, outputs
from .residual import Residual

_LEAST_SHIFTS, _GROWTH = 6, 0.2  # of a round, whose gain stands for all that is still to come
_RECENT = 40  # columns that suggest the next shifts: more find sharper resonances, and cost more
_REAL = 0.05  # a shift whose imaginary part is a smaller share is taken as real
_DIVERGED = 1e40  # no model that double precision can hold amplifies its input more


def adi_growth(current: Approximation, pool: FactorPool) -> Iterator[Approximation]:
    """Yield surrogates from ADI, which starts afresh unless it made `current` too."""
    form, cleared, values = current.basis.form, list[complex](), np.array([np.inf])
    responds = bool(current.norm)
    reach = pool.finite.shift if pool.finite and not form.problem.structure else np.inf
    if form.parts > 1:
        emphasis = None if form.emphasis is None else np.tile(form.emphasis, form.parts)
        form = replace(Form.of(form.problem, structure=None), emphasis=emphasis)
    if current.leftover is None:
        basis, W, A, B = Basis.empty(form), form.B, np.zeros((0, 0)), form.B[:0]
    else:
        basis, W, (A, B, *_) = current.basis, current.leftover, current.model
    while not basis.columns or current.remaining:
        inputs, count = B.shape[1], max(_LEAST_SHIFTS, round(_GROWTH * len(A) / B.shape[1] / 2))
        limits.reserve(pool, form, len(A), 2 * inputs * count)
        before, (values, weights) = values, _ritz_values(basis, W, reach)
        cleared += stability.follow_up(form.problem, pool, values, before, cleared)
        shifts, columns = _chosen(values, weights, count), []
        pool.announce([-shift for shift in shifts])
        for shift in shifts:
            a, b = (np.kron(np.eye(inputs), part) for part in section(shift))
            columns.append(Y := _solved(pool, form.P[1], shift, W))
            W = W - times(form.P[1], Y @ b)
            A, B = np.block([[a, -b @ B.T], [np.zeros((len(A), len(a))), A]]), np.vstack([b, B])
        # The newest states come first, which keeps A upper triangular.
        panel = np.asfortranarray(np.hstack(columns[::-1])[:, ::-1])
        basis = basis.extended(basis.span._replace(panels=(*basis.span.panels, panel)))
        current = _judged(basis, A, B, W, current)
        if current.norm or not responds or not current.remaining:  # a far sensor reads 0 at first
            yield current


def _ritz_values(basis: Basis, W: Array, reach: float) -> tuple[Array, Array]:
    """The poles within `reach` on the span of the latest columns, and how much of W each holds."""
    form = basis.form
    factors = np.reshape(max(form.norms, key=lambda factors: _left(form, W, factors)), (-1, 1))
    weights = form.weights[:, None] * factors
    recent = [panel[:, -_RECENT:] for panel in basis.span.panels[-2:]]
    X = np.hstack([*recent, W / form.scales.mass[:, None]])[:, -_RECENT - W.shape[1] :] * weights
    V = la.orth(X / np.maximum(abs(X).max(axis=0), np.finfo(float).tiny)) / weights
    K, E, B = (
        (factors**2 * V).T @ (form.test @ Y) for Y in (times(form.P[0], V), times(form.P[1], V), W)
    )
    values, vectors = la.eig(-K, E)
    shares = np.linalg.norm(np.linalg.lstsq(E @ vectors, B, rcond=None)[0], axis=1)
    usable = (abs(values) < reach) & (values != 0)
    if not usable.any():
        return np.array([-form.scales.fastest + 0j]), np.ones(1)
    return values[usable], shares[usable]


def _chosen(values: Array, weights: Array, count: int) -> list[complex]:
    """Mirror images of the poles, each time of the one that the shifts before leave most of."""
    poles = -np.maximum(abs(values.real), np.sqrt(EPS) * abs(values)) + 1j * abs(values.imag)
    shifts: list[complex] = []
    while len(shifts) < count and (weights.any() or not shifts):
        pole = complex(poles[weights.argmax()])
        weights = weights * abs((poles - pole) / (poles + pole.conjugate()))
        shifts.append(-pole if pole.imag > _REAL * abs(pole) else abs(pole))
    return shifts


def _solved(pool: FactorPool, E: Matrix, shift: complex, W: Array) -> Array:
    """The section's Y, with each input's columns side by side."""
    a, b = section(shift)
    Y = solve_block(pool, E, a.T, -shift, np.kron(b.T, W))
    return Y.reshape(len(W), len(a), -1).swapaxes(1, 2).reshape(len(W), -1)


def _judged(basis: Basis, A: Array, B: Array, W: Array, before: Approximation) -> Approximation:
    """Each section adds a part that is orthogonal to the rest, so the gain is plain to see."""
    form, new, parts = basis.form, basis.span.panels[-1].shape[1], (np.eye(len(A))[::-1],)
    model = SmallModel(A, B, *outputs(basis, parts))
    small = Realisation(model, parts, np.linalg.eigvals(A).astype(complex))
    gain = np.hypot(norm(model.C[:, :new]), np.sqrt(2) * norm(model.M[:, :new]))
    left = max(_left(form, W, factors) for factors in form.norms)
    if not _left(form, W, 1.0) < _DIVERGED:
        raise ConvergenceError(
            "The response grows without bound as far as double precision can tell. The model is "
            "unstable, or amplifies its input too much to be told from one that is."
        )
    tail = min(max(gain / (model.output_norm or 1), left), 1) if left else 0.0
    continued = before.leftover is not None
    residual = Residual.of(basis, small, np.ones(len(A)))
    return Approximation(
        basis, small, residual, before.slowest, np.zeros(len(A)), tail,
        remaining=float(tail > EPS), previous=before.model if continued else None,
        trail=(*before.trail * continued, (len(A), tail)), leftover=W,
    )  # fmt: skip


def _left(form: Form, W: Array, factors: Array | float) -> float:
    """The share of B that W is, with these factors on the weights."""
    weights = (form.row_weights * factors)[:, None]
    return norm(W * weights) / norm(form.B * weights)
