"""MATLAB files of version 7.3, which are HDF5. h5py reads them, as SciPy does not."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ....model.arrays import Array
from ...errors import Unreadable
from ...limits import require_count, require_room
from ...sparse import compressed
from ...variables import Dimensions, Variable, Variables, unusable
from ..base import Contents, Head
from .classes import NOT_NUMERIC, from_octave, object_variable, struct_array, struct_variable
from .header import HDF5, byte_order, header_text

_NUMERIC = re.compile(r"double|single|logical|u?int\d*|canonical empty")
_ELSEWHERE = "it is an HDF5 link to another place or file, and those are not followed."


def contents(head: Head) -> Contents:
    if head.raw.startswith(HDF5) and "MATLAB_class" not in (names := _attribute_names(head.path)):
        if "OCTAVE_NEW_FORMAT" in names:
            raise from_octave(head.path, "HDF5")
        raise Unreadable(
            "it is a plain HDF5 file, which does not say whether its matrices are stored by rows "
            "or by columns. Read them with h5py, and pass them to lqo.LQOSystem."
        )
    comment = header_text(head) if byte_order(head) else ""
    return Contents(version_7_3_variables(head.path), matlab=True, comment=comment)


def version_7_3_variables(path: Path, struct_path: tuple[str, ...] = ()) -> Variables:
    """List the variables of the file, or the fields of the struct at `struct_path`."""

    def at(names: tuple[str, ...], action: Callable[[Any], Any]) -> Any:
        with _opened(path) as file:
            return action(_descend(file, names))

    def variable(node: Any, names: tuple[str, ...]) -> Variable:
        kind = _class(node)
        if kind == "struct" and hasattr(node, "keys"):
            count = _records(node)
            fields = cache(partial(version_7_3_variables, path, names))
            return struct_array(count) if count > 1 else struct_variable(fields, 0)
        if kind != "cell" and not _NUMERIC.fullmatch(kind):
            return object_variable(kind)
        return Variable(partial(at, names, _value), partial(at, names, _dimensions))

    with _opened(path) as file:
        group = _descend(file, struct_path)
        require_count(len(group), "variables")
        own = dict(_members(group))
        return {
            name: variable(own[name], (*struct_path, name)) if name in own else unusable(_ELSEWHERE)
            for name in group
            if not name.startswith("#")
        }


def _attribute_names(path: Path) -> set[str]:
    """Return the names of the attributes on the variables, which show what wrote the file."""
    with _opened(path) as file:
        return {mark for _, node in _members(file) for mark in node.attrs}


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import h5py

    # A file that this process has open can only be opened with the same kind of lock.
    # Going without one comes last, as it would show a file that is half written.
    for locking in None, True, "best-effort", False:
        try:
            file = h5py.File(path, "r", locking=locking)
            break
        except OSError as error:
            if isinstance(error, BlockingIOError) or re.search("already open|SWMR", str(error)):
                raise Unreadable(
                    "it is open for writing, in h5py or another program. Close it there first."
                ) from error
            if locking is False:
                raise Unreadable(
                    f"it is damaged or truncated, or a program still has it open ({error})."
                ) from error
    with file:
        yield file


def _members(group: Any) -> Iterator[tuple[str, Any]]:
    """Yield the members of a group that are not links."""
    import h5py

    own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
    return ((name, group[name]) for name in own)


def _records(group: Any) -> int:
    """Return the length of a struct array, whose fields are references with no class."""
    for _, node in _members(group):
        listed = getattr(node, "dtype", None) == "O" and "MATLAB_class" not in node.attrs
        return node.size if listed else 1
    return 1


def _dimensions(node: Any) -> Dimensions:
    if _class(node) == "cell":
        return Dimensions()
    if node.attrs.get("MATLAB_empty"):
        return Dimensions((0, 0))
    if "MATLAB_sparse" not in node.attrs:
        return Dimensions(node.shape[::-1], node.size)
    sizes = {name: part.size for name, part in _members(node)}
    return Dimensions((int(node.attrs["MATLAB_sparse"]), sizes["jc"] - 1), sizes.get("ir", 0))


def _descend(node: Any, names: tuple[str, ...]) -> Any:
    """Return the member that these names lead to, without following a link."""
    import h5py

    for name in names:
        if not isinstance(node.get(name, getlink=True), h5py.HardLink):
            raise Unreadable(_ELSEWHERE)
        node = node[name]
    return node


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "double")
    return name.decode("ascii", "replace") if isinstance(name, bytes) else str(name)


def _value(node: Any, in_cell: bool = False) -> Any:
    kind = _class(node)
    if kind != "cell" and not _NUMERIC.fullmatch(kind):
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
