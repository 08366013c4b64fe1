"""Phrases that several error messages share: what a file holds, and which option to pass."""

import shlex
from pathlib import Path

from .errors import NeedsConversion
from .variables import Variables

_LISTED = 40  # variables that a message names. More would bury its advice.


def option(role: str, value: str | None) -> str:
    """Return how to give a role this value, in Python and on the command line."""
    word = "none" if value is None else shlex.quote(value)
    return f"{role}={value!r} (--{role.replace('_', '-')} {word})"


def listing(variables: Variables) -> str:
    """Return a sentence that lists the variables."""
    names = [*list(variables)[:_LISTED], *["…"] * (len(variables) > _LISTED)]
    return f"Its variables are: {', '.join(names)}." if names else "It has no variables."


def unclear_role(path: Path, names: list[str], role: str) -> str:
    """Return the message for a file of several matrices whose names do not show their roles."""
    first, second = (names + names)[:2]
    return (
        f"it holds {', '.join(names[:20])}, and which is the {role} is not clear. If it is not "
        f"truncated, name them, as in read_matrices('{path}:{first}', '{path}:{second}')."
    )


USE_READ_MATRICES = (
    "Read it with lqo.read_matrices and place the forces with its at(), or on the command line "
    "with --force."
)
NO_INPUTS = (
    f"it is a structure's export, with no input matrix B. {USE_READ_MATRICES} If a file beside it "
    f"holds the inputs, name it with {option('B', 'NAME')}."
)


def needs_package(path: Path, what: str, package: str, lines: str) -> NeedsConversion:
    """Return the error for a file that another package reads, with the lines that call it."""
    code = "".join(f"\n    {line}" for line in lines.format(path=str(path)).split("\n"))
    return NeedsConversion(
        f"it is {what}, which {package} reads (pip install {package}). These lines give the "
        f"stiffness K and the mass M for lqo.second_order:{code}"
    )
