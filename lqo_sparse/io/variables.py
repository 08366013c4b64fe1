"""The named variables that a format offers to `load`. Each is read only when it is needed."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from .errors import Unreadable


class Dimensions(NamedTuple):
    """The size of a variable according to its header."""

    shape: tuple[int, ...] | None = None  #: None unless the variable is one matrix
    entries: int = 0  #: about how many numbers are stored


@dataclass(frozen=True)
class Variable:
    """One variable of a file."""

    read: Callable[[], Any]  #: gives an array, a sparse matrix, or a cell array as a list
    read_dimensions: Callable[[], Dimensions] = Dimensions
    fields: Callable[[], "Variables"] | None = None  #: lists the fields, if it is a struct
    numeric: bool = True  #: False for text, a struct or an object
    #: For an object or a struct array: how to get a model out of it. {name} stands for its name.
    conversion_advice: str = ""

    @cached_property
    def dimensions(self) -> Dimensions:
        """The size, or an empty one if the header is damaged."""
        try:
            return self.read_dimensions()
        except Exception:  # `read` names the fault, if the variable is ever needed
            return Dimensions()

    @property
    def is_scalar(self) -> bool:
        """Whether the variable is one number."""
        return self.dimensions.shape is not None and math.prod(self.dimensions.shape) == 1


Variables: TypeAlias = dict[str, Variable]


def unusable(reason: str, **facts: Any) -> Variable:
    """Return a variable that raises an error when it is read, and is harmless otherwise."""

    def read() -> Any:
        raise Unreadable(reason)

    return Variable(read, **facts)


def matching_names(variables: Variables, name: str) -> list[str]:
    """Return the names of the variables that equal this one but for their case."""
    return [other for other in variables if other.lower() == name.lower()]
