"""MATLAB files of version 4, in which each variable is five integers, a name and its data.

`scipy.io.loadmat` is not used, for the reasons that `version_5` gives.
"""

import math
import struct
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import Unreadable
from ...limits import require_count, require_room
from ...sparse import triplets
from ...variables import Dimensions, Variable, Variables, unusable
from ..base import Contents, Head
from ..matrix_market import is_named_like_market
from .classes import NOT_NUMERIC, TRUNCATED, decode_name


def matches(head: Head) -> bool:
    """Return whether the file begins with a small binary integer. The format has no signature."""
    return b"\0" in head.raw[:4] and not is_named_like_market(head)


def contents(head: Head) -> Contents:
    return Contents(version_4_variables(head.path), matlab=True)


def version_4_variables(path: Path) -> Variables:
    """List the variables from their headers."""

    def read(start: int, dtype: np.dtype, shape: tuple[int, int], parts: int, sparse: bool) -> Any:
        require_room((*shape, parts))
        data = np.fromfile(path, dtype, parts * math.prod(shape), offset=start)
        data = data.reshape((*shape, parts), order="F")
        value = data[..., 0] + 1j * data[..., 1] if parts == 2 else data[..., 0]
        if not sparse:
            return value
        entries = value[:-1, 2] + 1j * value[:-1, 3] if shape[1] == 4 else value[:-1, 2]
        return triplets(entries, value[:-1, 0], value[:-1, 1], value[-1, :2], base=1)

    def dimensions(start: int, dtype: np.dtype, shape: tuple[int, int], sparse: bool) -> Dimensions:
        if not sparse:
            return Dimensions(shape, math.prod(shape))
        last_row = (start + (k * shape[0] - 1) * dtype.itemsize for k in (1, 2))
        sides = (int(np.fromfile(path, dtype, 1, offset=place)[0]) for place in last_row)
        return Dimensions(tuple(sides), shape[0])

    variables, total = {}, path.stat().st_size
    with open(path, "rb") as file:
        while header := file.read(20):
            order = "<" if int.from_bytes(header[:4], "little") < 1000 else ">"
            if len(header) < 20:
                raise Unreadable(TRUNCATED)
            code, rows, columns, imaginary, length = struct.unpack(order + "5I", header)
            if code % 1000 >= 60 or code > 2000 or code % 10 > 2 or imaginary > 1 or length > 4096:
                raise Unreadable("it is not a MATLAB file, or it is damaged.")
            name = decode_name(np.frombuffer(file.read(length), "u1"))
            dtype = np.dtype(order + ("f8", "f4", "i4", "i2", "u2", "u1")[code % 100 // 10])
            start, parts = file.tell(), 1 + imaginary
            if start + rows * columns * parts * dtype.itemsize > total:
                require_room((rows, columns))
                raise Unreadable(TRUNCATED)
            file.seek(rows * columns * parts * dtype.itemsize, 1)
            layout, sparse = (start, dtype, (rows, columns)), code % 10 == 2
            matrix = Variable(
                partial(read, *layout, parts, sparse), partial(dimensions, *layout, sparse)
            )
            variables[name] = unusable(NOT_NUMERIC, numeric=False) if code % 10 == 1 else matrix
            require_count(len(variables), "variables")
    return variables
