"""Recognising Nastran's OP4 files, which are refused with the lines that convert them."""

import re

from ...advice import needs_package
from ...errors import Unreadable
from ..base import Head

_OP4_TEXT = re.compile(r"[ \d-]{32,64}[A-Z].{7} *(1P,)?\d+[ED]\d+\.\d+", re.I)
# The bytes in the first Fortran record, with integers of 32 and of 64 bits.
_OP4_RECORDS = (24, 48)
_READ_OP4 = """\
from pyyeti.nastran import op4
matrices = op4.read({path!r}, sparse=True)
K, M = (next(X for name, X in matrices.items() if name[0] == c) for c in "km")"""


def matches(head: Head) -> bool:
    """Return whether the file begins with a matrix's sizes and name, as text or in binary."""
    raw = head.raw
    lengths = [k for k in _OP4_RECORDS if raw[:4] in (k.to_bytes(4), k.to_bytes(4, "little"))]
    binary = any(raw[4 + k : 8 + k] == raw[:4] for k in lengths)
    return binary or bool(_OP4_TEXT.match(raw.decode("latin-1")))


def refusal(head: Head) -> Unreadable:
    return needs_package(head.path, "a Nastran OP4 file", "pyyeti", _READ_OP4)
