"""Matrix Market text.

SciPy writes it, but `scipy.io.mmread` does not read it, because it silently ignores the rest of a
number that it does not understand: it reads 1.5D+02 and 1.5-102 as 1.5, and 1,5 as 1.
"""

import re
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...model.arrays import Array, Matrix
from ...text import size
from ..errors import Unreadable
from ..limits import require_room
from ..sparse import triplets
from ..text.chunks import chunks, untruncated
from ..text.dialect import Dialect, cleaned
from ..text.encoding import opened, plain
from ..text.parsing import parse_table
from ..variables import Dimensions, Variable
from .ansys import has_ansys_comment
from .base import Contents, FileMatrix, Head, Request, Writer

_BANNER = re.compile(r"%+\s*matrixmarket\s+matrix\s+(\S+)\s+(\S+)\s+([\w-]+)")
_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_FIELDS = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "pattern": 0, "complex": 2}
_MAX_COMMENTS = 2**24  # characters, after which the line of sizes is taken to be missing
_COMMENT_WIDTH = 1000  # The format allows lines of 1024 characters.
_MAX_LINE = 160  # characters per entry on average. It limits what a gzipped file may unpack to.


class MarketHeader(NamedTuple):
    layout: str
    field: str
    symmetry: str
    sizes: list[int]
    comments: list[str]


def has_market_banner(head: bytes) -> bool:
    """Return whether these bytes hold the banner, in any encoding."""
    return b"matrixmarket" in head.replace(b"\0", b"").lower()


def matches(head: Head) -> bool:
    return has_market_banner(head.raw) or has_market_banner(head.text.encode())


def is_named_like_market(head: Head) -> bool:
    """Return whether a file with no banner was probably meant to be Matrix Market."""
    return head.is_gzipped or head.path.suffix == ".mtx"


def contents(head: Head) -> Contents:
    path = head.path
    return Contents({"": Variable(partial(read_market, path), partial(market_dimensions, path))})


def read_matrix(request: Request) -> FileMatrix:
    ansys = has_ansys_comment(market_header(request.path).comments)
    return FileMatrix(read_market(request.path), "Ansys " * ansys + "Matrix Market")


def _write(file: IO[bytes], variables: dict[str, Matrix], comments: list[str]) -> None:
    """Write one matrix with SciPy, with enough digits that reading gives the same numbers."""
    from scipy.io import mmwrite

    (matrix,) = variables.values()
    if 0 in matrix.shape and not sp.issparse(matrix):  # SciPy 1.13 never returns from writing this.
        file.write(b"%%%%MatrixMarket matrix array real general\n%d %d\n" % matrix.shape)
        return
    comment = "\n".join(f" {line}" for line in comments)
    mmwrite(file, matrix, comment, field="real", precision=17, symmetry="general")


WRITER = Writer(".mtx", _write, _COMMENT_WIDTH, folder=True)


def market_header(path: Path) -> MarketHeader:
    with opened(path) as text:
        return _header(text)


def market_dimensions(path: Path) -> Dimensions:
    rows, columns, *entries = market_header(path).sizes
    return Dimensions((rows, columns), entries[0] if entries else rows * columns)


def read_market(path: Path) -> Matrix:
    """Return a dense array or a COO matrix."""
    with opened(path) as text:
        layout, field, symmetry, sizes, _ = _header(text)
        shape, mirror = (sizes[0], sizes[1]), _MIRROR[symmetry]
        if mirror and shape[0] != shape[1]:
            raise Unreadable(f"it is marked {symmetry} but is {size(shape)}.")
        stored = shape[0] * (shape[0] + mirror) // 2 if mirror else shape[0] * shape[1]
        count = sizes[2] if layout == "coordinate" else stored
        require_room((count,), itemsize=40)
        parts = (
            cleaned(part, Dialect()) for part in chunks(text, count * _MAX_LINE + _MAX_COMMENTS)
        )
        places = 2 * (layout == "coordinate")
        width = places + _FIELDS[field] or 1
        indices, values = parse_table(
            untruncated(parts, _ends_inside_a_number), width, places, Dialect()
        )
    if len(values) != count:
        cause = "It is truncated." if len(values) < count else "Correct the header."
        raise Unreadable(
            f"its header announces {count:,} entries but it has {len(values):,}. {cause}"
        )
    if field == "complex":
        values = values[:, 0] + 1j * values[:, 1]
    values = values.ravel() if width > places else np.ones(count)
    if layout == "array":
        return _array(values, shape, mirror)
    matrix = triplets(values, indices[:, 0], indices[:, 1], shape, base=1)
    del indices, values
    return _mirrored(matrix, mirror)


