"""PETSc's binary files: matrices and vectors, one after another, in big-endian order.

PETSc's own reader is not used, because petsc4py has no wheels, and must be compiled with PETSc.
"""

from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...errors import warn
from ...model.arrays import Array, Matrix
from ...model.triangles import is_one_triangle
from ..advice import unclear_role
from ..errors import Unreadable
from ..limits import require_count, require_filled, require_room
from ..sparse import compressed, is_symmetric, mirrored
from ..variables import Dimensions, Variable
from .base import Contents, FileMatrix, Head, Request

PETSC = "PETSc binary"
_MATRIX, _VECTOR, _INDEX_SET = 1211216, 1211214, 1211218
_ROUNDING = 1e-12  # the margin for a single dashpot, whose matrix is only just semidefinite
_DENSE = -1  # A dense matrix has this in place of its number of entries.


class PetscObject(NamedTuple):
    """The header of one matrix or vector in a file."""

    shape: tuple[int, int]
    entries: int
    sparse: bool
    vector: bool
    offset: int  #: the position in the file at which its header ends
    integer: str
    scalar: str


def matches(head: Head) -> bool:
    return _integer_type(head.raw) is not None


def contents(head: Head) -> Contents:
    path, objects = head.path, _objects(head.path)
    variables = {
        name * (len(objects) > 1): Variable(
            partial(_read_variable, path, item), partial(Dimensions, item.shape, item.entries)
        )
        for name, item in objects.items()
    }
    return Contents(variables)


def choices(path: Path) -> list[str]:
    """Return the names of the file's objects if it has several matrices, and otherwise none."""
    objects = _objects(path)
    return list(objects) if "Mat2" in objects else []


def _integer_type(head: bytes) -> str | None:
    """Return the type of the indices, or None if the file is not PETSc's."""
    for width in 4, 8:
        if int.from_bytes(head[:width]) in (_MATRIX, _VECTOR, _INDEX_SET):
            return f">i{width}"
    return None


def _objects(path: Path) -> dict[str, PetscObject]:
    """List the objects as Mat1, Vec1 and so on. The file's length shows if they are complex."""
    with open(path, "rb") as file:
        integer = _integer_type(file.read(8)) or ">i4"
        for scalar in ">f8", ">c16":
            if (found := _scan(file, path.stat().st_size, integer, scalar)) is not None:
                vectors = [item for item in found if item.vector]
                matrices = [item for item in found if not item.vector]
                groups = {"Mat": matrices, "Vec": vectors}.items()
                return {f"{k}{i}": item for k, group in groups for i, item in enumerate(group, 1)}
    raise Unreadable(
        "it is a PETSc binary file whose length does not fit its headers. It is truncated, or is "
        "not in double precision. Copy or write it again."
    )


def _read_object(path: Path, item: PetscObject) -> Matrix:
    require_room((item.entries,), itemsize=16)
    with open(path, "rb") as file:
        file.seek(item.offset)
        if not item.sparse:
            return _values(file, item).reshape(item.shape)
        require_filled(item.shape, item.entries)
        starts = np.append(0, np.fromfile(file, item.integer, item.shape[0]).cumsum(dtype="i8"))
        if starts[-1] != item.entries:
            raise Unreadable("it is damaged: its rows' lengths do not add up to its entries.")
        columns = np.fromfile(file, item.integer, item.entries)
        return compressed("csr", _values(file, item), columns, starts, item.shape)


def read_matrix(request: Request) -> FileMatrix:
    """Read the only matrix, or the one that is named. The file's vectors are its loads."""
    path, role, _, chosen = request
    found = _objects(path)
    vectors = [name for name, item in found.items() if item.vector]
    others = [name for name in found if name not in vectors]
    names = [chosen.capitalize()] if chosen else others or vectors
    if not found:
        raise Unreadable("it holds no matrix and no vector.")
    if names[0] not in found or (len(names) > 1 and others):
        raise Unreadable(unclear_role(path, list(found), role))

    def columns(names: list[str]) -> Array:
        return np.hstack([_read_object(path, found[name]) for name in names])

    if names[0] in vectors:
        return FileMatrix(columns(names), PETSC)
    X = _read_object(path, found[names[0]])
    if role != "B" and (block := _symmetric_block_size(X)):
        X = mirrored(sp.triu(X, format="csr"))
        if block == 1 or X.shape[0] == 2 * block:  # A triangular matrix may look the same.
            warn(
                f"{path.name} holds only an upper triangle. It is taken for PETSc's symmetric "
                "storage, SBAIJ, and its mirror image is added. If it is meant to be triangular, "
                "save it as Matrix Market.",
                UserWarning,
            )
    loads = [name for name in vectors if found[name].shape[0] == X.shape[0]]
    return FileMatrix(X, PETSC, loads=columns(loads) if loads else None)


