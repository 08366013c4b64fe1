"""MATLAB files of version 5, which `save -v6` and `save -v7` write.

SciPy writes them, but `scipy.io.loadmat` does not read them. It returns sparse indices that are out
of range without an error, fails on Octave's sparse logical matrices, and can only read a struct
whole. This reader checks each size before it is used, and reads only the variables and fields that
are needed.
"""

import math
import struct
import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from ....model.arrays import Array, Matrix
from ...errors import Unreadable
from ...limits import require_count, require_room
from ...sparse import compressed
from ...variables import Dimensions, Variable, Variables, unusable
from ..base import Contents, Head, Writer
from .classes import (
    NOT_NUMERIC,
    TRUNCATED,
    decode_name,
    object_variable,
    struct_array,
    struct_variable,
)
from .header import HEADER_TEXT, byte_order, header_text, is_hdf5

_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
    16: "u1",
}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _SPARSE, _OPAQUE, _NUMERIC = 1, 2, 3, 5, 17, range(6, 16)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_CHUNK = 2**20  # bytes that are unpacked at once. More would only take memory.
_TITLE = b"MATLAB 5.0 MAT-file, "
_MAX_RATIO = 1032  # the most by which zlib can compress
_Result = TypeVar("_Result")


def matches(head: Head) -> bool:
    return byte_order(head) is not None and not is_hdf5(head)


def contents(head: Head) -> Contents:
    variables = version_5_variables(head.path, byte_order(head) or "<")
    return Contents(variables, matlab=True, comment=header_text(head))


def _write(file: IO[bytes], variables: dict[str, Matrix], comments: list[str]) -> None:
    """Write with SciPy, and put the first comment in the header's free text."""
    from scipy.io import savemat

    savemat(file, {k: sp.csc_matrix(v) if sp.issparse(v) else v for k, v in variables.items()})
    file.seek(0)
    file.write((_TITLE + comments[0].encode()).ljust(HEADER_TEXT))


WRITER = Writer(".mat", _write, HEADER_TEXT - len(_TITLE), max_bytes=2**31)


