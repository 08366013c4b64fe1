"""The feedthrough of a descriptor system: what its outputs see of the polynomial part.

With the polynomial part Σ sʲ X_j, the constant term C X_0 is added to D. The H2 norm is infinite if
a linear output sees a derivative of the input, or if a quadratic output sees any of the polynomial
part.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.arrays import EPS, Array
from ..model.precision import Digits
from ..model.quadratic import Term
from .polynomial_part import Descriptor, PolynomialPart
from .problem import Problem

# A sum is taken for zero below this multiple of the rounding error of its terms. A lower value
# would refuse models because of rounding.
_CANCELLED = 100.0
# A derivative makes the H2 norm infinite only above this multiple of its estimated error. A lower
# value would refuse sound models, and a higher one would overlook small derivatives.
_DERIVATIVE_MARGIN = 1e3
# Two computations of the D that comes from a singular E may differ by this relative amount. A lower
# value would refuse to compare a model with its own reduction.
_FOUND_D = 1e-7


class _States(NamedTuple):
    """State vectors as columns, with an estimate of the error of each entry."""

    X: Array
    errors: Array

    @classmethod
    def of(cls, polynomial: PolynomialPart, coefficients: Array) -> "_States":
        noise = (
            polynomial.noise
            * np.where(np.arange(len(polynomial.noise)), _DERIVATIVE_MARGIN, 1)[:, None]
        )
        errors = np.kron(abs(coefficients) @ noise, 1 / polynomial.weights[:, None])
        return cls(polynomial.states(coefficients), errors)

    @classmethod
    def of_modes(cls, polynomial: PolynomialPart, modes: Array) -> "_States":
        """Place these vectors in each part of the state: q and q', for a structure."""
        return cls(X := np.kron(np.eye(polynomial.parts), modes), 0 * X)

    def linear_outputs(self, problem: Problem) -> Array:
        """Return C X, with zeros for the entries that are within their error."""
        C = problem.free._C
        return np.where(abs(outputs := C @ self.X) > self.error_in(C), outputs, 0)

    def error_in(self, rows: Array) -> Array:
        """Estimate the error of rows @ X."""
        return abs(rows) @ self.errors


def with_feedthrough(problem: Problem, descriptor: Descriptor, modes: Array) -> Problem:
    """Restrict the problem to its finite modes, and add the feedthrough to its D.

    `modes` is a random combination of the finite modes.
    """
    if (polynomial := descriptor.polynomial_part) is None:
        return problem.with_descriptor(descriptor)
    # A loss factor makes the polynomial part complex, so it gives no real state and no real D.
    lags, derivatives = (
        polynomial._replace(b=0.0) if polynomial.loss_factor else polynomial
    ).fractions
    instantaneous, lagging = (
        [_States.of(polynomial, x) for x in terms] for terms in (derivatives, lags)
    )
    linear, dynamic = (
        [x.linear_outputs(problem) for x in instantaneous],
        [*lagging, _States.of_modes(polynomial, modes)],
    )
    causes = (
        _improper_linear_outputs(linear, polynomial),
        _improper_quadratic_outputs(problem, instantaneous, dynamic),
    )
    if cause := next(causes[0], "") or next(causes[1], ""):
        obstacle = (
            f"{cause} (both counted from 0), through an algebraic equation, so the H2 norm is "
            "infinite. Move the input or the output."
        )
        descriptor = descriptor._replace(obstacle=obstacle)
    split = problem.with_descriptor(descriptor)
    if not cause:
        split.D = problem.D + linear[0] / problem.input_scale
    if len(lags):
        split.B = split.B + split.mass(lagging[0].X / polynomial.b)
    return split


def is_observed(problem: Problem, polynomial: PolynomialPart, modes: Array) -> bool:
    """Whether any output depends on this polynomial part."""
    states, dynamic = (
        [_States.of(polynomial, x) for x in polynomial.fractions[1]],
        _States.of_modes(polynomial, modes),
    )
    linear = any(x.linear_outputs(problem).any() for x in states)
    return linear or any(_improper_quadratic_outputs(problem, states, [dynamic]))


def _improper_linear_outputs(linear: list[Array], polynomial: PolynomialPart) -> Iterator[str]:
    """Describe each linear output that sees an input's derivative, or a complex feedthrough."""
    for order, outputs in enumerate(linear):
        for output, i in np.argwhere(outputs) if order or polynomial.loss_factor else ():
            loss = " with a loss factor" * (not order)
            yield f"Output {output} sees {_describe_input(order, i)}{loss}"


def _improper_quadratic_outputs(
    problem: Problem, instantaneous: list[_States], dynamic: list[_States]
) -> Iterator[str]:
    """Describe each quadratic output in which an input multiplies an input or a state."""
    all_states = _States(*(np.hstack(side) for side in zip(*instantaneous, *dynamic, strict=True)))
    for output, M in enumerate(problem.free.M):
        if M is None:
            continue
        term = Term.of(M)
        digits = Digits.of(problem.system.M[output]) if term.W.ndim == 2 else None
        image = term.apply(all_states.X)
        rounding = _CANCELLED * (digits.unit if digits else EPS) * abs(all_states.X)
        rounding, propagated_errors = (
            term.absolute.apply(X).T for X in (rounding, all_states.errors)
        )
        for order, x in enumerate(instantaneous):
            noise = x.error_in(image.T) + all_states.error_in(term.apply(x.X).T).T
            noise += rounding @ abs(x.X) + x.error_in(propagated_errors)
            for _, i in np.argwhere(abs(image.T @ x.X) > noise):
                yield f"The quadratic part of output {output} sees {_describe_input(order, i)}"


def _describe_input(order: int, i: int) -> str:
    return f"a derivative of input {i}" if order else f"input {i} at once"


def feedthrough_difference(first: Problem, second: Problem) -> Array:
    """Return the second problem's D minus the first's.

    This raises unless the difference is zero, or a singular E has added to a D and the band has an
    upper end.
    """
    added = first.descriptor.singular or second.descriptor.singular
    if added and first.band and first.band.high < np.inf:
        return second.D - first.D
    found = sum(abs(problem.D - problem.system.D) for problem in (first, second))
    require_same("D", first.D, second.D, _FOUND_D * np.max(found, axis=1, keepdims=True))
    return 0 * first.D


def require_same(name: str, ours: Array, theirs: Array, slack: Array | float = 0.0) -> None:
    """Raise unless two models agree in a term that the norm leaves out, such as D."""
    if (abs(ours - theirs) > 1e-12 * abs(theirs) + slack).any():
        found = ", counting what an output sees at once through a singular E" * bool(np.any(slack))
        raise InputError(
            f"The two models have different {name}, by up to {abs(ours - theirs).max():.3g}{found},"
            f" so their difference has no finite H2 norm. Give them the same {name}."
        )
