"""The public `read_matrices`, which finds an export's files, reads them and assembles them."""

import os

from ...errors import FileError
from ..errors import Unreadable, unreadable
from .assembly import assemble
from .file_sets import matrix_path
from .matrices import Matrices
from .reader import ExportReader
from .roles import find_roles

_Path = str | os.PathLike[str]


def read_matrices(
    stiffness: _Path,
    mass: _Path | None = None,
    damping: _Path | None = None,
    *,
    labels: _Path | None = None,
) -> Matrices:
    """TODO."""
    paths = {"stiffness": stiffness, "mass": mass, "damping": damping, "labels": labels}
    given = {role: matrix_path(role, path) for role, path in paths.items() if path is not None}
    first = given.get("stiffness") or matrix_path("stiffness", stiffness)
    labels_path = given.pop("labels").path if "labels" in given else None
    try:
        with unreadable(""):
            reader = ExportReader(first.path)
            return assemble(reader, find_roles(reader, given), labels_path)
    except Unreadable as error:
        raise FileError(f"Cannot read {stiffness}: {error}") from error.__cause__