def _header(text: IO[str]) -> MarketHeader:
    banner, read, lines = None, 0, []
    while read < _MAX_COMMENTS and (line := text.readline(_MAX_COMMENTS)):
        read, line = read + len(line), plain(line).strip()
        banner = banner or _BANNER.match(line.lower())
        lines.append(line)
        if line and not line.startswith("%"):
            break
    if banner is None:
        raise Unreadable(
            "it does not begin with a line such as '%%MatrixMarket matrix coordinate real general'."
        )
    layout, field, symmetry = banner.groups()
    if (field, symmetry) == ("complex", "hermitian"):
        raise Unreadable("it is complex and Hermitian, but a complex stiffness is symmetric.")
    if layout not in ("array", "coordinate") or field not in _FIELDS or symmetry not in _MIRROR:
        raise Unreadable(f"its banner has the unknown type '{layout} {field} {symmetry}'.")
    sizes = line.split("%")[0].split()
    if len(sizes) != (2 if layout == "array" else 3) or not all(map(str.isdecimal, sizes)):
        wanted = "rows and columns" if layout == "array" else "rows, columns and entries"
        raise Unreadable(f"the line after its comments must give {wanted}, but is {line[:60]!r}.")
    return MarketHeader(layout, field, symmetry, [int(number) for number in sizes], lines[:-1])


def _ends_inside_a_number(ending: str) -> bool:
    """Return whether the last number is the beginning of the form that all before it have.

    This asks for more evidence than the test for other formats, because the header has a count of
    the entries, and people type these files.
    """
    ending = re.sub(r"\d", "9", ending).replace("+", "-")
    numbers = [line.split()[-1].lstrip("-") for line in ending.split("\n")[-8:] if line.split()]
    # An exponent has two digits, or more where it needs them.
    forms = {re.sub(r"-999$", "-99", number) for number in numbers[:-1]}
    if len(forms) != 1:
        return False
    form, last = forms.pop(), numbers[-1]
    return form != last and form.startswith(last) and bool(re.search(r"\.9{6,}[eEdD]", form))


def _array(values: Array, shape: tuple[int, int], mirror: int) -> Array:
    """Return a dense matrix from its columns, or from those of its lower triangle."""
    if not mirror:
        return values.reshape(shape, order="F")
    matrix = np.zeros(shape, values.dtype)
    matrix.T[np.triu_indices(shape[0], int(mirror < 0))] = values
    return matrix + mirror * np.tril(matrix, -1).T


def _mirrored(matrix: Matrix, mirror: int) -> Matrix:
    """Return the whole COO matrix, and raise if both entries of a symmetric pair are stored."""
    if not mirror:
        return matrix
    rows, columns, values = matrix.row, matrix.col, matrix.data
    below, above = rows > columns, rows < columns
    if (
        below.any()
        and above.any()
        and np.intersect1d(
            rows[below].astype("i8") << 32 | columns[below],
            columns[above].astype("i8") << 32 | rows[above],
        ).size
    ):
        raise Unreadable(
            "it is marked symmetric but stores both triangles, which would count twice. "
            "Change the banner to 'general'."
        )
    off = below | above
    places = np.append(rows, columns[off]), np.append(columns, rows[off])
    return sp.coo_array((np.append(values, mirror * values[off]), places), shape=matrix.shape)
