"""The jobs that all MPI ranks run together. The numbers are those of the MUMPS 5.5 users' guide.

A job gets the `Ranks`, then data that only the first rank has, and then arguments that all have.
"""

import ctypes
import os
from typing import Any, NamedTuple

import numpy as np

from ....model.arrays import Array
from ....resources.scratch import Scratch
from .ranks import Ranks

_ANALYZE, _FACTOR, _SOLVE = 1, 2, 3
_GENERAL, _SYMMETRIC = 0, 2
# MUMPS takes no longer path to its folder.
_MAX_PATH_BYTES = 255
# These are the lengths of the arrays ICNTL and KEEP.
_CONTROLS, _KEEPS = 60, 500
# This entry of KEEP says how files are written.
_STRATEGY = 99
# These are two of its values. Both write through a buffer.
_IN_A_THREAD, _DIRECTLY = 4, 3
#: MUMPS's code for any fault with its files.
NO_FOLDER = -90


class Pattern(NamedTuple):
    """A pattern and its ordering, counted from 1. A symmetric one has only its lower triangle."""

    rows: Array
    columns: Array
    places: Array  #: The position of each unknown in the order of elimination.


class Settings(NamedTuple):
    """The options of one MUMPS instance."""

    symmetric: bool
    complex: bool
    low_rank: bool
    folder: str | None  #: The folder for an out-of-core factor.
    reorder: bool = False  #: Whether to use the best of MUMPS's own orderings.


class Report(NamedTuple):
    """The outcome of an analysis or a factorisation, gathered from all ranks."""

    code: int = 0  #: It is negative for an error.
    negatives: int = 0  #: The negative pivots of a real symmetric matrix.
    entries: tuple[int, ...] = ()  #: The factor's entries on each rank.
    memory: tuple[int, ...] = ()  #: The bytes that each rank takes, or is expected to.
    machine_bytes: int = 0  #: Their largest sum over one machine.
    machine_ranks: int = 1  #: The most ranks on one machine.
    flops: float = 0.0  #: The operations that the analysis expects.


class _Instance(NamedTuple):
    context: Any
    scratch: Scratch | None


def keep(ranks: Ranks, pattern: Pattern | None, key: int) -> None:
    """Store the pattern on the first rank."""
    ranks.objects[key] = pattern


def analyze(ranks: Ranks, _: None, key: int, pattern_key: int, settings: Settings) -> Report:
    """Make a MUMPS instance, and run its analysis."""
    import mumps

    scratch = _scratch(settings.folder) if settings.folder else None
    if settings.folder and not all(ranks.comm.allgather(bool(scratch))):
        ranks.objects[key] = _Instance(None, scratch)
        return Report(NO_FOLDER)
    arithmetic = mumps.ZMumpsContext if settings.complex else mumps.DMumpsContext
    context = arithmetic(sym=_SYMMETRIC if settings.symmetric else _GENERAL, comm=ranks.comm)
    ranks.objects[key] = _Instance(context, scratch)
    context.set_silent()
    controls = {
        6: 0,  # Use no matching, since the ordering serves every shift.
        12: 1,  # Make no other use of the values either.
        7: 7 if settings.reorder else 1,
        8: 7,  # Scale rows and columns, so that their units do not choose the pivots.
        # The last front is split, and not given to ScaLAPACK, which would neither count its
        # pivots nor compress it, and which refuses ranks that were spawned.
        13: 1,
        22: int(bool(scratch)),
        35: 0 if not settings.low_rank else 3 if scratch else 2,  # Disks get full blocks.
    }
    for number, value in controls.items():
        context.set_icntl(number, value)
    if scratch:
        context.id.ooc_tmpdir = os.fsencode(scratch.path)
        _write_directly(context)
    if pattern := ranks.objects[pattern_key]:
        context.set_shape(len(pattern.places))
        context.set_centralized_assembled_rows_cols(pattern.rows, pattern.columns)
        context.id.perm_in = pattern.places.ctypes.data
    _run(context, _ANALYZE)
    expected = 17 if scratch else 30 if settings.low_rank else 15
    return _report(ranks, context, entries=3, megabytes=expected)


def adopt_order(ranks: Ranks, _: None, key: int, pattern_key: int) -> None:
    """Give later instances this one's ordering."""
    if pattern := ranks.objects[pattern_key]:
        found = ranks.objects[key].context.id.sym_perm
        ctypes.memmove(pattern.places.ctypes.data, found, pattern.places.nbytes)


def factor(
    ranks: Ranks, values: Array | None, key: int, relaxation: int, tolerance: float
) -> Report:
    """Factor, with `relaxation` per cent more work space than the analysis predicted."""
    context = ranks.objects[key].context
    context.set_icntl(14, relaxation)
    context.set_cntl(7, tolerance)
    context.id.a = 0 if values is None else values.ctypes.data
    _run(context, _FACTOR)
    context.id.a = 0
    return _report(ranks, context, entries=9, megabytes=22)


def solve(ranks: Ranks, x: Array | None, key: int, transpose: bool) -> tuple[int, Array | None]:
    """Solve in place, and return the error code and the solution."""
    context = ranks.objects[key].context
    context.set_icntl(9, 0 if transpose else 1)
    if x is not None:
        context.id.rhs, (context.id.lrhs, context.id.nrhs) = x.ctypes.data, x.shape
    _run(context, _SOLVE)
    context.id.rhs = 0
    return context.get_infog(1), x


def free(ranks: Ranks, _: None, key: int) -> None:
    """Free an instance with its files, or a pattern."""
    if isinstance(objects := ranks.objects.pop(key, None), _Instance):
        if objects.context:
            objects.context.destroy()
        if objects.scratch:
            objects.scratch.remove()


def _scratch(folder: str) -> Scratch | None:
    try:
        scratch = Scratch(folder)
    except OSError:
        return None
    if len(os.fsencode(scratch.path)) <= _MAX_PATH_BYTES:
        return scratch
    scratch.remove()
    return None


def _write_directly(context: Any) -> None:
    """Turn off MUMPS's writing thread.

    On a full disk that thread ends, and a rank that waits for it waits for ever. No control turns
    it off, and PyMUMPS hides the array KEEP, which lies between ICNTL and CNTL.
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
        assert context.get_infog(1) < 0  # Every rank has this code, and the caller reads it.


def _report(ranks: Ranks, context: Any, entries: int, megabytes: int) -> Report:
    """Gather a report. `entries` and `megabytes` are the numbers of the INFO entries to read."""
    count = context.get_info(entries)
    own = count if count >= 0 else -(10**6) * count, 10**6 * context.get_info(megabytes)
    counts, memory = zip(*ranks.comm.allgather(own), strict=True)
    machine = np.unique(ranks.machines, return_inverse=True)[1]
    machine_bytes, machine_ranks = (
        int(np.bincount(machine, each).max()) for each in (memory, None)
    )
    code, negatives, flops = context.get_infog(1), context.get_infog(12), context.get_rinfog(1)
    return Report(code, negatives, counts, memory, machine_bytes, machine_ranks, flops)
