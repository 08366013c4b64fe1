"""A file's first bytes, and the files that they show to be of no use as they are."""

import gzip
import re
import shlex
from pathlib import Path

from .market import is_market
from .variables import Unreadable

_HEAD = 1024
HDF5, NPY, GZIP = b"\x89HDF\r\n\x1a\n", b"\x93NUMPY", b"\x1f\x8b"
_OCTAVE = {rb"# (created by octave|name: )": "text", rb"octave-1-[lb]": "binary"}
_IMPOSTORS = {
    rb"version https://git-lfs": "it is a Git LFS pointer, not the data. Run 'git lfs pull'.",
    rb"(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|head|!--)": (
        "it is a web page, not a model. Download the raw file instead."
    ),
    rb"\x80[\x02-\x05]": "it is a pickle, which is never loaded. Save the model with lqo.save.",
}


def head_of(path: Path) -> bytes:
    """The first bytes, unless they show a file that cannot be used as it is."""
    if not path.is_file():
        raise Unreadable("it is not a regular file." if path.exists() else "there is no such file.")
    with open(path, "rb") as raw:
        head = inner = raw.read(_HEAD)
    if not head:
        raise Unreadable("the file is empty.")
    if packed := head.startswith(GZIP):
        with gzip.open(path) as file:
            inner = file.read(_HEAD)
    for pattern, reason in _IMPOSTORS.items():
        if re.match(pattern, inner, re.I):
            raise Unreadable(reason)
    for pattern, kind in _OCTAVE.items():
        if re.match(pattern, inner, re.I):
            raise from_octave(path, "zipped " * packed + kind)
    binary = inner.startswith((b"MATLAB", b"PK", NPY, HDF5)) or inner[2:4] == b"\0\0"
    if packed and binary and not is_market(inner):
        plain = (
            path.with_suffix("") if path.suffix == ".gz" else path.with_stem(path.stem + "_plain")
        )
        raise Unreadable(
            "it is packed with gzip, as by Octave's -zip, and only text is read that way. "
            f"Unpack it: gzip -dc < {shlex.quote(str(path))} > {shlex.quote(str(plain))}"
        )
    return head


def from_octave(path: Path, kind: str) -> Unreadable:
    stem = path.name.removesuffix(".gz").removesuffix(".mat")
    old, new = (str(p).replace("'", "''") for p in (path, path.with_name(stem + "_v7.mat")))
    return Unreadable(
        f"it is in Octave's {kind} format. Convert it in Octave: s = load('{old}'); "
        f"save('-v7', '{new}', '-struct', 's')."
    )
