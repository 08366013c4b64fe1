"""Abaqus's FORMAT=MATRIX INPUT, whose lines are node, direction, node, direction and value.

With ELEMENT BY ELEMENT, each line begins with an element's number, and the elements are summed.

The numbers are parsed by `text.parsing` and not by `numpy.loadtxt`, which refuses Fortran's
exponents.
"""

import re
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...errors import Unreadable
from ...labels import MAX_DIRECTION, MAX_NODE, Numbering, packed, unpacked
from ...sparse import (
    assembled,
    count_mirrored_entries,
    lacks_last_diagonal_entry,
    mirrored,
    summed_csr,
)
from ...text.layout import Layout, layout_of, open_table
from ...text.parsing import parse_tables
from ..base import FileMatrix, Head, Request
from .deck import abaqus_deck

MATRIX_INPUT = "Abaqus MATRIX INPUT"
BY_ELEMENT = f"{MATRIX_INPUT}, element by element"


def matches(head: Head) -> bool:
    try:
        return _has_labelled_entries(layout_of(head.text))
    except Unreadable:  # It is no table, or a faulty one whose reader will say so.
        return False


def _has_labelled_entries(layout: Layout) -> bool:
    """Return whether the first lines have this format's form, and are not a dense matrix."""
    width, (*whole, value) = len(layout.rows[0]), layout.rows[0]
    if width not in (5, 6) or not all(re.fullmatch(r"-?[1-9]\d{0,9}", cell) for cell in whole):
        return False
    directions = all(0 < int(cell) <= MAX_DIRECTION for cell in whole[-3::2])
    diagonal = "e" in value.lower() and whole[-4:-2] == whole[-2:]
    return directions and (len(layout.rows) != width or diagonal)


def read_matrix(request: Request) -> FileMatrix:
    numbering, places, elements, values = Numbering(), [], [], []
    with open_table(request.path) as (layout, parts):
        width = len(layout.rows[0])
        for indices, some in parse_tables(parts, width, width - 1, layout.dialect):
            places.append(numbering.add(packed(indices[:, -4::2], indices[:, -3::2])))
            elements.append(indices[:, :-4].astype("i8"))
            values.append(some.flatten())
    keys, final = numbering.finish()
    rows, columns = (np.concatenate([final[piece[:, k]] for piece in places]) for k in (0, 1))
    del places
    unknowns = np.arange(len(keys))  # the unknown that each row of X belongs to
    if by_element := width == 6:  # then X has a diagonal block for each element
        own = np.concatenate(elements) << 32 | np.column_stack([rows, columns])
        blocks, numbers = np.unique(own.ravel(), return_inverse=True)
        unknowns, (rows, columns) = unpacked(blocks)[1], numbers.reshape(-1, 2).T
    X = assembled(np.concatenate(values), rows, columns, (len(unknowns), len(unknowns)))
    del rows, columns, values, elements
    pairs, couplings = count_mirrored_entries(X)
    if 0 < pairs < couplings / 2:
        raise Unreadable(
            f"its triangle is in doubt: {pairs:,} of its {couplings:,} entries off the diagonal "
            "have a mirror image. Abaqus writes one triangle of a symmetric matrix, and both of "
            "any other. Export it again."
        )
    if lacks_last_diagonal_entry(X):
        place = "{},{}".format(*unpacked(keys[unknowns[-1]]))
        element = f"{unpacked(blocks[-1])[0]}, " if by_element else ""
        raise Unreadable(
            "it seems truncated: its last unknown has no diagonal entry. Export it again, or if "
            f"it is whole, end it with the line '{element}{place}, {place}, 0'."
        )
    X = X if pairs else mirrored(X)
    if by_element:
        entries = X.tocoo()
        summed = unknowns[entries.row], unknowns[entries.col]
        X = summed_csr(sp.coo_array((entries.data, summed), shape=(len(keys), len(keys))))
    return FileMatrix(
        X,
        BY_ELEMENT if by_element else MATRIX_INPUT,
        keys,
        may_be_truncated=True,
        has_own_labels=True,
        read_deck=partial(abaqus_deck, assembled=not by_element),
    )


def zero_entry(part: FileMatrix, key: int) -> str:
    """Return a line that adds this unknown to the file, if need be in an element of its own."""
    node, direction = unpacked(key)
    return (
        f"{MAX_NODE}, " * (part.format == BY_ELEMENT) + f"{node},{direction}, {node},{direction}, 0"
    )
