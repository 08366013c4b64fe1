"""Numbers and users' text, as messages and tables write them."""


def count(number: int, noun: str) -> str:
    """'1 input', '2 inputs'."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def size(shape: tuple[int, ...]) -> str:
    """A shape as messages write it."""
    if len(shape) == 1:
        return f"a list of {shape[0]}"
    return "×".join(map(str, shape)) or "a scalar"


def format_bytes(nbytes: float) -> str:
    """A size as `memory=` accepts it."""
    for unit in "B", "kB", "MB", "GB":
        if nbytes < 999.5:
            return f"{nbytes:.3g} {unit}"
        nbytes /= 1000
    return f"{nbytes:.3g} TB"


def printable(text: str) -> str:
    """The text with control characters spelled out."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
