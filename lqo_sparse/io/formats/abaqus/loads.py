"""The load vectors that Abaqus exports as *CLOAD blocks.

SciPy and NumPy have no reader for these blocks. Only their keywords are parsed here, and their
numbers by `text.parsing`.
"""

import re
from pathlib import Path

import numpy as np

from ...errors import Unreadable
from ...labels import packed
from ...limits import require_count
from ...sparse import triplets
from ...text.chunks import chunks, untruncated
from ...text.encoding import opened
from ...text.layout import layout_of
from ...text.parsing import parse_table
from ..base import FileMatrix, Head, Request
from ..inp.keywords import INPUT_DECK
from .matrix_input import MATRIX_INPUT

_CLOAD = re.compile(r"^[ \t\"]*\*cload\b(.*)", re.I | re.M)


def matches(head: Head) -> bool:
    return bool(_CLOAD.search(head.top)) and not INPUT_DECK.search(head.text)


def read_matrix(request: Request) -> FileMatrix:
    if request.role != "B" or request.reference is None:
        raise Unreadable(f"it holds loads, and not the {request.role}.")
    return _read_loads(request.path, request.reference.matrix.shape[0])


def _read_loads(path: Path, n: int) -> FileMatrix:
    """Read one column for each block. Its rows are nodes and directions, or numbers from 1 to n."""
    with opened(path) as text:
        whole = "".join(untruncated(chunks(text)))
    _, *blocks = _CLOAD.split(whole)
    require_count(len(blocks) // 2, "load cases")
    case, places, cases, values, widths = -1, [], [], [], set()
    for options, block in zip(blocks[::2], blocks[1::2], strict=True):
        imaginary = bool(re.search(r"imag|load case\s*=\s*2", options, re.I))
        case += not imaginary or case < 0
        if not (block := re.sub(r"(?m)^[ \t\"]*\*.*", "", block)).strip(" \t\n,;"):
            continue
        layout = layout_of(block)
        widths.add(layout.width)
        if widths not in ({2}, {3}):
            raise Unreadable("a load must be 'node, direction, value' or 'row value'.")
        indices, some = parse_table([block], layout.width, layout.width - 1, layout.dialect)
        places.append(packed(*indices.T) if widths == {3} else indices[:, 0])
        cases.append(np.full(len(some), case))
        values.append(some[:, 0] * (1j if imaginary and some.any() else 1))
    if not values:
        return FileMatrix(np.zeros((n, 0)), MATRIX_INPUT)
    rows, columns, data = map(np.concatenate, (places, cases, values))
    if widths == {2}:
        return FileMatrix(triplets(data, rows, columns + 1, (n, case + 1), base=1), MATRIX_INPUT)
    keys, rows = np.unique(rows, return_inverse=True)
    return FileMatrix(triplets(data, rows, columns, (len(keys), case + 1)), MATRIX_INPUT, keys)
