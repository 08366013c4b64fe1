"""The error on a band as a function of the oscillators alone, by variable projection.

With the large model's states at the nodes as the rows of L, and the oscillators' as those of Φ, the
best outputs are C V and VᵀMV for V = L Φ⁺. If Π projects on the rows of Φ, what is left is

    ‖C L (I − Π)‖² + Σ ‖LᵀML − Π LᵀML Π‖².

See Golub and Pereyra, SIAM J. Numer. Anal. 10, 1973. The Jacobian is Kaufman's (BIT 15, 1975).

States that are nearly linearly dependent can fit anything through large outputs that cancel, even a
response that no stable model has. So the outputs are regularised, as in ridge regression: each
state gets a tiny column of its own in Φ, where L is zero.

To match a steady state, the outputs are then corrected as in `dense/steady_state.py`. What the fit
misses at rest becomes a further part of the residual, and the Jacobian gets columns for it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ....dense.quadrature import Nodes, resolves
from ....dense.resolvent import Response, split
from ....dense.state_space import StateSpace
from ....dense.steady_state import ConstrainedOutputs, SteadyState
from ....krylov.surrogate import KrylovSurrogate
from ....model.arrays import EPS, Array, norm
from ...candidate import EXACT
from ...samples import Samples, side_by_side
from .parameters import Oscillators, applied

# The size of a state's ridge column relative to the state, per unit of relative error. Outputs that
# cancel by a factor of 1e3 then add 0.01 % to the squared error. A larger value biases the fit
# more.
_PENALTY = 1e-5
# Cancellation enters quadratic outputs twice. While the outputs' rounding error exceeds the first
# fraction of the squared error, the penalty is raised tenfold, provided that this raises the
# squared error by less than the second fraction.
_TOO_MUCH_ROUNDING, _AFFORDABLE = 1e-5, 0.1
# The rounding error that is assumed for a model's outputs, relative to the size of the entries of
# its C and M.
_CANCELLING = 4 * EPS
# The size that is assigned to a state that no input reaches, to avoid a division by zero.
_TINY = 1e-100

# This is added to each parameter's scale in the Levenberg-Marquardt damping, so that a parameter
# with no effect does not move. A larger value shortens the steps.
_ALWAYS_DAMPED = 0.05
# This fraction of the Hessian's diagonal is added to it, to cover its rounding error.
_ROUNDING = 1e-14
# ζ stays between these two values, which keeps the poles off the imaginary axis. ω stays within the
# factor _WIDEST of the nodes.
_LEAST_ZETA, _WIDEST = 1e-8, 1e6
# The most input directions in which an oscillator's B may move in one step. With many inputs, the
# cost of a step grows with the cube of this number.
_DIRECTIONS = 4


@dataclass(frozen=True, eq=False)
class Fit:
    """Oscillators, with the outputs that are optimal for them."""

    samples: Samples
    oscillators: Oscillators
    ridge: float  #: The size of each state's ridge column, relative to the size of the state.
    #: The target for `ridge` divided by the error. The ridge shrinks as the error falls.
    penalty: float
    sizes: Array  #: The norm of each state on the band.
    Q: Array  #: orthonormal rows, with Φ = Rᵀ Q
    R: Array
    Z: Array  #: Y Φ⁺
    residual: Array  #: Y (I − Π)
    #: The matrix Ω for which moving the oscillators changes the squared error as it changes
    #: ‖Ω^½ residual‖².
    weight: Array
    value: float  #: The squared relative error, including the penalty for outputs that cancel.
    rounding: float  #: The part of `value` that accounts for rounding errors in the outputs.
    G: Array  #: Y Qᵀ, the fitted states in coordinates in which their Gramian is I
    steady_state: SteadyState | None
    at_rest: ConstrainedOutputs | None  #: The outputs under that constraint, in those coordinates.

    noise = 0.0  # No allowance is needed, as a step is taken only if it lowers the value.

    @classmethod
    def of(
        cls,
        samples: Samples,
        oscillators: Oscillators,
        ridge: float = _PENALTY,
        penalty: float = _PENALTY,
        steady_state: SteadyState | None = None,
    ) -> "Fit":
        _, _, nodes, Y, C, M, _ = samples
        if steady_state:
            oscillators = oscillators._replace(B=steady_state.admissible(oscillators.B))
        Phi = split(oscillators.at(nodes)) if oscillators.order else Y[:0]
        sizes = np.maximum(np.linalg.norm(Phi, axis=1), _TINY)
        Phi, Y = np.hstack([Phi, np.diag(ridge * sizes)]), np.pad(Y, ((0, 0), (0, len(Phi))))
        Q, R = la.qr(Phi.T, mode="economic", check_finite=False) if len(Phi) else (Phi.T, np.eye(0))
        G = Y @ Q
        residual, Z = Y - G @ Q.T, np.linalg.solve(R, G.T).T
        linear, (kept, whole) = C.T @ C, (X @ X.T for X in (side_by_side(M @ G), side_by_side(M)))
        value = np.vdot(residual @ residual.T, linear + kept + whole)
        X, at_rest = Z * sizes, None
        Cr, Mr = C @ X, X.T @ M @ X
        if steady_state:
            x = np.linalg.solve(R.T, oscillators.at(_at_rest(oscillators)).real)
            at_rest = steady_state.divided_by(samples.norm).constrained(C @ G, G.T @ M @ G, x)
            slowness = steady_state.slowness(oscillators.poles)
            X, value = (
                np.linalg.inv(R).T * sizes,
                (value + at_rest.cost) * (1 + norm(slowness) ** 2),
            )
            Cr, Mr = at_rest.C @ X, X.T @ at_rest.M @ X
        rounding = _CANCELLING**2 * (norm(Cr) ** 2 + norm(Mr) ** 2)
        weight, value = linear + 2 * kept, abs(value) + rounding
        return cls(
            samples,
            oscillators,
            ridge,
            penalty,
            sizes,
            Q.T,
            R,
            Z,
            residual,
            weight,
            value,
            rounding,
            G,
            steady_state,
            at_rest,
        )

    def moved(self, oscillators: Oscillators) -> "Fit":
        """Fit other oscillators with the same nodes and ridge, so the values are comparable."""
        return Fit.of(self.samples, oscillators, self.ridge, self.penalty, self.steady_state)

    def matching(self, steady_state: SteadyState) -> "Fit":
        """Fit the same oscillators under the constraint of a steady state."""
        return Fit.of(self.samples, self.oscillators, self.ridge, self.penalty, steady_state)

    def with_oscillators(self, oscillators: Oscillators) -> "Fit":
        """Fit other oscillators on the same surrogate, updating the nodes and the ridge.

        Nodes are added if the present ones do not resolve the new poles.
        """
        samples, poles = self.samples, oscillators.poles
        if not resolves(samples.panels, poles):
            samples = Samples.of(samples.surrogate, poles)
        ridge = min(self.ridge, max(self.penalty * self.error, EPS))
        return Fit.of(samples, oscillators, ridge, self.penalty, self.steady_state).regularised()

    def regularised(self) -> "Fit":
        """Enlarge the ridge until the outputs' rounding error is small, if that is affordable.

        A descent cannot do this itself, since its gradient does not include the rounding error.
        """
        if self.rounding <= _TOO_MUCH_ROUNDING * self.value or self.error <= EXACT:
            return self
        more = Fit.of(
            self.samples, self.oscillators, 10 * self.ridge, 10 * self.penalty, self.steady_state
        )
        return more.regularised() if more.value < (1 + _AFFORDABLE) * self.value else self

    def on(self, surrogate: KrylovSurrogate) -> "Fit":
        """Fit the same oscillators on a better surrogate."""
        if surrogate is self.samples.surrogate:
            return self
        samples = Samples.of(surrogate, self.poles)
        return Fit.of(samples, self.oscillators, self.ridge, self.penalty, self.steady_state)

    @property
    def order(self) -> int:
        return self.oscillators.order

    @property
    def poles(self) -> Array:
        return self.oscillators.poles

    @property
    def error(self) -> float:
        return float(np.sqrt(self.value))

    @property
    def tail(self) -> float:
        return (self.value - 1) * self.samples.norm**2

    @cached_property
    def gauss_newton(self) -> "GaussNewton":
        return GaussNewton.of(self)

    @cached_property
    def predicted_decrease(self) -> float:
        """The decrease of `value` in a step short enough for the Gauss-Newton model to hold."""
        gradient, solve = self.gauss_newton.gradient, self.gauss_newton.solver(self.value)
        return min(abs(float(gradient @ solve(gradient))), self.value) if solve else self.value

    @property
    def optimality(self) -> float:
        return float(np.sqrt(self.predicted_decrease))

    @cached_property
    def model(self) -> StateSpace:
        """The reduced model, scaled so that each state has norm 1 on the band."""
        samples, (A, B) = self.samples, self.oscillators.matrices
        Z, sizes = self.Z * self.sizes, self.sizes[:, None]
        C, M = samples.C, samples.M
        if self.at_rest:
            C, M, Z = self.at_rest.C, self.at_rest.M, np.linalg.inv(self.R).T * self.sizes
        C, M = C @ Z * samples.norm, Z.T @ M @ Z * samples.norm
        return StateSpace(A / sizes * sizes.T, B / sizes, C, (M + M.swapaxes(1, 2)) / 2)

    @property
    def measurable(self) -> Response:
        return Response(self.oscillators, np.diag(1 / self.sizes), self.model.C, self.model.M)

    @property
    def V(self) -> Array:
        """The basis V with x ≈ V x_r, which maps the reduced model's states to the large ones."""
        surrogate, nodes = self.samples.surrogate, self.samples.nodes
        fitted = np.linalg.solve(self.R, self.Q[:, : 2 * len(nodes.omega)]).T * self.sizes
        parts, _ = surrogate.gramian.model.states(nodes)
        return surrogate.projection.lift([split(z) @ fitted for z in parts])

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The lower and the upper bounds on log ω and log ζ."""
        low, high = self.samples.nodes.omega.min(), self.samples.nodes.omega.max()
        return np.log([low / _WIDEST, _LEAST_ZETA]), np.log([high * _WIDEST, _WIDEST])

    @property
    def slowness(self) -> Array:
        """`SteadyState.slowness` of each oscillator's two poles, or zeros without a constraint."""
        found = self.steady_state.slowness(self.poles) if self.steady_state else 0 * self.sizes
        return np.pad(found, (0, int(self.oscillators.odd))).reshape(-1, 2)

    @cached_property
    def output_weights(self) -> tuple[Array, Array]:
        """Return Zᵀ Ω and Zᵀ Ω Z, or their counterparts for constrained outputs.

        They have a row of zeros for the missing state of a first-order section.
        """
        missing = (0, int(self.oscillators.odd))
        if not self.at_rest:
            Z = np.pad(self.Z, ((0, 0), missing))
            return (adjoint := Z.T @ self.weight), adjoint @ Z
        (Cr, Mr, *_), inverse = self.at_rest, np.pad(np.linalg.inv(self.R), (missing, (0, 0)))
        adjoint = Cr.T @ self.samples.C + 2 * (Mr @ (self.G.T @ self.samples.M)).sum(axis=0)
        return inverse @ adjoint, inverse @ (Cr.T @ Cr + 2 * (Mr @ Mr).sum(axis=0)) @ inverse.T

    def weighted_residual(self, adjoint: Array) -> Array:
        """Return one weighted residual for each state, with any columns at rest last."""
        if not self.at_rest:
            return adjoint @ self.residual
        missed = np.linalg.solve(self.R, self.at_rest.adjoint)
        missed = np.pad(missed, ((0, int(self.oscillators.odd)), (0, 0)))
        return np.hstack([adjoint @ self.residual, missed])

    def unspanned(self, rows: Array) -> Array:
        """Return rows (I − Π). If the rows lack the ridge columns, those are taken as zero."""
        rows = np.pad(rows, ((0, 0), (0, self.Q.shape[1] - rows.shape[1])))
        return rows - (rows @ self.Q.T) @ self.Q

    def at_nodes(self, rows: Array) -> Array:
        """Drop the ridge columns of these rows, and return their complex values at the nodes."""
        return np.ascontiguousarray(rows[:, : 2 * len(self.samples.nodes.omega)]).view(complex)