def _symmetric_block_size(X: Matrix) -> int:
    """Return the block size if the matrix has the pattern of SBAIJ storage, and otherwise 0.

    The file does not name its storage. SBAIJ holds the blocks on and above the diagonal, each of
    them whole, and those on the diagonal are symmetric. With blocks of size 1, a triangular matrix
    looks the same.
    """
    if not sp.issparse(X) or X.shape[0] != X.shape[1] or not X.nnz:
        return 0
    filled = np.flatnonzero(np.diff(X.indptr))
    block = 1 + max(int((filled - np.minimum.reduceat(X.indices, X.indptr[filled])).max()), 0)
    if X.shape[0] % block or (np.diff(X.indptr) % block).any():
        return 0
    if block == 1:
        return int(is_one_triangle(X) or _is_half_of_dashpots(X))
    entries = X.tocoo()
    rows, columns = entries.row // block, entries.col // block
    whole_blocks = block**2 * X.tobsr((block, block)).indices.size == X.nnz
    if (rows > columns).any() or not whole_blocks or not entries.data[rows < columns].any():
        return 0
    inner = rows == columns
    own = sp.csr_array((entries.data[inner], (entries.row[inner], entries.col[inner])), X.shape)
    # The lower halves of those blocks are never read by PETSc, and may have been left empty.
    return block if is_symmetric(own) or not sp.tril(own, -1).count_nonzero() else 0


def _is_half_of_dashpots(X: Matrix) -> bool:
    """Return whether each entry of the triangle is one that a semidefinite matrix could have."""
    couplings, scales = sp.triu(X, 1, format="coo"), np.sqrt(abs(X.diagonal()))
    bounds = (1 + _ROUNDING) * scales[couplings.row] * scales[couplings.col]
    return bool(couplings.data.any() and (abs(couplings.data) <= bounds).all())


def _values(file: IO[bytes], item: PetscObject) -> Array:
    """Read the values. They are real if they can be, as a complex build writes all as complex."""
    values = np.fromfile(file, item.scalar, item.entries)
    real = values.dtype.kind == "f" or not values.imag.any()
    return values.real.astype(float) if real else values.astype(complex)


def _scan(file: IO[bytes], length: int, integer: str, scalar: str) -> list[PetscObject] | None:
    """List the objects, or return None if with these types they do not end where the file does."""
    found: list[PetscObject] = []
    place, index, number = 0, np.dtype(integer).itemsize, np.dtype(scalar).itemsize
    while place < length:
        file.seek(place)
        header = np.frombuffer(file.read(4 * index).ljust(4 * index, b"\xff"), integer)
        kind, rows, columns, entries = header.tolist()
        if kind not in (_MATRIX, _VECTOR, _INDEX_SET) or rows < 0:
            return None
        if kind == _INDEX_SET:
            place += (2 + rows) * index
            continue
        if vector := kind == _VECTOR:
            columns, entries = 1, _DENSE
        if columns < 0 or entries < _DENSE:
            return None
        sparse, offset = entries != _DENSE, place + (2 if vector else 4) * index
        entries = entries if sparse else rows * columns
        found.append(PetscObject((rows, columns), entries, sparse, vector, offset, integer, scalar))
        require_count(len(found), "objects")
        place = offset + sparse * (rows + entries) * index + entries * number
    return found if place == length else None


def _read_variable(path: Path, item: PetscObject) -> Matrix:
    """Read an object for `load`, which mirrors nothing, as a state matrix may be triangular.

    This warns only of blocks, because `LQOSystem` warns of a plain triangle.
    """
    if (block := _symmetric_block_size(X := _read_object(path, item))) > 1:
        warn(
            f"A matrix in {path.name} has only the upper triangle of its {block}×{block} blocks, "
            "and is taken as given. If it is PETSc's symmetric storage, SBAIJ, every result is "
            "wrong: MatConvert it to AIJ before MatView, or read a structure by lqo.read_matrices.",
            UserWarning,
        )
    return X
