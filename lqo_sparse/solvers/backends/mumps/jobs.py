"""What the ranks run together. The numbers are those of the MUMPS 5.5 users' guide."""

import ctypes
import os
from typing import Any, NamedTuple

import numpy as np

from ....model.arrays import Array
from ....resources.scratch import Scratch
from .ranks import Ranks

_ANALYZE, _FACTOR, _SOLVE = 1, 2, 3
_GENERAL, _SYMMETRIC = 0, 2
_LONGEST_FOLDER = 255  # bytes
_CONTROLS, _KEEPS = 60, 500  # the lengths of ICNTL and KEEP
_STRATEGY = 99  # the entry of KEEP that says how files are written
_IN_A_THREAD, _DIRECTLY = 4, 3  # both through a buffer
NO_FOLDER = -90  #: MUMPS's code for any fault with its files


class Pattern(NamedTuple):
    """All three count from 1. A symmetric matrix has its lower triangle alone."""

    rows: Array
    columns: Array
    places: Array  #: of each unknown in the order of elimination


class Kind(NamedTuple):
    symmetric: bool
    complex: bool
    low_rank: bool
    folder: str | None  #: for a factor out of core
    reorder: bool = False  #: by the best of MUMPS's own orderings that is installed


class Report(NamedTuple):
    code: int = 0  #: below zero for an error
    negatives: int = 0  #: pivots, of a real symmetric matrix
    entries: tuple[int, ...] = ()  #: of the factor, on each rank
    memory: tuple[int, ...] = ()  #: the bytes that each rank takes, or is expected to
    fullest: int = 0  #: their largest sum over a machine
    crowd: int = 1  #: the most ranks on a machine
    flops: float = 0.0  #: that the analysis expects


class _Instance(NamedTuple):
    context: Any
    scratch: Scratch | None


def keep(ranks: Ranks, pattern: Pattern | None, key: int) -> None:
    ranks.held[key] = pattern


def analyze(ranks: Ranks, _: None, key: int, pattern_key: int, kind: Kind) -> Report:
    """Make an instance, and its tree."""
    import mumps

    scratch = _scratch(kind.folder) if kind.folder else None
    if kind.folder and not all(ranks.comm.allgather(bool(scratch))):
        ranks.held[key] = _Instance(None, scratch)
        return Report(NO_FOLDER)
    arithmetic = mumps.ZMumpsContext if kind.complex else mumps.DMumpsContext
    context = arithmetic(sym=_SYMMETRIC if kind.symmetric else _GENERAL, comm=ranks.comm)
    ranks.held[key] = _Instance(context, scratch)
    context.set_silent()
    controls = {
        6: 0,  # no matching, and
        12: 1,  # no other use of the values, as the order serves every shift
        7: 7 if kind.reorder else 1,
        8: 7,  # scale rows and columns, so that their units do not choose the pivots
        # The last front is split, and not given to ScaLAPACK, which would neither count its
        # pivots nor compress it, and which refuses ranks that were spawned.
        13: 1,
        22: int(bool(scratch)),
        35: 0 if not kind.low_rank else 3 if scratch else 2,  # only whole blocks go to disk
    }
    for number, value in controls.items():
        context.set_icntl(number, value)
    if scratch:
        context.id.ooc_tmpdir = os.fsencode(scratch.path)
        _write_directly(context)
    if pattern := ranks.held[pattern_key]:
        context.set_shape(len(pattern.places))
        context.set_centralized_assembled_rows_cols(pattern.rows, pattern.columns)
        context.id.perm_in = pattern.places.ctypes.data
    _run(context, _ANALYZE)
    expected = 17 if scratch else 30 if kind.low_rank else 15
    return _report(ranks, context, entries=3, megabytes=expected)


def adopt_order(ranks: Ranks, _: None, key: int, pattern_key: int) -> None:
    """Give later instances this one's order."""
    if pattern := ranks.held[pattern_key]:
        found = ranks.held[key].context.id.sym_perm
        ctypes.memmove(pattern.places.ctypes.data, found, pattern.places.nbytes)


def factor(ranks: Ranks, values: Array | None, key: int, spare: int, tolerance: float) -> Report:
    """With `spare` per cent more work space than the analysis foresaw."""
    context = ranks.held[key].context
    context.set_icntl(14, spare)
    context.set_cntl(7, tolerance)
    context.id.a = 0 if values is None else values.ctypes.data
    _run(context, _FACTOR)
    context.id.a = 0
    return _report(ranks, context, entries=9, megabytes=22)


def solve(ranks: Ranks, x: Array | None, key: int, transpose: bool) -> tuple[int, Array | None]:
    """The code, and the solution in place of the right-hand sides."""
    context = ranks.held[key].context
    context.set_icntl(9, 0 if transpose else 1)
    if x is not None:
        context.id.rhs, (context.id.lrhs, context.id.nrhs) = x.ctypes.data, x.shape
    _run(context, _SOLVE)
    context.id.rhs = 0
    return context.get_infog(1), x


def free(ranks: Ranks, _: None, key: int) -> None:
    if isinstance(held := ranks.held.pop(key, None), _Instance):
        if held.context:
            held.context.destroy()
        if held.scratch:
            held.scratch.remove()


def _scratch(folder: str) -> Scratch | None:
    try:
        scratch = Scratch(folder)
    except OSError:
        return None
    if len(os.fsencode(scratch.path)) <= _LONGEST_FOLDER:
        return scratch
    scratch.remove()
    return None


def _write_directly(context: Any) -> None:
    """On a full disk MUMPS's writing thread ends, and a rank that waits for it waits for ever.

    No control turns it off, and PyMUMPS hides KEEP, which lies between ICNTL and CNTL.
    """
    icntl, cntl = np.asarray(context.id.icntl), np.asarray(context.id.cntl)
    if cntl.ctypes.data - icntl.ctypes.data == 4 * (_CONTROLS + _KEEPS):
        keep = (ctypes.c_int32 * _KEEPS).from_address(icntl.ctypes.data + 4 * _CONTROLS)
        if keep[_STRATEGY - 1] == _IN_A_THREAD:
            keep[_STRATEGY - 1] = _DIRECTLY


def _run(context: Any, job: int) -> None:
    try:
        context.run(job)
    except RuntimeError:
        assert context.get_infog(1) < 0  # on every rank, and the caller reads it


def _report(ranks: Ranks, context: Any, entries: int, megabytes: int) -> Report:
    """From the INFO of those numbers."""
    count = context.get_info(entries)
    own = count if count >= 0 else -(10**6) * count, 10**6 * context.get_info(megabytes)
    counts, memory = zip(*ranks.comm.allgather(own), strict=True)
    machine = np.unique(ranks.machines, return_inverse=True)[1]
    fullest, crowd = (int(np.bincount(machine, each).max()) for each in (memory, None))
    code, negatives, flops = context.get_infog(1), context.get_infog(12), context.get_rinfog(1)
    return Report(code, negatives, counts, memory, fullest, crowd, flops)