class GaussNewton(NamedTuple):
    """The squared error as value + 2 gradient·δ + δᵀ hessian δ, for δ in log ω, log ζ and B."""

    gradient: Array
    hessian: Array
    #: For each parameter, the squared relative change that it causes in its oscillator's states.
    scales: Array
    #: The input directions in which the rows of B move, as oscillators × directions × inputs.
    directions: Array
    #: The derivatives of the states, projected off their span, as oscillators × parameters × states
    #: × nodes.
    J: Array
    #: Zᵀ Ω, which turns the rows of `Fit.residual` into one weighted residual for each state.
    adjoint: Array
    slopes: Array  #: The derivatives of `Fit.slowness`, as oscillators × poles × parameters.

    @classmethod
    def of(cls, fit: Fit) -> "GaussNewton":
        oscillators, nodes, count = fit.oscillators, fit.samples.nodes, len(fit.oscillators.omega)
        adjoint, outputs = fit.output_weights
        weighted = fit.weighted_residual(adjoint)
        t, R = oscillators.resolvents(nodes.omega)
        directions = _directions(fit, R, weighted)
        x, J = _derivatives(oscillators, nodes, t, R, directions)
        each, J = J.shape[1], split(J)
        scales = np.einsum("jpan,jpan->jp", J, J) / (abs(x) ** 2).sum(axis=(1, 2))[:, None]
        growth = np.einsum("jpan,jan->jpa", J, split(x)).reshape(count, each, 2, 1)
        own_column = np.eye(2 * count, fit.order).reshape(count, 1, 2, -1)
        of_ridge = own_column * growth * fit.ridge / fit.sizes
        rows = np.concatenate([J, of_ridge], axis=3).reshape(2 * each * count, -1)
        J = fit.unspanned(rows)
        if rest := fit.at_rest:
            static = _at_rest(oscillators)
            _, moved = _derivatives(
                oscillators, static, *oscillators.resolvents(static.omega), directions
            )
            moved = moved.real.reshape(len(J), -1) @ rest.inputs
            J = np.hstack([J, moved - rows @ fit.Q.T @ rest.states])

        outputs = outputs.reshape(count, 1, 2, count, 1, 2)
        hessian = ((J @ J.T).reshape(count, each, 2, count, each, 2) * outputs).sum(axis=(2, 5))
        J = J.reshape(count, each, 2, -1)
        # Poles that are too slow multiply the error by a factor, which adds a residual for each.
        factor, own = 1 + norm(fit.slowness) ** 2, np.arange(count)
        slopes = -oscillators.pole_slopes * (fit.slowness > 0)[:, :, None]
        slopes = np.pad(slopes, ((0, 0), (0, 0), (0, each - 2)))
        hessian *= factor
        hessian[own, :, own] += fit.value / factor * slopes.swapaxes(1, 2) @ slopes
        gradient = _gradient(fit, J, weighted, slopes)
        # A parameter is held fixed if it is on its bound and the gradient pushes it outwards.
        logs, (least, most) = np.log([oscillators.omega, oscillators.zeta]).T, fit.bounds
        held = np.zeros((count, each), bool)
        held[:, :2] = np.where(gradient[:, :2] > 0, logs < least + 1e-9, logs > most - 1e-9)
        J[held] = gradient[held] = hessian[held] = hessian[:, :, held] = 0
        hessian, scales = hessian.reshape(held.size, -1), scales.ravel() + _ALWAYS_DAMPED
        return cls(gradient.ravel(), hessian, scales, directions, J, adjoint, slopes)

    def gradient_at(self, other: Fit) -> Array:
        """Return the gradient for the residual of another fit, using this Jacobian."""
        return _gradient(other, self.J, other.weighted_residual(self.adjoint), self.slopes).ravel()

    def solver(self, damping: float) -> Callable[[Array], Array] | None:
        """Return a function that maps a gradient to the damped step.

        Return None if rounding outweighs the damping, so that the Cholesky factorisation fails.
        """
        diagonal = damping * self.scales + _ROUNDING * self.hessian.diagonal()
        factor, failed = la.lapack.dpotrf(self.hessian + np.diag(diagonal))
        return None if failed else lambda gradient: -la.lapack.dpotrs(factor, gradient)[0]


