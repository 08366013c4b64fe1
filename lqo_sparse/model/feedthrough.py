"""Which outputs see an input at once. A linear one has it in D, and any other has no H2 norm."""

from collections.abc import Iterator

import numpy as np

from .arrays import Array
from .instant import Algebraic, Instant
from .problem import Problem
from .quadratic import Term


def with_instant(problem: Problem, algebraic: Algebraic, modes: Array) -> Problem:
    """The problem on its finite modes, of which `modes` is a random mixture."""
    if (instant := algebraic.instant) is None:
        return problem.with_algebraic(algebraic)
    lags, derivatives = instant.fractions
    if instant.loss_factor:  # which makes all of it complex, and neither a real D nor a real state
        lags, derivatives = instant._replace(b=0.0).fractions
    at_once, doubts = zip(*(_with_doubt(instant, shares) for shares in derivatives), strict=True)
    linear = [_above_noise(problem.free.C, *pair) for pair in zip(at_once, doubts, strict=True)]
    moving = [
        (np.kron(part[:, None], modes), np.kron(part, 0 * modes[:, 0])[:, None])
        for part in np.eye(instant.parts)
    ] + [_with_doubt(instant, shares) for shares in lags]
    culprits = _culprits(problem, instant, linear, list(zip(at_once, doubts, strict=True)), moving)
    if culprit := next(culprits, ""):
        obstacle = f"{culprit}, through an algebraic equation, so the H2 norm is infinite."
        algebraic = algebraic._replace(obstacle=obstacle)
    split = problem.with_algebraic(algebraic)
    if not culprit:
        split.D = problem.D + linear[0] / problem.input_scale
    if len(lags):
        split.B = split.B + split.mass(instant.states(lags[0]) / instant.b)
    return split


def _with_doubt(instant: Instant, shares: Array) -> tuple[Array, Array]:
    """States, and for each entry the error that would be all its column's noise."""
    return instant.states(shares), np.kron(
        abs(shares) @ instant.noise, 1 / instant.weights[:, None]
    )


def _noise(functionals: Array, doubt: Array) -> Array:
    return np.sqrt(functionals**2 @ doubt**2)


def _above_noise(functionals: Array, X: Array, doubt: Array, more: Array | float = 0.0) -> Array:
    seen = functionals @ X
    return np.where(abs(seen) > _noise(functionals, doubt) + more, seen, 0)


def _culprits(
    problem: Problem,
    instant: Instant,
    linear: list[Array],
    at_once: list[tuple[Array, Array]],
    moving: list[tuple[Array, Array]],
) -> Iterator[str]:
    for order, seen in enumerate(linear):
        if seen.any() and (order or instant.loss_factor):
            output, i = np.argwhere(seen)[0]
            yield f"Output {output} sees {_input(order, i)}{', with a loss factor' * (not order)}"
    Y, unsure = (np.hstack(side) for side in zip(*at_once, *moving, strict=True))
    for output, M in enumerate(problem.free.M):
        if M is not None:
            MY = Term.of(M).apply(Y)
            for order, (X, doubt) in enumerate(at_once):
                MX = MY[:, order * X.shape[1] : (order + 1) * X.shape[1]]
                for _, i in np.argwhere(_above_noise(MY.T, X, doubt, _noise(MX.T, unsure).T))[:1]:
                    yield f"The quadratic part of output {output} sees {_input(order, i)}"


def _input(order: int, i: int) -> str:
    return f"a derivative of input {i}" if order else f"input {i} at once"
