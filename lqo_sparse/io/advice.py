"""The phrases that tell a user what a file has, and what to pass."""

import shlex

from .variables import Variables

_LISTED = 40  # names. More would bury the advice.


def option(role: str, value: str | None) -> str:
    """How to say this in Python and on the command line."""
    word = "none" if value is None else shlex.quote(value)
    return f"{role}={value!r} (--{role.replace('_', '-')} {word})"


def listing(variables: Variables) -> str:
    names = [*list(variables)[:_LISTED], *["…"] * (len(variables) > _LISTED)]
    return f"Its variables are: {', '.join(names)}." if names else "It has no variables."
