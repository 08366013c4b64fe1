"""Reading the delimited files of a set for `load`, each for its role and the model's size."""

import re
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import scipy.sparse as sp

from ...model.arrays import Matrix
from ..errors import Unreadable, unreadable
from ..exports.alignment import warn_if_truncated
from ..formats import DELIMITED, export_format
from ..formats.base import FileMatrix, Request
from ..formats.delimited import read_table
from ..variables import Dimensions, Variable, Variables, matching_names

# A table has no header, so finding its size means reading it. One that has no role is read only up
# to this many bytes, or this many times those of A or K. More would slow every load, to find a few
# more misnamed mass matrices.
_MAX_BYTES_READ, _TIMES_THE_MODEL = 2**24, 10
# For each role of `load`: the role for `read_table`, and a pattern for the usual names.
_FIRST_ORDER = {"A": ("A", "A"), "E": ("E", "E"), "M": ("M", "M")}
_SECOND_ORDER = {
    "stiffness": ("stiffness", "K"),
    "mass": ("mass", "M"),
    "damping": ("damping", "D|E"),
    "quadratic": ("M", ""),
    "quadratic_velocity": ("M", ""),
}
_INPUTS_AND_OUTPUTS = {"B": ("B", "B"), "C": ("C", "C|Cp"), "C_velocity": ("C", "Cv")}


def with_tables(variables: Variables, paths: dict[str, Path], names: dict[str, Any]) -> Variables:
    """Return the variables, with each table's replaced by one that is read for its role."""
    first = names.get("A", "A")
    second = names.get("stiffness") is not None or (
        isinstance(first, str) and not matching_names(variables, first)
    )
    roles = (_SECOND_ORDER if second else _FIRST_ORDER) | _INPUTS_AND_OUTPUTS
    leading = "stiffness" if second else "A"
    given = names.get(leading, roles[leading][1])
    state_matrix = (
        next(iter(matching_names(variables, given)), None) if isinstance(given, str) else None
    )

    def role_of(name: str) -> str:
        for role, (kind, usual) in roles.items():
            chosen = names.get(role, "")
            pattern = (re.escape(chosen) or usual) if isinstance(chosen, str) else ""
            if pattern and re.fullmatch(pattern + r"(_?\d+)?" * (kind == "M"), name, re.I):
                return kind
        return ""

    @cache
    def is_table(name: str) -> bool:
        with suppress(Unreadable), unreadable(""):  # reading it names the fault
            return name in paths and export_format(paths[name]) is DELIMITED
        return False

    @cache
    def reference() -> FileMatrix | None:
        if state_matrix is None:
            return (
                None
                if given is None or isinstance(given, str)
                else FileMatrix(sp.coo_array(given), "")
            )
        return (
            table(state_matrix)
            if is_table(state_matrix)
            else FileMatrix(variables[state_matrix].read(), "")
        )

    @cache
    def table(name: str) -> FileMatrix:
        model = None if name == state_matrix else reference()
        found = read_table(Request(paths[name], role := role_of(name), model))
        if model and role in ("E", "mass", "damping") and found.matrix.shape == model.matrix.shape:
            warn_if_truncated(paths[name].name, found, model, role != "damping")
        return found

    def read(name: str) -> Matrix:
        return table(name).matrix if is_table(name) else variables[name].read()

    def read_dimensions(name: str) -> Dimensions:
        if not is_table(name):
            return variables[name].dimensions
        most = _TIMES_THE_MODEL * paths[state_matrix].stat().st_size if state_matrix in paths else 0
        if not role_of(name) and paths[name].stat().st_size > max(_MAX_BYTES_READ, most):
            return Dimensions()
        return Dimensions(read(name).shape, read(name).size)

    return variables | {
        name: Variable(partial(read, name), partial(read_dimensions, name))
        for name in paths
        if variables[name].numeric
    }
