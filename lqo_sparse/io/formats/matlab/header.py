"""The header of 128 bytes that MATLAB files of versions 5 and 7.3 begin with."""

from ...errors import Unreadable
from ..base import Contents, Head
from ..matrix_market import has_market_banner

HDF5 = b"\x89HDF\r\n\x1a\n"  #: the signature of HDF5
HEADER_TEXT = 116  #: the bytes of free text that the header begins with


def byte_order(head: Head) -> str | None:
    """Return "<" or ">" if the file has the 128-byte header of version 5 or 7.3, or else None."""
    # Text may have the same two letters there, as in DMIG, but has no binary version before them.
    is_header = all(head.raw[:4]) and (b"\0" in head.raw[124:126] or has_title(head))
    if not is_header or has_market_banner(head.raw):
        return None
    return {b"IM": "<", b"MI": ">"}.get(head.raw[126:128])


def header_text(head: Head) -> str:
    """Return the free text at the beginning of the file."""
    return head.raw[:HEADER_TEXT].decode("latin-1")


def has_title(head: Head) -> bool:
    """Return whether the file begins as MATLAB's headers do."""
    return head.raw.startswith(b"MATLAB")


def incomplete_header(head: Head) -> Contents:
    """Raise for a file that has a title, but not the rest of the header."""
    raise Unreadable("it is truncated or damaged: its MATLAB header is incomplete.")


def is_hdf5(head: Head) -> bool:
    """Return whether the file is HDF5, with or without the header of version 7.3 before it."""
    version = {"<": b"\0\2", ">": b"\2\0"}.get(byte_order(head) or "")
    return HDF5 in (head.raw[:8], head.raw[512:520]) or head.raw[124:126] == version