class _Stream:
    """The bytes of one top-level variable, unpacked as they are read."""

    def __init__(self, file: IO[bytes], order: str) -> None:
        self.file, self.order, self.position = file, order, 0
        tag = file.read(8)
        kind, self.remaining = struct.unpack(order + "II", tag)
        if kind not in (_MATRIX, _COMPRESSED):
            raise Unreadable(f"it is damaged: a variable has the unknown type {kind}.")
        self.unpacker = zlib.decompressobj() if kind == _COMPRESSED else None
        self.most = _MAX_RATIO * self.remaining if self.unpacker else self.remaining + 8
        self.pending = b"" if self.unpacker else tag

    def read(self, count: int) -> bytes:
        if self.position + count > self.most:
            raise Unreadable("it is damaged: a part claims to be larger than its variable.")
        parts, left = [], count
        while left:
            parts.append(self._some(left))
            if not parts[-1]:
                raise Unreadable(TRUNCATED)
            left -= len(parts[-1])
        self.position += count
        return b"".join(parts)

    def skip_to(self, position: int) -> None:
        if position < self.position:
            raise Unreadable("it is damaged: the parts of a variable overlap.")
        while self.position < position:
            self.read(min(_CHUNK, position - self.position))

    def verify(self) -> None:
        """Unpack the rest of the variable, since the checksum comes last."""
        while self.unpacker and not self.unpacker.eof:
            if not self._some(_CHUNK) and not self.unpacker.eof:
                raise Unreadable(TRUNCATED)

    def _some(self, count: int) -> bytes:
        """Return up to `count` further bytes, and none only at the end."""
        while True:
            if not self.pending:
                self.pending = self.file.read(min(_CHUNK, self.remaining))
                self.remaining -= len(self.pending)
            if self.unpacker is None:
                data, self.pending = self.pending[:count], self.pending[count:]
                return data
            exhausted = not self.pending
            data = self.unpacker.decompress(self.pending, count)
            self.pending = self.unpacker.unconsumed_tail
            if data or exhausted or self.unpacker.eof:
                return data

    def numbers(self, most: int, logical: bool = False) -> Array:
        """Read the next data element, which may hold up to `most` numbers."""
        tag = self.read(8)
        kind, length = struct.unpack(self.order + "II", tag)
        small = kind >> 16  # up to four bytes are packed into the tag
        kind, length = (kind & 0xFFFF, small) if small else (kind, length)
        if kind not in _TYPES or small > 4:
            raise Unreadable(f"it is damaged: some data has the unknown type {kind}.")
        # MATLAB labels the bytes of a logical sparse matrix as doubles.
        dtype = np.dtype(self.order + ("u1" if logical and length <= most else _TYPES[kind]))
        if length > most * dtype.itemsize or length % dtype.itemsize:
            raise Unreadable("it is damaged: some data does not have the size that is announced.")
        require_room((length // dtype.itemsize,))
        data = tag[4 : 4 + length] if small else self.read(length + -length % 8)
        return np.frombuffer(data, dtype, length // dtype.itemsize)


class _Header(NamedTuple):
    """The header of a variable, a cell or a field."""

    kind: int
    flags: int
    shape: tuple[int, ...]
    name: str
    end: int
    capacity: int = 0
    class_name: str = ""  #: Only an object has one.

    @classmethod
    def next(cls, stream: _Stream) -> "_Header":
        kind, length = struct.unpack(stream.order + "II", stream.read(8))
        end = stream.position + length
        if kind != _MATRIX:
            raise Unreadable("it is damaged: a variable does not begin as one.")
        if not length:
            return cls(0, 0, (0, 0), "", end)
        flags, capacity = map(int, stream.numbers(2))
        kind, class_name = flags & 0xFF, ""
        shape = () if kind == _OPAQUE else tuple(map(int, stream.numbers(64)))
        name = decode_name(stream.numbers(4096))
        for _ in range({_OBJECT: 1, _OPAQUE: 2}.get(kind, 0)):  # "MCOS" comes before the class
            class_name = decode_name(stream.numbers(4096))
        return cls(kind, flags, shape, name, end, capacity, class_name)


def version_5_variables(path: Path, order: str) -> Variables:
    """List the variables of a file whose byte order is "<" or ">"."""

    def at(start: int, position: int, action: Callable[[_Stream, _Header], _Result]) -> _Result:
        with open(path, "rb") as file:
            file.seek(start)
            stream = _Stream(file, order)
            stream.skip_to(position)
            return action(stream, _Header.next(stream))

    def variable(start: int, position: int, header: _Header) -> Variable:
        def fields(stream: _Stream, header: _Header) -> Variables:
            width = max(1, int(stream.numbers(1)[0]))
            names, found = stream.numbers(2**23), {}
            require_count(len(names) // width, "fields")
            for i in range(0, len(names), width):
                inner_position, inner = stream.position, _Header.next(stream)
                found[decode_name(names[i : i + width])] = variable(start, inner_position, inner)
                stream.skip_to(inner.end)
            return found

        here, length = partial(at, start, position), header.end - position
        if header.kind == _STRUCT and (count := math.prod(header.shape)) > 1:
            return struct_array(count)
        if header.kind == _STRUCT and count:
            return struct_variable(cache(partial(here, fields)), length // 8)
        if header.class_name:
            return object_variable(header.class_name)
        if header.kind == _CELL:
            return Variable(partial(here, _verified))
        if header.kind not in (0, _SPARSE, *_NUMERIC):
            return unusable(NOT_NUMERIC, numeric=False)
        entries = header.capacity if header.kind == _SPARSE else math.prod(header.shape)
        dimensions = partial(Dimensions, header.shape, min(entries, length))
        return Variable(partial(here, _verified), dimensions)

    variables, start, total = {}, 128, path.stat().st_size
    while start < total:
        with open(path, "rb") as file:
            file.seek(start)
            tag = file.read(8)
        if not any(tag):  # padding
            break
        end = start + 8 + (struct.unpack(order + "II", tag)[1] if len(tag) == 8 else 0)
        if end > total:
            raise Unreadable(TRUNCATED)
        header = at(start, 0, lambda stream, header: header)
        variables[header.name], start = variable(start, 0, header), end
        require_count(len(variables), "variables")
    variables.pop("", None)  # the workspace of MATLAB objects
    return variables


def _verified(stream: _Stream, header: _Header) -> Any:
    """Read a variable's value, and check its checksum."""
    value = _value(stream, header, in_cell=False)
    stream.verify()
    return value


def _value(stream: _Stream, header: _Header, in_cell: bool) -> Any:
    """Read the array, sparse matrix or list of cells that follows this header."""
    count = math.prod(header.shape)

    def entries(most: int, logical: bool = False) -> Array:
        real = stream.numbers(most, logical)
        return real + 1j * stream.numbers(most) if header.flags & _COMPLEX_FLAG else real

    def sparse(rows: Array) -> Matrix:
        starts = stream.numbers(header.shape[1] + 1)
        return compressed("csc", entries(max(len(rows), 1), logical), rows, starts, header.shape)

    logical = bool(header.flags & _LOGICAL_FLAG)
    if header.kind == 0:
        return np.zeros((0, 0))
    if header.kind == _SPARSE:
        return sparse(stream.numbers(max(header.capacity, 1)))
    if header.kind in _NUMERIC and logical:
        # Octave labels a sparse logical matrix as dense. Only its further parts give it away.
        first = stream.numbers(max(count, header.capacity))
        more = stream.position < header.end
        return sparse(first) if more else first.reshape(header.shape, order="F")
    if header.kind in _NUMERIC:
        require_room(header.shape)
        return entries(count).reshape(header.shape, order="F")
    if header.kind == _CELL and not in_cell:
        require_count(count, "cells")
        cells = []
        for _ in range(count):
            inner = _Header.next(stream)
            cells.append(_value(stream, inner, in_cell=True))
            stream.skip_to(inner.end)
        return cells
    raise Unreadable("it has cells nested in cells." if header.kind == _CELL else NOT_NUMERIC)
