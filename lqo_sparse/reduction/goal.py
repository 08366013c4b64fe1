"""What `reduce` was asked for."""

from typing import Any, NamedTuple

from ..dense.steady_state import SteadyState
from ..errors import InputError
from ..krylov.surrogate import KrylovSurrogate
from ..model.arrays import real_number
from ..prepare.problem import Problem
from ..text import count
from .starts import checked_order
from .steady_state import Equilibrium

# The highest order that is considered if the user gives `max_error` and no order. A higher one
# makes an unreachable error slower to give up on.
_DEFAULT_LIMIT = 200


class Goal(NamedTuple):
    order: int  #: The order that is wanted or, with `max_error`, the highest to consider.
    max_error: float | None = None
    effort: float = 0.0
    #: The user's own surrogate, which is grown only if that is necessary.
    given: KrylovSurrogate | None = None
    preserve_structure: bool = False
    lowest: int = 1  #: The lowest order that a model with the wanted properties can have.
    step: int = 1  #: Every order is a multiple of this. A structure has two states to an unknown.
    at_rest: Equilibrium | None = None  #: It is set once the steady state to match is known.

    @classmethod
    def of(
        cls,
        problem: Problem,
        order: Any,
        max_error: Any,
        effort: Any,
        given: KrylovSurrogate | None,
        steady_state: bool,
        preserve_structure: bool,
    ) -> "Goal":
        """Check the user's arguments, and make the goal from them."""
        if order is None and max_error is None:
            raise InputError("Give an order, or max_error for the smallest order that meets it.")
        step, inputs = 2 if preserve_structure and problem.structure else 1, problem.system.m
        lowest = max(inputs + 1, step * inputs) if steady_state else step
        if order is None:
            order = min(max(_DEFAULT_LIMIT, 2 * lowest), problem.n)
        else:
            order = checked_order(problem, order)
        if order < lowest:
            raise _too_few_states(order, lowest, inputs if steady_state else 0, step, problem)
        max_error = None if max_error is None else real_number("max_error", max_error, below=1)
        effort = real_number("effort", effort, zero=True)
        return cls(order, max_error, effort, given, preserve_structure, lowest, step)

    @property
    def orders(self) -> range:
        """The orders that a reduced model may have."""
        return range(self.lowest, self.order + 1, self.step)

    @property
    def steady_state(self) -> SteadyState | None:
        return self.at_rest.constraint if self.at_rest else None

    def shortfall(self, order: int, error: float | None, states: int) -> str | None:
        """Return a message if a model of that order and error misses `max_error`, or else None.

        `states` is the number of states of the large model.
        """
        if self.max_error is None or (error is not None and error <= self.max_error):
            return None
        cure = "Raise order." if order == self.orders[-1] < states else "Rounding is the limit."
        reached = error and f"the best model, of order {order}, reached {error:.3g}. {cure}"
        return f"max_error={self.max_error:g} was not met: {reached or 'the error is unknown.'}"


def _too_few_states(
    order: int, lowest: int, inputs: int, step: int, problem: Problem
) -> InputError:
    """`inputs` is the number of inputs whose steady state is to be matched."""
    if not inputs:
        return InputError(
            "order is 1, but a structure has two states to an unknown. Raise it to 2."
        )
    needs = "an unknown, or two states, for each input" if step > 1 else "more states than inputs"
    cure = f"Raise order to at least {lowest}, or leave" if lowest <= problem.n else "Leave"
    return InputError(
        f"order is {order}, but the exact steady state needs {needs}, and the model has "
        f"{count(inputs, 'input')}. {cure} out steady_state (--steady-state)."
    )
