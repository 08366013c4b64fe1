"""One file's variables, by what it holds rather than by its name."""

import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

from . import archives, matlab
from .exports.variables import export_variables
from .head import GZIP, HDF5, NPY, from_octave, head_of
from .market import is_market, outline_market, read_market
from .matlab_hdf5 import marks, version_7_3
from .variables import Unreadable, Variable, Variables

MATLAB_TEXT = 116  #: the bytes of free text that a MATLAB file begins with


class Contents(NamedTuple):
    variables: Variables  #: a format that holds one matrix gives it the empty name
    matlab: bool = False
    note: str = ""  #: the free text that the format has room for


def contents(path: Path, market: bool = False) -> Contents:
    """With `market`, a file of no other format is taken for Matrix Market."""
    head = head_of(path)
    if head[126:128] in (b"IM", b"MI") and all(head[:4]) and not is_market(head):
        order = "<" if head[126:128] == b"IM" else ">"
        hdf5 = head[512:520] == HDF5 or head[124:126] == (b"\0\2" if order == "<" else b"\2\0")
        variables = version_7_3(path) if hdf5 else matlab.version_5(path, order)
        return Contents(variables, True, head[:MATLAB_TEXT].decode("latin-1"))
    if head[:8] == HDF5 and "MATLAB_class" not in (found := marks(path)):
        if "OCTAVE_NEW_FORMAT" in found:
            raise from_octave(path, "HDF5")
        raise Unreadable(
            "it is a plain HDF5 file, which does not say whether its matrices are stored by rows "
            "or by columns. Read them with h5py, and pass them to lqo.LQOSystem."
        )
    if HDF5 in (head[:8], head[512:520]):
        return Contents(version_7_3(path), True)
    if head.startswith(b"PK"):
        with zipfile.ZipFile(path) as zipped:
            return Contents(archives.archive(path), note=zipped.comment.decode("latin-1"))
    if head.startswith(b"MATLAB"):
        raise Unreadable("it is truncated or damaged: its MATLAB header is incomplete.")
    if head.startswith(NPY):
        read, peek = (partial(_with, path, f) for f in (archives.read_npy, archives.outline_npy))
        return Contents({"": Variable(read, peek)})
    if exported := export_variables(path):
        return Contents(exported)
    text = head.startswith(GZIP) or is_market(head) or path.suffix == ".mtx"
    if not text and b"\0" in head[:4] and (not market or path.suffix.lower() == ".mat"):
        return Contents(matlab.version_4(path), True)
    if text or (market and path.suffix.lower() != ".mat"):
        return Contents({"": Variable(partial(read_market, path), partial(outline_market, path))})
    raise Unreadable(
        "it is not a MATLAB, Matrix Market or NumPy file, nor a known finite-element export."
    )


def _with(path: Path, action: Callable[[IO[bytes]], Any]) -> Any:
    with open(path, "rb") as file:
        return action(file)
