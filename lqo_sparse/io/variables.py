"""What every format gives: named variables that are read only when asked for, within limits."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from .errors import Unreadable


class Dimensions(NamedTuple):
    """What a header tells, before any data is read."""

    shape: tuple[int, ...] | None = None  #: if it is one matrix
    entries: int = 0  #: about how many numbers are stored


@dataclass(frozen=True)
class Variable:
    """`read` gives an array, a sparse matrix or, for a cell array, a list of them."""

    read: Callable[[], Any]
    read_dimensions: Callable[[], Dimensions] = Dimensions
    fields: Callable[[], "Variables"] | None = None  #: if it is a struct
    numeric: bool = True  #: not text, a struct or an object
    conversion_advice: str = (
        ""  #: if it may hold a model out of reach: why, and the cure, about {name}
    )

    @cached_property
    def dimensions(self) -> Dimensions:
        try:
            return self.read_dimensions()
        except Exception:  # `read` names the fault, if the variable is ever needed
            return Dimensions()

    @property
    def is_scalar(self) -> bool:
        """Whether it is one number."""
        return self.dimensions.shape is not None and math.prod(self.dimensions.shape) == 1


Variables: TypeAlias = dict[str, Variable]


def unusable(reason: str, **facts: Any) -> Variable:
    """A variable that is an error to use, and harmless otherwise."""

    def read() -> Any:
        raise Unreadable(reason)

    return Variable(read, **facts)


def matching_names(variables: Variables, name: str) -> list[str]:
    """The variables of that name, in either case."""
    return [other for other in variables if other.lower() == name.lower()]
