"""Reading single matrices of an export in any format, with the checks that each must pass."""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ...model.arrays import dense
from ...text import size
from ..advice import unclear_role
from ..errors import Unreadable, unreadable
from ..formats import export_format
from ..formats.base import FileMatrix, MatrixCollection, Request
from ..limits import require_filled
from .file_sets import MatrixPath

UNKNOWN_FORMAT = (
    "it is in none of the formats of Ansys (as text), Abaqus, CalculiX, Nastran DMIG, PETSc, "
    "Matrix Market, Harwell-Boeing, triplets and CSV. lqo.load reads MATLAB's and NumPy's files."
)


class ExportReader:
    """Reads the files of one export. It detects and parses each only once, and lists them."""

    def __init__(self, given: Path) -> None:
        self.given = given  #: the path that the user gave, which every message names already
        self.files: list[Path] = []
        self.format_of = cache(export_format)
        self._collections: dict[Path, MatrixCollection] = {}

    def reading(self, path: Path) -> AbstractContextManager[None]:
        """Record that the file is read, and put its name in any error."""
        if path not in self.files:
            self.files.append(path)
        return unreadable(f"{path.name}: " * (path != self.given))

    def collection(self, path: Path) -> MatrixCollection | None:
        """Return the parsed file, if its format holds all the matrices of a structure."""
        file_format = self.format_of(path)
        if file_format and file_format.collection and path not in self._collections:
            self._collections[path] = file_format.collection(path)
        return self._collections.get(path)

    def release(self) -> None:
        """Free the parsed files, which take more memory than the matrices made from them."""
        self._collections.clear()

    def matrix(self, source: MatrixPath, role: str, stiffness: FileMatrix | None) -> FileMatrix:
        """Read a matrix of any shape, whose entries must be finite."""
        with self.reading(source.path):
            found = self._read(Request(source.path, role, stiffness, source.name))
            X = found.matrix
            if sp.issparse(X):
                require_filled(X.shape, X.nnz, stiffness.matrix.shape[0] if stiffness else 0)
            for values in X.data if sp.issparse(X) else X, found.loads:
                if values is not None and not np.isfinite(values).all():
                    raise Unreadable("it contains NaN or infinity. Check the step that wrote it.")
        return found

    def square(self, source: MatrixPath, role: str, stiffness: FileMatrix | None) -> FileMatrix:
        """Read a stiffness, a mass or a damping, as a CSR matrix."""
        found = self.matrix(source, role, stiffness)
        X = found.matrix
        with self.reading(source.path):
            if found.role not in ("", role):
                raise Unreadable(f"its title says that it is the {found.role}, and not the {role}.")
            # A column is a lumped mass. A row is not, because it could be a truncated matrix.
            if stiffness and role == "mass" and X.shape == (stiffness.matrix.shape[0], 1):
                X = sp.diags_array(dense(X).ravel())
            if X.shape[0] != X.shape[1]:
                raise Unreadable(
                    f"it is {size(X.shape)}, but the {role} must be square. It may be truncated, "
                    "or have numbered rows or columns. If it is something else, give the paths of "
                    "the stiffness and the mass."
                )
            if role != "damping" and not (X.data if sp.issparse(X) else X).any():
                raise Unreadable(f"the {role} is all zeros. It may be truncated: export it again.")
        return replace(found, matrix=sp.csr_array(X))

    def _read(self, request: Request) -> FileMatrix:
        path, role, stiffness, name = request
        if collection := self.collection(path):
            roles = collection.roles
            names = [name.upper()] if name else list(roles)
            if len(names) > 1:
                names = [other for other in names if roles[other] == role]
            if len(names) != 1 or names[0] not in roles:
                raise Unreadable(unclear_role(path, list(roles), role))
            return collection.matrix(names[0], role != "B", stiffness.keys if stiffness else None)
        file_format = self.format_of(path)
        if name and not (file_format and file_format.choices):
            raise Unreadable(f"it holds one matrix, with no name. Leave out ':{name}'.")
        if not (file_format and file_format.matrix):
            raise Unreadable(UNKNOWN_FORMAT)
        return file_format.matrix(request)
