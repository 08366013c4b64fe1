"""Files that are often given by mistake, each with a test and with the error that explains it."""

import re
import shlex

from ..errors import Unreadable
from .base import Head
from .matlab.classes import from_octave
from .matlab.header import HDF5
from .matrix_market import has_market_banner
from .numpy_arrays import NPY

_OCTAVE_TEXT = re.compile(rb"# (created by octave|name: )", re.I)
_OCTAVE_BINARY = re.compile(rb"octave-1-[lb]", re.I)
_WEB_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|head|!--)", re.I)


def is_lfs_pointer(head: Head) -> bool:
    return head.unpacked.lower().startswith(b"version https://git-lfs")


def lfs_pointer(head: Head) -> Unreadable:
    return Unreadable("it is a Git LFS pointer, not the data. Run 'git lfs pull'.")


def is_web_page(head: Head) -> bool:
    return bool(_WEB_PAGE.match(head.unpacked))


def web_page(head: Head) -> Unreadable:
    return Unreadable("it is a web page, not a model. Download the raw file instead.")


def is_pickle(head: Head) -> bool:
    return bool(re.match(rb"\x80[\x02-\x05]", head.unpacked))


def pickle(head: Head) -> Unreadable:
    return Unreadable("it is a pickle, which is never loaded. Save the model with lqo.save.")


def is_octave(head: Head) -> bool:
    return bool(_OCTAVE_TEXT.match(head.unpacked) or _OCTAVE_BINARY.match(head.unpacked))


def octave(head: Head) -> Unreadable:
    kind = "text" if _OCTAVE_TEXT.match(head.unpacked) else "binary"
    return from_octave(head.path, "zipped " * head.is_gzipped + kind)


def is_gzipped_binary(head: Head) -> bool:
    start = head.unpacked
    binary = start.startswith((b"MATLAB", b"PK", NPY, HDF5)) or start[2:4] == b"\0\0"
    return head.is_gzipped and binary and not has_market_banner(start)


def gzipped_binary(head: Head) -> Unreadable:
    path = head.path
    target = path.with_suffix("") if path.suffix == ".gz" else path.with_stem(path.stem + "_plain")
    return Unreadable(
        "it is packed with gzip, as by Octave's -zip, and only text is read that way. "
        f"Unpack it: gzip -dc < {shlex.quote(str(path))} > {shlex.quote(str(target))}"
    )
