"""Recognising what Ansys writes.

Its text exports are Harwell-Boeing (HBMAT) and Matrix Market (*EXPORT), and its mapping file is
read by `row_labels`. Its binary .full file is refused, with the lines that convert it.
"""

import re

from ..advice import needs_package
from ..errors import Unreadable
from .base import Head

# The first integer of a .full file is its header's length, and the third is its kind.
_FULL = b"d\0\0\0", b"\4\0\0\0"
_READ_FULL = """\
from ansys.mapdl.reader import read_binary
import scipy.sparse as sp
labels, K, M = read_binary({path!r}).load_km(sort=True)
K, M = (X + sp.triu(X, 1).T for X in (K, M))"""


def is_from_ansys(title: str) -> bool:
    """Return whether a Harwell-Boeing title is that of HBMAT."""
    return bool(re.search("matrix from (ansys|mapdl|mechanical apdl)", title, re.I))


def has_ansys_comment(comments: list[str]) -> bool:
    """Return whether the comments of a Matrix Market file are those of Ansys's *EXPORT."""
    return any("ansys" in line.lower() for line in comments)


def is_full_file(head: Head) -> bool:
    return (head.raw[:4], head.raw[8:12]) == _FULL


def full_file(head: Head) -> Unreadable:
    return needs_package(head.path, "an Ansys .full file", "ansys-mapdl-reader", _READ_FULL)
