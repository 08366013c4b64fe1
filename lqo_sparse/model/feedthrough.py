"""Which outputs see an input at once. A linear one has it in D, and any other has no H2 norm."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .arrays import EPS, Array
from .digits import Digits
from .instant import Algebraic, Instant
from .problem import Problem
from .quadratic import Term

_CANCELLED = 100.0  # times the last digit of its terms, below which a sum is taken for zero
_DEEPER = 1e3  # times its noise, below which a derivative is too faint to forbid the H2 norm


class _States(NamedTuple):
    X: Array
    doubt: Array  #: by how much each entry may be off

    @classmethod
    def of(cls, instant: Instant, shares: Array) -> "_States":
        noise = instant.noise * np.where(np.arange(len(instant.noise)), _DEEPER, 1)[:, None]
        doubt = np.kron(abs(shares) @ noise, 1 / instant.weights[:, None])
        return cls(instant.states(shares), doubt)

    @classmethod
    def of_modes(cls, instant: Instant, modes: Array) -> "_States":
        """In each part of the state."""
        return cls(X := np.kron(np.eye(instant.parts), modes), 0 * X)

    def seen_by(self, problem: Problem) -> Array:
        """C X, with zeros for noise."""
        C = problem.free.C
        return np.where(abs(seen := C @ self.X) > self.noise_in(C), seen, 0)

    def noise_in(self, rows: Array) -> Array:
        """That of rows @ X."""
        return abs(rows) @ self.doubt


def with_instant(problem: Problem, algebraic: Algebraic, modes: Array) -> Problem:
    """The problem on its finite modes, of which `modes` is a random mixture."""
    if (instant := algebraic.instant) is None:
        return problem.with_algebraic(algebraic)
    # A loss factor makes all of it complex, and so neither a real state nor a real D.
    lags, derivatives = (instant._replace(b=0.0) if instant.loss_factor else instant).fractions
    at_once, lagging = ([_States.of(instant, x) for x in terms] for terms in (derivatives, lags))
    linear, moving = (
        [x.seen_by(problem) for x in at_once],
        [*lagging, _States.of_modes(instant, modes)],
    )
    culprits = _linear_culprits(linear, instant), _quadratic_culprits(problem, at_once, moving)
    if culprit := next(culprits[0], "") or next(culprits[1], ""):
        obstacle = (
            f"{culprit} (both counted from 0), through an algebraic equation, so the H2 norm is "
            "infinite. Move the input or the output."
        )
        algebraic = algebraic._replace(obstacle=obstacle)
    split = problem.with_algebraic(algebraic)
    if not culprit:
        split.D = problem.D + linear[0] / problem.input_scale
    if len(lags):
        split.B = split.B + split.mass(lagging[0].X / instant.b)
    return split


def is_seen(problem: Problem, instant: Instant, modes: Array) -> bool:
    """Whether any output depends on these shapes."""
    states, moving = (
        [_States.of(instant, x) for x in instant.fractions[1]],
        _States.of_modes(instant, modes),
    )
    linear = any(x.seen_by(problem).any() for x in states)
    return linear or any(_quadratic_culprits(problem, states, [moving]))


def _linear_culprits(linear: list[Array], instant: Instant) -> Iterator[str]:
    for order, seen in enumerate(linear):
        for output, i in np.argwhere(seen) if order or instant.loss_factor else ():
            yield f"Output {output} sees {_input(order, i)}{' with a loss factor' * (not order)}"


def _quadratic_culprits(
    problem: Problem, at_once: list[_States], moving: list[_States]
) -> Iterator[str]:
    """Those in which an input is multiplied by any state that there is."""
    every = _States(*(np.hstack(side) for side in zip(*at_once, *moving, strict=True)))
    for output, M in enumerate(problem.free.M):
        if M is None:
            continue
        term = Term.of(M)
        digits, image = Digits.of(term.W) if term.W.ndim == 2 else None, term.apply(every.X)
        rounding = _CANCELLED * (digits.unit if digits else EPS) * abs(every.X)
        rounding, doubts = (term.uncancelled.apply(X).T for X in (rounding, every.doubt))
        for order, x in enumerate(at_once):
            noise = x.noise_in(image.T) + every.noise_in(term.apply(x.X).T).T
            noise += rounding @ abs(x.X) + x.noise_in(doubts)
            for _, i in np.argwhere(abs(image.T @ x.X) > noise):
                yield f"The quadratic part of output {output} sees {_input(order, i)}"


def _input(order: int, i: int) -> str:
    return f"a derivative of input {i}" if order else f"input {i} at once"
