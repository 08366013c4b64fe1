"""The version and the list of variables that `save` writes, by which `load` misses a lost one.

The list is in each format's comments, so that other readers see only the matrices.
"""

import re
import textwrap
from collections.abc import Sequence

from ..advice import option
from ..errors import Unreadable
from .roles import Selector

FORMAT_NAME = "lqo_format"
#: Version 1 has A and E. Version 2 has a structure's matrices, for damping that no A can hold.
PLAIN, STRUCTURE = 1, 2
LISTED_IN = ("A", "K", FORMAT_NAME)  #: the files of a folder that carry the list
_LIST_PREFIX = "lqo-sparse saved: "
_OF_STRUCTURE = ("K", "mass", "damping_ratio", "loss_factor", "damping", "rayleigh", "loss")
_NAME = re.compile(rf"[A-E]|M\d*(_L|_weights)?|offset|{FORMAT_NAME}|{'|'.join(_OF_STRUCTURE)}")
_ALWAYS = {0: (), PLAIN: ("A", "B", "C", "D"), STRUCTURE: (*_OF_STRUCTURE, "B", "C", "D")}


def is_saved_name(name: str) -> bool:
    """Return whether `save` writes variables of this name."""
    return bool(_NAME.fullmatch(name))


def is_saved(selector: Selector, comment: str) -> bool:
    """Return whether `save` wrote the file."""
    return FORMAT_NAME in selector.variables or _LIST_PREFIX in comment


def variable_list(names: Sequence[str], width: int) -> list[str]:
    """Return the lines of comment that list the variables."""
    return textwrap.wrap(
        " ".join(names), width, initial_indent=_LIST_PREFIX, subsequent_indent=_LIST_PREFIX
    )


def check_saved(selector: Selector, comment: str) -> int:
    """Return the version, or 0 if `save` did not write the file.

    Raise if a variable is lost, unless the user has given something else for its role.
    """
    marked = FORMAT_NAME in selector.variables
    listed = " ".join(re.findall(rf"{_LIST_PREFIX}([\w ]*)", comment)).split()
    version = _version(selector) if marked else STRUCTURE * ("K" in listed)
    # Even with no list, these go together.
    expected = [*_ALWAYS[version], *filter(is_saved_name, listed)]
    for name in filter(is_saved_name, selector.variables if marked else ()):
        stem, factored, _ = name.partition("_")
        expected += [f"{stem}_L", f"{stem}_weights"] * bool(factored and stem[0] == "M")
    present = {name.lower() for name in (*selector.variables, FORMAT_NAME)}
    lost = [name for name in dict.fromkeys(expected) if name.lower() not in present]
    if lost := [name for name in lost if not _is_replaced(selector, _role(name))]:
        roles = dict.fromkeys(map(_role, lost))
        needed = {"A", "B"} if any(re.match(r"m(\d|$)", name) for name in present) else {*"ABC"}
        needed |= {*_OF_STRUCTURE}
        without = " and ".join(option(role, None) for role in roles)
        advice = f" To go on without {' and '.join(roles)}, pass {without}."
        raise Unreadable(
            f"lqo.save wrote it with {', '.join(lost[:12])}, which it has lost. Restore or copy "
            f"it again.{advice * needed.isdisjoint(roles)}"
        )
    return version


def _version(selector: Selector) -> int:
    version = selector.number(FORMAT_NAME)
    if version is None:
        if selector.shape(FORMAT_NAME) is None:
            selector.value(FORMAT_NAME)  # This raises an error that names the damage.
        raise Unreadable(f"{FORMAT_NAME} must be one number, the version of the format.")
    if not version <= STRUCTURE:
        raise Unreadable(
            f"it has format version {version:g}, and this lqo-sparse reads up to "
            f"{STRUCTURE}. Upgrade lqo-sparse to read the newer format."
        )
    return STRUCTURE if version > PLAIN else PLAIN


def _role(name: str) -> str:
    return "M" if name[0] == "M" else name


def _is_replaced(selector: Selector, role: str) -> bool:
    """Return whether the user has given a matrix, None or another variable for this role."""
    choice = selector.chosen.get(role, role)
    return not isinstance(choice, str) or choice.lower() != role.lower()
