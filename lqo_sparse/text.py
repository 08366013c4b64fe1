"""Formatting of numbers and of users' text, for messages and tables."""

import math


def count(number: int, noun: str) -> str:
    """Return a number with its noun, as in '1 input' or '2 inputs'."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def size(shape: tuple[int, ...]) -> str:
    """Describe the shape of an array, as in '3×4' or 'a list of 3'."""
    if len(shape) == 1:
        return f"a list of {shape[0]}"
    return "×".join(map(str, shape)) or "a scalar"


def format_bytes(nbytes: float) -> str:
    """Format a number of bytes in a form that `memory=` accepts."""
    for unit in "B", "kB", "MB", "GB":
        if nbytes < 999.5:
            return f"{nbytes:.3g} {unit}"
        nbytes /= 1000
    return f"{nbytes:.3g} TB"


def printable(text: str) -> str:
    """Replace control characters, other than newlines, by their escape sequences."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def share_at_most(share: float) -> str:
    """Word a relative error, rounded up to one digit so that the figure is still a bound."""
    if not share < 0.5:
        return "all its size"
    unit = 10.0 ** math.floor(math.log10(share))
    return f"{math.ceil(share / unit) * unit:.0e} of itself"
