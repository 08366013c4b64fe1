"""The two-sided iteration (TSIA): as published, and with a line search.

A step solves two Sylvester equations for X and Z, and projects the model on their spans:

    Ar = (ZᵀEX)⁻¹ ZᵀAX,      Br = (ZᵀEX)⁻¹ ZᵀB,      Cr = C X,      Mr = XᵀMX.

See Reiter, Pontes Duff, Gosea and Gugercin, arXiv:2405.05951, Algorithm 1. Each algorithm is a
generator of iterates, and `stopping.py` says when to stop.

The line search is Armijo's backtracking. SciPy's `line_search` would also need the gradient at each
trial point, which costs a second Sylvester equation, and it allows for no rounding error in the
objective.
"""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np
import scipy.linalg as la

from ..dense.balancing import Balancing
from ..dense.schur import Schur
from ..dense.state_space import StateSpace
from ..h2.cross_gramian import Reference, SparseReference
from ..h2.point import Point, TrialPoint
from ..model.arrays import EPS, Array, times
from ..prepare.problem import Problem
from .candidate import Differentiable, Iterate
from .lbfgs import LBFGS

D = TypeVar("D", bound=Differentiable)

# The line search halves a step at most this many times. If no step is accepted by then, rounding is
# taken to be the limit.
_MAX_HALVINGS = 30
# A start gets at most this many plain steps to become stable and minimal. After that its unstable
# poles are mirrored and it is truncated, which may lower its order.
_MAX_REPAIRS = 12


def algorithm_1(
    reference: SparseReference, model: StateSpace, mirror: bool = False
) -> Iterator[Iterate[Point]]:
    """Yield the start, then the model after each step of the paper's Algorithm 1.

    With `mirror`, unstable poles are reflected first. It ends only if WᵀEV is singular.
    """
    bases, point = None, measure(reference, model)
    while True:
        if point:
            yield Iterate(point.model, point)
            # The gradient already contains the projected matrices, so a step needs no more products
            # with vectors of length n.
            whole, _ = point.blended(point.step_for(point.gradient), 1.0)
            if following := measure(reference, whole):
                point = following
                continue
            V, W = point.V, point.W  # X Pr⁻¹ and −Z Q⁻¹, which need no orthogonalising
        else:
            yield Iterate(model, None, bases=bases)
            model = _perturbed(model) if mirror else model
            cross = reference.cross(Schur.of(model.A), model.B)
            V, W = _orth(cross.X), _orth(cross.adjoint(model))
        projected = project(reference.problem, V, W)
        if projected is None and mirror:
            projected = project(reference.problem, V, W := V)
        if projected is None:
            return
        model, bases, point = projected, (V, W), measure(reference, projected)


def descent(point: D, accelerate: bool) -> Iterator[Iterate[D]]:
    """Yield the model after each step with Armijo's line search, until no step lowers the error."""
    memory, noise = LBFGS(), 0.0
    while True:
        noise = max(point.noise, 0.7 * noise)
        change = memory.direction(point)
        slope = float(np.vdot(point.gradient, change)) if memory else -point.predicted_decrease
        found, alpha = None, 1.0
        for _ in range(_MAX_HALVINGS if not memory else 4 if slope < 0 else 0):
            trial = point.trial(change, alpha, refit=accelerate)
            # Once the predicted decrease is below the rounding error, an increase within that error
            # is no reason to reject the step.
            below_rounding = -alpha * slope < noise
            slack = 1e-4 * alpha * slope + (noise if below_rounding else 0)
            if trial and trial.value <= point.value + slack and (found := trial.accept()):
                break
            if trial and -alpha * slope < noise / 10:
                noise = max(noise, min(10 * noise, 2 * (trial.value - point.value)))
            alpha /= 2
        if found is None and not memory:
            return
        if found is None:
            memory.forget()
            continue
        if accelerate:
            memory.learn(point, alpha * change, *found)
        point = found[0]
        yield Iterate(point.model, point, alpha, below_rounding=below_rounding)


def safeguarded(
    reference: SparseReference, model: StateSpace, accelerate: bool
) -> Iterator[Iterate[Point]]:
    """Yield the start, plain steps until the model is stable and minimal, and then the descent."""
    for repairs, iterate in enumerate(algorithm_1(reference, model, mirror=True)):
        if iterate.point is None and repairs >= _MAX_REPAIRS:
            # Plain steps have failed, so mirror the unstable poles and truncate the redundant
            # states.
            minimal = Balancing.of(_mirrored(iterate.model))
            if minimal.rank and (point := measure(reference, minimal.truncated())):
                iterate = Iterate(point.model, point)
        yield iterate
        if iterate.point is not None:
            yield from descent(iterate.point, accelerate)
            return


def measure(reference: Reference, model: StateSpace, refit: bool = False) -> Point | None:
    """Return the `Point` of a model in any coordinates, or None if unstable or not minimal."""
    if not (np.isfinite(model.A).all() and Schur.of(model.A).stable):
        return None
    if (balancing := Balancing.of(model)).rank < model.order:
        return None
    trial = TrialPoint.of(reference, balancing.truncated(), refit)
    return trial and Point.of(reference, trial)


def project(problem: Problem, V: Array, W: Array) -> StateSpace | None:
    """The Petrov-Galerkin projection, or None if WᵀEV is singular."""
    try:
        right = np.hstack([W.T @ times(problem.A, V), W.T @ problem.B])
        A, B = np.hsplit(np.linalg.solve(W.T @ problem.mass(V), right), [V.shape[1]])
    except np.linalg.LinAlgError:
        return None
    return StateSpace(A, B, *problem.observe(V)) if abs(A).max() < 1e150 else None


def _orth(X: Array) -> Array:
    """Orthonormalise X by Householder QR, which also completes the basis if X is rank deficient."""
    return la.qr(X, mode="economic", check_finite=False)[0]


def _mirrored(model: StateSpace) -> StateSpace:
    _, T, U, poles = Schur.of(model.A)
    least = np.maximum(1e-6 * abs(poles), 100 * EPS * (abs(poles).max() or 1))
    move = np.where(poles.real < 0, 0, -poles.real - np.maximum(poles.real, least))
    return model._replace(A=U @ (T + np.diag(move)) @ U.T) if move.any() else model


def _perturbed(model: StateSpace) -> StateSpace:
    """Mirror unstable poles, and give every state some input and output to start from."""
    rng, model = np.random.default_rng(0), _mirrored(model)
    B, C = (x + 1e-4 * (abs(x).max() or 1) * rng.standard_normal(x.shape) for x in model[1:3])
    if not model.M.any():
        model = model._replace(M=model.M + np.eye(model.order))
    return model._replace(B=B, C=C)
