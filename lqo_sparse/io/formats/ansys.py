"""TODO."""

import re

from ..advice import needs_package
from ..errors import Unreadable
from .base import Head

_FULL = b"d\0\0\0", b"\4\0\0\0"  # the standard header's length, and the number of this kind of file
READ_FULL = """\
from ansys.mapdl.reader import read_binary
import scipy.sparse as sp
labels, K, M = read_binary({path!r}).load_km(sort=True)
K, M = (X + sp.triu(X, 1).T for X in (K, M))"""


def is_from_ansys(title: str) -> bool:
    return bool(re.search("matrix from (ansys|mapdl|mechanical apdl)", title, re.I))


def has_ansys_comment(comments: list[str]) -> bool:
    """Return whether the comments of a Matrix Market file are those of Ansys's *EXPORT."""
    return any("ansys" in line.lower() for line in comments)


def is_full_file(head: Head) -> bool:
    return (head.raw[:4], head.raw[8:12]) == _FULL


def full_file(head: Head) -> Unreadable:
    return needs_package(head.path, "an Ansys .full file", "ansys-mapdl-reader", READ_FULL)
