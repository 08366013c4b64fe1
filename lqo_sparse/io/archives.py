"""NumPy's `.npy` and `.npz`, and SciPy's sparse matrices in them. Never a pickle."""

import zipfile
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from ..model.arrays import Array, Matrix
from .variables import (
    Unreadable,
    Variable,
    Variables,
    compressed,
    require_count,
    require_room,
    triplets,
)

_SPARSE_PARTS = ("data", "indices", "indptr", "row", "col", "coords", "offsets", "shape", "format")


def read_npy(file: IO[bytes]) -> Array:
    """One array, whose header is checked before its data is read."""
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise Unreadable(
            "it is a pickle, which is never loaded. np.savez pickles sparse matrices and lists: "
            "use lqo.save, or scipy.sparse.save_npz for each matrix."
        )
    require_room(shape, dtype.itemsize)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def archive(path: Path) -> Variables:
    """The variables of an `.npz` file.

    A_data, A_indices, A_indptr and A_shape are one sparse matrix A. The same names without a
    prefix, as `scipy.sparse.save_npz` writes them, are a variable with the empty name.
    """
    with zipfile.ZipFile(path) as zipped:
        names = {name[:-4] for name in zipped.namelist() if name.endswith(".npy")}
    require_count(len(names), "arrays")
    variables = {}
    for prefix in sorted(name[:-4] for name in names if name == "data" or name.endswith("_data")):
        if {prefix + "data", prefix + "shape"} <= names:
            parts = {part for part in _SPARSE_PARTS if prefix + part in names}
            variables[prefix[:-1]] = Variable(partial(_sparse, path, prefix, parts))
            names -= {prefix + part for part in (*parts, "_is_array")}
    return variables | {name: Variable(partial(_member, path, name)) for name in sorted(names)}


def flattened(name: str, matrix: Matrix) -> dict[str, Array]:
    """The arrays that stand for one variable in an archive."""
    if not sp.issparse(matrix):
        return {name: matrix}
    parts = {
        part: getattr(matrix, part) for part in ("data", "indices", "indptr", "shape", "format")
    }
    return {f"{name}_{part}": np.asarray(value) for part, value in parts.items()}


def _member(path: Path, name: str) -> Array:
    with zipfile.ZipFile(path) as zipped, zipped.open(name + ".npy") as file:
        array = read_npy(file)
        if file.read(1):  # reaching the end is also what checks the CRC
            raise Unreadable("it is damaged: an array is longer than its header says.")
    return array


def _sparse(path: Path, prefix: str, names: set[str]) -> Matrix:
    parts = {name: _member(path, prefix + name) for name in names}
    if "format" not in parts:
        raise Unreadable(f"it does not say how it is stored. Add {prefix}format='csr' or 'csc'.")
    kind, data, shape = parts["format"].astype(str).item(), parts["data"], parts["shape"]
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
