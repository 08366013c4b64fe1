"""Time and memory to read a structure's export, in each format."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.resources.isolation import isolated, packed
from lqo_sparse.resources.limits import free_memory

from .pages import table

SIZES = (10**6, 10**7)  #: entries in the stiffness's file. The mass is diagonal.
BASELINE = "`numpy.loadtxt` on the triplets"
_PER_ROW = 41  # stored entries, as in one triangle of a mesh of bricks
_VALUES = np.random.default_rng(0).standard_normal(9973) * 1e9
_BLOCK = 2**19  # lines that are put together at once


class Entries(NamedTuple):
    """The positions of an n×n matrix's entries, in the order of the columns."""

    n: int
    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def banded(cls, n: int, offsets: range) -> "Entries":
        columns = np.repeat(np.arange(n, dtype="i4"), len(offsets))
        rows = columns + np.tile(np.array(offsets, "i4"), n)
        inside = (rows >= 0) & (rows < n)
        return cls(n, rows[inside], columns[inside])

    @property
    def picks(self) -> np.ndarray:
        return (self.rows + self.columns) % len(_VALUES)

    def values(self, form: str, letter: str = "e") -> tuple[list[str], np.ndarray]:
        return [(form % value).replace("e", letter) for value in _VALUES], self.picks

    def named(self, form: str) -> list[str]:
        return [form.format(row=i + 1, node=i // 3 + 1, axis=i % 3 + 1) for i in range(self.n)]


def _lines(*columns: tuple[list[str], np.ndarray]) -> Iterator[bytes]:
    """Yield lines whose cells are picked from lists of texts, as formatting each is slow."""
    texts = [np.array(words, "S") for words, _ in columns]
    for start in range(0, len(columns[0][1]), _BLOCK):
        cells = [
            t[p[start : start + _BLOCK], None] for t, (_, p) in zip(texts, columns, strict=True)
        ]
        yield np.hstack([cell.view("u1") for cell in cells]).tobytes().replace(b"\0", b"")


def _triplets(
    X: Entries, name: str, index: str = "{row} ", form: str = "%.15e\n", letter: str = "e"
) -> Iterator[bytes]:
    yield from _lines((X.named(index), X.rows), (X.named(index), X.columns), X.values(form, letter))


def _market(X: Entries, name: str, **style: str) -> Iterator[bytes]:
    yield b"%%%%MatrixMarket matrix coordinate real symmetric\n%d %d %d\n" % (X.n, X.n, len(X.rows))
    yield from _triplets(X, name, **style)


def _harwell_boeing(
    X: Entries, name: str, counts: tuple[int, int], width: int, form: str, end: str
) -> Iterator[bytes]:
    (indices, reals), count = counts, len(X.rows)
    formats = f"({indices}I{width})".ljust(16) * 2 + f"({reals}D{len(form % -1)}.15)"
    sizes = f"RSA{X.n:25}{X.n:14}{count:14}{0:14}"
    yield end.join([name, f"{0:14}" * 5, sizes, formats, ""]).encode()
    starts = np.searchsorted(X.columns, np.arange(X.n + 1)) + 1
    for per_line, column in (
        (indices, ([f"{start:{width}}" for start in starts], np.arange(X.n + 1))),
        (indices, (X.named(f"{{row:{width}}}"), X.rows)),
        (reals, X.values(form, "D")),
    ):
        ends = np.arange(1, len(column[1]) + 1) % per_line == 0
        ends[-1] = True
        yield from _lines(column, (["", end], ends.astype("i1")))


def _dmig(
    X: Entries, name: str, header: str, column: str, entry: str, form: str, letter: str
) -> Iterator[bytes]:
    yield header.replace("?", name).encode()
    first = np.diff(X.columns, prepend=-1) > 0
    heads = [*X.named(column.replace("?", name)), ""], np.where(first, X.columns, -1)
    yield from _lines(heads, (X.named(entry), X.rows), X.values(form, letter))


def _petsc(X: Entries, name: str) -> Iterator[bytes]:
    head = [1211216, X.n, X.n, len(X.rows)], np.bincount(X.columns), X.rows
    yield np.concatenate(head).astype(">i4").tobytes() + _VALUES[X.picks].astype(">f8").tobytes()


def _dense(X: Entries, name: str) -> Iterator[bytes]:
    picks = sp.coo_array((X.picks + 1, (X.rows, X.columns))).toarray().ravel()
    ends = np.arange(1, X.n**2 + 1) % X.n == 0
    cells = (["0", *X.values("%.15e")[0]], picks), ([",", "\n"], ends.astype("i1"))
    if name == "M":  # as its diagonal, so that only the stiffness counts
        cells = (X.values("%.15e\n"),)
    yield from _lines(*cells)


_LOWER, _UPPER = range(_PER_ROW), range(1 - _PER_ROW, 1)
_BOTH = range(-(_PER_ROW // 2), _PER_ROW // 2 + 1)
_HEADER = "DMIG    ?AAX           0       6       2       0\n"
FORMATS: dict[str, tuple[range | None, Callable[..., Iterator[bytes]]]] = {
    BASELINE: (_BOTH, _triplets),
    "Triplets, both triangles": (_BOTH, _triplets),
    "CalculiX": (_UPPER, partial(_triplets, form="%20.13e\n")),
    "Abaqus MATRIX INPUT": (_LOWER, partial(_triplets, index="{node},{axis}, ", form="%22.15e\n")),
    "Matrix Market, symmetric": (_LOWER, _market),
    "Matrix Market, D exponents and CRLF": (_LOWER, partial(_market, form="%.15e\r\n", letter="D")),
    "Harwell-Boeing as by Ansys, CRLF": (
        _LOWER,
        partial(_harwell_boeing, counts=(1, 1), width=14, form="%25.14e", end="\r\n"),
    ),
    "Harwell-Boeing, packed": (
        _LOWER,
        partial(_harwell_boeing, counts=(10, 3), width=8, form="%22.15e", end="\n"),
    ),
    "DMIG, large field, CRLF": (
        _UPPER,
        partial(
            _dmig, header=_HEADER, column="DMIG*   ?AAX{node:28}{axis:16}\r\n",
            entry="*{node:23}{axis:16}", form="%16.9e\r\n", letter="D",
        ),
    ),
    "DMIG, free field": (
        _UPPER,
        partial(
            _dmig, header=_HEADER, column="DMIG*,?AAX,{node},{axis}\n", entry="*,{node},{axis},",
            form="%.9e\n", letter="",
        ),
    ),
    "Dense CSV": (None, _dense),
    "PETSc binary": (_BOTH, _petsc),
}  # fmt: skip


class Case(NamedTuple):
    label: str
    entries: int

    @property
    def key(self) -> str:
        return f"reading | {self.entries} | {self.label}"

    def write(self, folder: Path) -> Path:
        offsets, write = FORMATS[self.label]
        n = self.entries // _PER_ROW if offsets else round(self.entries**0.5)
        for name, band in ("K", offsets or range(1 - n, n)), ("M", range(1)):
            with open(folder / f"{name}.txt", "wb") as file:
                file.writelines(write(Entries.banded(n, band), name))
        return folder / "K.txt"

    def timing(self, path: Path) -> Iterator[float]:
        start = time.perf_counter()
        (np.loadtxt if self.label == BASELINE else lqo.read_matrices)(path)
        yield time.perf_counter() - start

    def measure(self) -> dict[str, Any]:
        """Read the file in a new process, whose peak memory includes Python and the packages."""
        with tempfile.TemporaryDirectory() as folder:
            path = self.write(Path(folder))
            outcome = isolated(packed(partial(self.timing, path)), 120, free_memory())
            record = {"label": self.label, "file_bytes": path.stat().st_size, "error": None}
        record |= {"status": outcome.status, "reason": outcome.reason}
        if outcome.status == "ok":
            record |= {"seconds": outcome.results[0], "times": outcome.results}
        return record | {"peak_bytes": outcome.peak_bytes}


def cases() -> list[Case]:
    return [Case(label, entries) for label in FORMATS for entries in SIZES]


def reading(get: Callable[..., dict[str, Any]]) -> str:
    rows = []
    for label in FORMATS:
        small, large = (get("reading", entries, label) for entries in SIZES)
        cells = [
            (f"{c['seconds']:.2f} s", f"{c['peak_bytes'] / 1e6:.0f} MB") for c in (small, large)
        ]
        rows.append([label, *cells[0], *cells[1], f"{large['file_bytes'] / 1e6:.0f} MB"])
    return table(
        ["Format", "10⁶ entries", "Peak memory", "10⁷ entries", "Peak memory", "File"], rows
    )