def _at_rest(oscillators: Oscillators) -> Nodes:
    return Nodes.at(np.zeros(1), oscillators.B.shape[2])


def _derivatives(
    oscillators: Oscillators, nodes: Nodes, t: Array, R: Array, directions: Array
) -> tuple[Array, Array]:
    """Return the states at the nodes and their derivatives, given the `resolvents` there."""
    x = applied(R, oscillators.B[:, :, nodes.inputs] * nodes.amplitudes)
    loads = directions[:, :, nodes.inputs] * nodes.amplitudes
    by_omega = t[:, None] * applied(R, x)
    by_zeta = -2 * oscillators.zeta[:, None, None] * R[:, :, 1] * x[:, 1:]
    by_B = [R[:, :, a] * loads[:, None, d] for a in (0, 1) for d in range(loads.shape[1])]
    return x, np.stack([by_omega, by_zeta, *by_B], axis=1)


def _gradient(fit: Fit, J: Array, weighted_residual: Array, slopes: Array) -> Array:
    factor = 1 + norm(fit.slowness) ** 2
    of_error = -np.einsum("jpan,jan->jp", J, weighted_residual.reshape(len(J), 2, -1))
    return factor * of_error + fit.value / factor * np.einsum("jap,ja->jp", slopes, fit.slowness)


