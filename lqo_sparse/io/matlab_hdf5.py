"""MATLAB files of version 7.3, which are HDF5."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..model.arrays import Array
from .matlab import NOT_NUMERIC
from .variables import Unreadable, Variable, Variables, compressed, require_count, require_room

_NUMERIC = ("double", "single", "logical", "int", "uint", "canonical empty")
_ELSEWHERE = "it is an HDF5 link to another place or file, and those are not followed."


def version_7_3(path: Path, trail: tuple[str, ...] = ()) -> Variables:
    """The variables of the file, or the fields of the struct that `trail` leads to."""
    import h5py

    def read(*names: str) -> Any:
        with h5py.File(path, "r", locking=False) as file:
            return _value(_descend(file, names), in_cell=False)

    with h5py.File(path, "r", locking=False) as file:
        group, variables = _descend(file, trail), {}
        require_count(len(group), "variables")
        for name in (name for name in group if not name.startswith("#")):
            linked = not isinstance(group.get(name, getlink=True), h5py.HardLink)
            is_struct = (
                not linked
                and isinstance(node := group[name], h5py.Group)
                and _class(node) == "struct"
            )
            fields = partial(version_7_3, path, (*trail, name)) if is_struct else None
            variables[name] = Variable(partial(read, *trail, name), fields)
    return variables


def is_from_matlab(path: Path) -> bool:
    """Whether an HDF5 file without MATLAB's header has MATLAB's marks on its variables."""
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        own = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
        return any("MATLAB_class" in file[name].attrs for name in own)


def _descend(node: Any, names: tuple[str, ...]) -> Any:
    import h5py

    for name in names:
        if not isinstance(node.get(name, getlink=True), h5py.HardLink):
            raise Unreadable(_ELSEWHERE)
        node = node[name]
    return node


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "double")
    return name.decode("ascii", "replace") if isinstance(name, bytes) else str(name)


def _value(node: Any, in_cell: bool) -> Any:
    kind = _class(node)
    if kind != "cell" and not kind.startswith(_NUMERIC):
        raise Unreadable(NOT_NUMERIC)
    if node.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    if "MATLAB_sparse" in node.attrs:
        data, rows, starts = (
            _array(_descend(node, (name,))).ravel() if name in node else np.zeros(0, int)
            for name in ("data", "ir", "jc")
        )
        return compressed("csc", data, rows, starts, (node.attrs["MATLAB_sparse"], len(starts) - 1))
    if kind != "cell":
        return _array(node).T  # HDF5 lists the dimensions in the opposite order
    if in_cell:
        raise Unreadable("it has cells nested in cells.")
    require_count(node.size, "cells")
    return [_value(node.file[reference], in_cell=True) for reference in _array(node).ravel()]


def _array(dataset: Any) -> Array:
    if dataset.external or dataset.is_virtual:
        raise Unreadable(_ELSEWHERE)
    require_room(dataset.shape, dataset.dtype.itemsize)
    require_room(dataset.chunks or (), dataset.dtype.itemsize)
    array = np.asarray(dataset[()])
    return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array
