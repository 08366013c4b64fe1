"""NumPy's .npy and .npz files, and SciPy's sparse matrices in them. A pickle is never loaded.

NumPy reads each array once its header has been checked against the limits. `scipy.sparse.load_npz`
is not used, because it accepts indices that are out of range, and reads only one matrix from a
file.
"""

import math
import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from ...model.arrays import Array, Matrix
from ..errors import Unreadable, unreadable
from ..limits import require_count, require_room
from ..sparse import compressed, triplets
from ..variables import Dimensions, Variable, Variables, unusable
from .base import Contents, Head, Writer

_SPARSE_PARTS = ("data", "indices", "indptr", "row", "col", "coords", "offsets", "shape", "format")


NPY = npy.MAGIC_PREFIX
_MAX_COMMENT = 2**16 - 1  # the characters that a zip archive's comment has room for


def is_npy(head: Head) -> bool:
    return head.raw.startswith(NPY)


def npy_contents(head: Head) -> Contents:
    def with_file(action: Callable[[IO[bytes]], Any]) -> Any:
        with open(head.path, "rb") as file:
            return action(file)

    array = Variable(partial(with_file, _read_npy), partial(with_file, _npy_dimensions))
    return Contents({"": array})


def is_npz(head: Head) -> bool:
    """Return whether the file is a zip archive, and not text that happens to begin with PK."""
    return bool(re.match(rb"PK([\0-\x08]|\Z)", head.raw))


def npz_contents(head: Head) -> Contents:
    with zipfile.ZipFile(head.path) as zipped:
        return Contents(_archive_variables(head.path), comment=zipped.comment.decode("latin-1"))


def _write(file: IO[bytes], variables: dict[str, Matrix], comments: list[str]) -> None:
    """Write with NumPy, and make the first comment the archive's."""
    arrays: dict[str, Any] = {}
    for name, matrix in variables.items():
        arrays |= _flattened(name, matrix)
    np.savez(file, **arrays)
    with zipfile.ZipFile(file, "a") as zipped:
        zipped.comment = comments[0].encode()


WRITER = Writer(".npz", _write, _MAX_COMMENT)


def _read_npy(file: IO[bytes]) -> Array:
    """Read one array, after checking its header."""
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise Unreadable(
            "it is a pickle, which is never loaded. np.savez pickles sparse matrices and lists: "
            "use lqo.save, or scipy.sparse.save_npz for each matrix."
        )
    require_room(shape, dtype.itemsize)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _npy_dimensions(file: IO[bytes]) -> Dimensions:
    shape, dtype = _header(file)
    return Dimensions(shape if dtype.kind in "biufc" else None, math.prod(shape))


def _archive_variables(path: Path) -> Variables:
    """List the variables of an .npz file.

    A_data, A_indices, A_indptr and A_shape are one sparse matrix A. The same names without a
    prefix, as `scipy.sparse.save_npz` writes them, are a variable with the empty name.
    """
    with zipfile.ZipFile(path) as zipped:
        names = {name[:-4] for name in zipped.namelist() if name.endswith(".npy")}
    require_count(len(names), "arrays")
    variables, member_dimensions = {}, cache(partial(_member_dimensions, path))

    def dimensions(name: str) -> Dimensions:
        return member_dimensions()[name]

    def sparse_dimensions(prefix: str) -> Dimensions:
        rows, columns = map(int, _member(path, prefix + "shape"))
        return Dimensions((rows, columns), dimensions(prefix + "data").entries)

    marked = (re.fullmatch(r"(|.*_)(data|indices|indptr|shape|format)", name) for name in names)
    for prefix in sorted({found[1] for found in marked if found}):
        parts = {part for part in _SPARSE_PARTS if prefix + part in names}
        if {"data", "shape"} <= parts:
            read, read_dimensions = (
                partial(_sparse, path, prefix, parts),
                partial(sparse_dimensions, prefix),
            )
            variables[prefix[:-1]] = Variable(read, read_dimensions)
            names -= {prefix + part for part in (*parts, "_is_array")}
        elif prefix and len(parts) > 2:
            lost = "shape" if "data" in parts else "data"
            variables[prefix[:-1]] = unusable(f"it is sparse, but {prefix}{lost} is missing.")
    return variables | {
        name: Variable(partial(_member, path, name), partial(dimensions, name))
        for name in sorted(names)
    }


def _flattened(name: str, matrix: Matrix) -> dict[str, Array]:
    """Return the arrays that stand for one variable in an archive."""
    if not sp.issparse(matrix):
        return {name: matrix}
    parts = {
        part: getattr(matrix, part) for part in ("data", "indices", "indptr", "shape", "format")
    }
    return {f"{name}_{part}": np.asarray(value) for part, value in parts.items()}


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return shape, dtype


def _member_dimensions(path: Path) -> dict[str, Dimensions]:
    """Read all the headers at once, since each opening of an archive lists all its members."""
    member_dimensions = {}
    with zipfile.ZipFile(path) as zipped:
        for name in zipped.namelist():
            with suppress(Unreadable), unreadable(""), zipped.open(name) as file:
                member_dimensions[name.removesuffix(".npy")] = _npy_dimensions(file)
    return member_dimensions


def _member(path: Path, name: str) -> Array:
    with zipfile.ZipFile(path) as zipped, zipped.open(name + ".npy") as file:
        array = _read_npy(file)
        if file.read(1):  # reaching the end is also what checks the CRC
            raise Unreadable("it is damaged: an array is longer than its header says.")
    return array


def _sparse(path: Path, prefix: str, names: set[str]) -> Matrix:
    """Build a sparse matrix from the members that have this prefix and these names."""
    parts = {name: _member(path, prefix + name) for name in names}
    if "format" not in parts:
        raise Unreadable(f"it does not say how it is stored. Add {prefix}format='csr' or 'csc'.")
    kind, data, shape = parts["format"].astype(str).item(), parts["data"], parts["shape"]
    if kind in ("csr", "csc", "bsr") and (lost := sorted({"indices", "indptr"} - names)):
        raise Unreadable(f"it is sparse, but {prefix}{lost[0]} is missing.")
    if kind in ("csr", "csc"):
        return compressed(kind, data, parts["indices"], parts["indptr"], shape)
    if kind == "coo":
        rows, columns = parts["coords"] if "coords" in parts else (parts["row"], parts["col"])
        return triplets(data, rows, columns, shape)
    if kind == "dia":
        columns = np.broadcast_to(np.arange(data.shape[1]), data.shape)
        rows = columns - parts["offsets"][:, None]
        inside = (rows >= 0) & (rows < shape[0]) & (columns < shape[1])
        return triplets(data[inside], rows[inside], columns[inside], shape)
    if kind == "bsr":
        numbers = np.arange(len(data))
        grid = compressed(
            "csr", numbers, parts["indices"], parts["indptr"], shape // data.shape[1:]
        ).tocoo()
        block, i, j = np.indices(data[: grid.nnz].shape).reshape(3, -1)
        rows, columns = grid.row[block] * data.shape[1] + i, grid.col[block] * data.shape[2] + j
        return triplets(data[: grid.nnz].ravel(), rows, columns, shape)
    raise Unreadable(f"it has the unknown sparse format {kind[:20]!r}.")