def _directions(fit: Fit, R: Array, weighted: Array) -> Array:
    """Return the input directions in which each oscillator's B may move.

    With one input there are none, and with a few there are all. With many, they span the rows of B
    and of its gradient.
    """
    B, nodes = fit.oscillators.B, fit.samples.nodes
    inputs = B.shape[2]
    if inputs <= _DIRECTIONS:
        return np.tile(np.eye(inputs)[: inputs * (inputs > 1)], (len(B), 1, 1))
    gradient = np.zeros(B.shape)
    if rest := fit.at_rest:  # The fit takes back the part of a change that lies in its span.
        weighted, missed = np.hsplit(weighted, [fit.Q.shape[1]])
        weighted = weighted - missed @ rest.states.T @ fit.Q
        static = fit.oscillators.resolvents(np.zeros(1))[1].real
        gradient = (static * (missed @ rest.inputs.T).reshape(len(B), 2, 1, -1)).sum(axis=1)
    residual = fit.at_nodes(weighted).reshape(len(B), 2, 1, -1)
    gradient += (R.conj() * residual).real.sum(axis=1) @ nodes.input_columns(np.eye(inputs)).T
    strengths = (abs(R) ** 2).sum(axis=(1, 2)) @ (nodes.input_columns(np.eye(inputs)) ** 2).T
    gradient /= np.where(strengths, strengths, 1)[:, None]
    return np.linalg.qr(np.concatenate([B, gradient], axis=1).swapaxes(1, 2))[0].swapaxes(1, 2)
