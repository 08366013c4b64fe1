"""Low-rank ADI, the fallback for models on which a Galerkin projection fails.

It needs a factorisation for each shift. In return it needs no inner product in which the model
loses energy, and it never mixes states, so those that are tiny keep their digits. Each shift fixes
an all-pass section (a, b) of the small model, and adds the columns Y with

    A Y + E Y aᵀ + W bᵀ = 0,      W ← W − E Y b,

where the residual factor W starts as B. The shifts are Ritz values on the latest columns. See
Benner, Kürschner and Saak, Electron. Trans. Numer. Anal. 43, 2014.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg as la

from ..accuracy.messages import stopped_short
from ..accuracy.rounding import causes_in
from ..accuracy.small_outputs import outputs_cancel
from ..dense.schur import all_pass_section
from ..dense.state_space import StateSpace
from ..equations.sylvester import solve_block
from ..errors import ConvergenceError
from ..model.arrays import EPS, Array, Matrix, norm, times
from ..norms.h2 import ROUNDING, H2Gramian, in_h2
from ..norms.input_normal import InputNormal
from ..prepare.call import Call
from ..projection.galerkin import Projection
from ..projection.operator import Operator
from ..solvers.pool import FactorPool
from .limits import reserve_basis
from .residual import Residual
from .stability_checks import RitzValueCheck
from .surrogate import KrylovSurrogate

# After _PATIENCE columns, plus _PER_INPUT for each input, mirrored poles should no longer dominate
# the projection. Waiting longer wastes columns if ADI has to start afresh.
_PATIENCE, _PER_INPUT = 150, 20
# A structure in first-order form waits for at least this many, as ADI is very slow on resonances.
_PATIENCE_FOR_STRUCTURE = 800
_DOMINANT = 0.3  # Mirrored poles dominate if their share of the norm exceeds this value.
# That share varies with rounding. So they also dominate if they are this fraction of all poles, and
# the projection has no correct digit yet. A lower value gives up more projections that would work.
_MANY = 0.15
# A structure's surrogate that stops with a larger error is refused, and else gets a warning.
_USELESS = 0.1

# An ADI iteration takes at least _LEAST_SHIFTS shifts, or enough complex ones to grow the basis by
# the fraction _GROWTH. Its gain is the estimate of all the remaining error, so it must not be too
# short.
_LEAST_SHIFTS, _GROWTH = 6, 0.2
# The next shifts are Ritz values on this many of the latest columns. More columns find sharper
# resonances, and cost more.
_RECENT = 40
# A shift is made real if its imaginary part is below this fraction of its size. A real factor is
# cheaper, but matches the pole less well.
_REAL = 0.05
# ADI has diverged once ‖W‖ / ‖B‖ reaches this value. No model that double precision can represent
# amplifies its input more.
_DIVERGED = 1e40


def projection_has_failed(surrogate: KrylovSurrogate) -> bool:
    """Whether ADI must take over. It raises for a structure on which ADI would do no better."""
    gramian, operator, error = (
        in_h2(surrogate.gramian),
        surrogate.operator,
        surrogate.error_estimate,
    )
    if outputs_cancel(gramian):
        return True
    columns, stuck = surrogate.projection.columns, surrogate.is_final and error > ROUNDING
    if operator.degree > 1:
        if stuck and error > _USELESS:
            raise ConvergenceError(stopped_short(error, causes_in(gramian)))
        return False
    mirrored = gramian.shares[gramian.unbounded]
    dominate = norm(mirrored) > _DOMINANT or (len(mirrored) > _MANY * columns and error >= 1)
    late = columns > _PATIENCE + _PER_INPUT * operator.B.shape[1]
    if operator.problem.free._structure:
        late = late and columns > _PATIENCE_FOR_STRUCTURE
    return stuck or (late and dominate)


def adi_surrogates(call: Call, surrogate: KrylovSurrogate) -> Iterator[KrylovSurrogate]:
    """Yield ever more accurate surrogates by ADI.

    The iteration continues from `surrogate` if ADI built that, and otherwise starts afresh.
    """
    pool, operator, ritz_values = call.pool, surrogate.operator, RitzValueCheck(call)
    responds, values = bool(surrogate.gramian.size), np.array([np.inf])
    if operator.degree > 1:
        weights = operator.adjoint_weights
        weights = None if weights is None else np.tile(weights, operator.degree)
        operator = replace(Operator.of(operator.problem, first_order=True), adjoint_weights=weights)
    if surrogate.adi_residual is None:
        projection, W = Projection.empty(operator), operator.B
        A, B = np.zeros((0, 0)), operator.B[:0]
    else:
        projection, W = surrogate.projection, surrogate.adi_residual
        A, B, _, _ = surrogate.gramian.model
    E, inputs = operator.P[1], B.shape[1]
    while not projection.columns or not surrogate.is_final:
        count = max(_LEAST_SHIFTS, round(_GROWTH * len(A) / inputs / 2))
        reserve_basis(pool, operator, len(A), 2 * inputs * count)
        earlier, (values, shares) = values, _ritz_values(projection, W)
        ritz_values.require_stable(values, earlier)
        shifts, columns = _shifts(values, shares, count), []
        pool.announce([-shift for shift in shifts])
        for shift in shifts:
            a, b = (np.kron(np.eye(inputs), part) for part in all_pass_section(shift))
            columns.append(Y := _solved(pool, E, shift, W))
            W = W - times(E, Y @ b)
            A, B = np.block([[a, -b @ B.T], [np.zeros((len(A), len(a))), A]]), np.vstack([b, B])
        # The newest states come first, which keeps A upper triangular.
        block, basis = np.asfortranarray(np.hstack(columns[::-1])[:, ::-1]), projection.basis
        projection = projection.extended(basis._replace(blocks=(*basis.blocks, block)))
        surrogate = _with_error_estimate(projection, A, B, W, surrogate)
        if surrogate.gramian.size or not responds or surrogate.is_final:
            # Nothing is yielded while the response has yet to reach a distant sensor.
            yield surrogate


def _ritz_values(projection: Projection, W: Array) -> tuple[Array, Array]:
    """Return the finite Ritz values on the latest columns, and the size of W along each mode."""
    operator = projection.operator
    worst = max(operator.residual_norms, key=partial(_relative_residual, operator, W))
    factors = np.reshape(worst, (-1, 1))
    weights = operator.weights[:, None] * factors
    recent = [block[:, -_RECENT:] for block in projection.basis.blocks[-2:]]
    X = (
        np.hstack([*recent, W / operator.scales.mass[:, None]])[:, -_RECENT - W.shape[1] :]
        * weights
    )
    V = la.orth(X / np.maximum(abs(X).max(axis=0), np.finfo(float).tiny)) / weights
    images = times(operator.P[0], V), times(operator.P[1], V), W
    K, E, B = ((factors**2 * V).T @ (operator.test @ Y) for Y in images)
    values, vectors = la.eig(-K, E)
    shares = np.linalg.norm(np.linalg.lstsq(E @ vectors, B, rcond=None)[0], axis=1)
    usable = (abs(values) < operator.shift_limit) & (values != 0)
    if not usable.any():
        return np.array([-operator.scales.fastest + 0j]), np.ones(1)
    return values[usable], shares[usable]


def _shifts(values: Array, shares: Array, count: int) -> list[complex]:
    """Choose up to `count` shifts greedily, as mirror images of the Ritz values.

    Each is for the mode that has the largest residual after the shifts before it.
    """
    poles = -np.maximum(abs(values.real), np.sqrt(EPS) * abs(values)) + 1j * abs(values.imag)
    shifts: list[complex] = []
    while len(shifts) < count and (shares.any() or not shifts):
        pole = complex(poles[shares.argmax()])
        shares = shares * abs((poles - pole) / (poles + pole.conjugate()))
        shifts.append(-pole if pole.imag > _REAL * abs(pole) else abs(pole))
    return shifts


def _solved(pool: FactorPool, E: Matrix, shift: complex, W: Array) -> Array:
    """Solve for the columns Y of one all-pass section, grouped by input."""
    a, b = all_pass_section(shift)
    Y = solve_block(pool, E, a.T, -shift, np.kron(b.T, W))
    return Y.reshape(len(W), len(a), -1).swapaxes(1, 2).reshape(len(W), -1)


def _with_error_estimate(
    projection: Projection, A: Array, B: Array, W: Array, previous: KrylovSurrogate
) -> KrylovSurrogate:
    """Return the ADI surrogate, with an error estimate from its residual and its latest gain.

    Each section adds a part that is orthogonal to the rest, so its gain is known exactly.
    """
    operator, new = projection.operator, projection.basis.blocks[-1].shape[1]
    if not _relative_residual(operator, W, 1.0) < _DIVERGED:
        raise ConvergenceError(
            "The response grows without bound as far as double precision can tell. The model is "
            "unstable, or amplifies its input too much to be told from one that is."
        )
    parts = (np.eye(len(A))[::-1],)
    model = StateSpace(A, B, *projection.outputs(parts))
    realisation = InputNormal(model, parts, np.linalg.eigvals(A).astype(complex))
    gramian = H2Gramian(projection, previous.rate, realisation, is_galerkin=False)
    gain = np.hypot(norm(model.C[:, :new]), np.sqrt(2) * norm(model.M[:, :new]))
    left = max(_relative_residual(operator, W, factors) for factors in operator.residual_norms)
    estimate = min(max(gain / (gramian.size or 1), left), 1) if left else 0.0
    continued, residual = previous.adi_residual is not None, Residual.of(gramian, gramian.equation)
    return KrylovSurrogate(
        gramian,
        previous.rate,
        residual,
        unsolved=np.minimum(residual.relative, 1),
        errors=np.zeros(len(A)),
        error_estimate=estimate,
        remaining=float(estimate > EPS),
        previous=previous.gramian.model if continued else None,
        history=(*previous.history * continued, (len(A), estimate)),
        adi_residual=W,
    )


def _relative_residual(operator: Operator, W: Array, factors: Array | float) -> float:
    """‖W‖ / ‖B‖, with these factors on the weights."""
    weights = (operator.row_weights * factors)[:, None]
    return norm(W * weights) / norm(operator.B * weights)
