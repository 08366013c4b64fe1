"""One file's variables, by what it holds rather than by its name."""

import gzip
import re
import shlex
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

from . import archives, matlab
from .market import is_market, outline_market, read_market
from .matlab_hdf5 import marks, version_7_3
from .variables import Unreadable, Variable, Variables

MATLAB_TEXT = 116  #: the bytes of free text that a MATLAB file begins with
_HEAD = 1024
_HDF5, _NPY, _GZIP = b"\x89HDF\r\n\x1a\n", b"\x93NUMPY", b"\x1f\x8b"
_OCTAVE = {rb"# (created by octave|name: )": "text", rb"octave-1-[lb]": "binary"}
_IMPOSTORS = {
    rb"version https://git-lfs": "it is a Git LFS pointer, not the data. Run 'git lfs pull'.",
    rb"(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|head|!--)": (
        "it is a web page, not a model. Download the raw file instead."
    ),
    rb"\x80[\x02-\x05]": "it is a pickle, which is never loaded. Save the model with lqo.save.",
}


class Contents(NamedTuple):
    variables: Variables  #: a format that holds one matrix gives it the empty name
    matlab: bool = False
    note: str = ""  #: the free text that the format has room for


def contents(path: Path, market: bool = False) -> Contents:
    """With `market`, a file of no other format is taken for Matrix Market."""
    head = _head(path)
    if head[126:128] in (b"IM", b"MI") and all(head[:4]) and not is_market(head):
        order = "<" if head[126:128] == b"IM" else ">"
        hdf5 = head[512:520] == _HDF5 or head[124:126] == (b"\0\2" if order == "<" else b"\2\0")
        variables = version_7_3(path) if hdf5 else matlab.version_5(path, order)
        return Contents(variables, True, head[:MATLAB_TEXT].decode("latin-1"))
    if head[:8] == _HDF5 and "MATLAB_class" not in (found := marks(path)):
        if "OCTAVE_NEW_FORMAT" in found:
            raise _from_octave(path, "HDF5")
        raise Unreadable(
            "it is a plain HDF5 file, which does not say whether its matrices are stored by rows "
            "or by columns. Read them with h5py, and pass them to lqo.LQOSystem."
        )
    if _HDF5 in (head[:8], head[512:520]):
        return Contents(version_7_3(path), True)
    if head.startswith(b"PK"):
        with zipfile.ZipFile(path) as zipped:
            return Contents(archives.archive(path), note=zipped.comment.decode("latin-1"))
    if head.startswith(b"MATLAB"):
        raise Unreadable("it is truncated or damaged: its MATLAB header is incomplete.")
    if head.startswith(_NPY):
        read, peek = (partial(_with, path, f) for f in (archives.read_npy, archives.outline_npy))
        return Contents({"": Variable(read, peek)})
    text = head.startswith(_GZIP) or is_market(head) or path.suffix == ".mtx"
    if not text and b"\0" in head[:4] and (not market or path.suffix.lower() == ".mat"):
        return Contents(matlab.version_4(path), True)
    if text or (market and path.suffix.lower() != ".mat"):
        return Contents({"": Variable(partial(read_market, path), partial(outline_market, path))})
    raise Unreadable("it is not a MATLAB, Matrix Market or NumPy file.")


def _with(path: Path, action: Callable[[IO[bytes]], Any]) -> Any:
    with open(path, "rb") as file:
        return action(file)


def _head(path: Path) -> bytes:
    """The first bytes, unless they show a file that cannot be used as it is."""
    if not path.is_file():
        raise Unreadable("it is not a regular file." if path.exists() else "there is no such file.")
    head = inner = _with(path, lambda file: file.read(_HEAD))
    if not head:
        raise Unreadable("the file is empty.")
    if packed := head.startswith(_GZIP):
        with gzip.open(path) as file:
            inner = file.read(_HEAD)
    for pattern, reason in _IMPOSTORS.items():
        if re.match(pattern, inner, re.I):
            raise Unreadable(reason)
    for pattern, kind in _OCTAVE.items():
        if re.match(pattern, inner, re.I):
            raise _from_octave(path, "zipped " * packed + kind)
    binary = inner.startswith((b"MATLAB", b"PK", _NPY, _HDF5)) or inner[2:4] == b"\0\0"
    if packed and binary and not is_market(inner):
        plain = (
            path.with_suffix("") if path.suffix == ".gz" else path.with_stem(path.stem + "_plain")
        )
        raise Unreadable(
            "it is packed with gzip, as by Octave's -zip, and only Matrix Market is read that way. "
            f"Unpack it: gzip -dc < {shlex.quote(str(path))} > {shlex.quote(str(plain))}"
        )
    return head


def _from_octave(path: Path, kind: str) -> Unreadable:
    stem = path.name.removesuffix(".gz").removesuffix(".mat")
    old, new = (str(p).replace("'", "''") for p in (path, path.with_name(stem + "_v7.mat")))
    return Unreadable(
        f"it is in Octave's {kind} format. Convert it in Octave: s = load('{old}'); "
        f"save('-v7', '{new}', '-struct', 's')."
    )
