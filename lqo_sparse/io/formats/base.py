"""The types through which a format is recognised, read and written."""

import gzip
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, NamedTuple, Protocol

import numpy as np

from ...model.arrays import Array, Matrix
from ..axes import LocalAxes
from ..errors import Unreadable
from ..labels import unpacked
from ..text.chunks import CHUNK
from ..text.encoding import GZIP, opened, plain
from ..variables import Variables

_HEAD_BYTES = 1024  # enough for every signature, of which MATLAB 7.3's at byte 512 is the last
_BINARY_TEST = 100  # A NUL among this many first characters marks a file as binary.
_TOP = 2000  # characters in which a keyword must come. More would slow the detection of tables.


class Head:
    """The beginning of a file, from which its format is recognised."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise Unreadable(
                "it is not a regular file." if path.exists() else "there is no such file."
            )
        with open(path, "rb") as file:
            self.raw = file.read(_HEAD_BYTES)
        if not self.raw:
            raise Unreadable("the file is empty.")
        self.path = path
        self.is_gzipped = self.raw.startswith(GZIP)
        self.unpacked = self.raw  #: the first bytes after any decompression
        if self.is_gzipped:
            with gzip.open(path) as unpacked:
                self.unpacked = unpacked.read(_HEAD_BYTES)

    @cached_property
    def text(self) -> str:
        """The first chunk of the decoded text, or "" for a binary file."""
        with opened(self.path) as file:
            text = plain(file.read(CHUNK))
        return "" if "\0" in text[:_BINARY_TEST] else text

    @property
    def top(self) -> str:
        """The first lines of `text`."""
        return self.text[:_TOP]


class Contents(NamedTuple):
    """A file as `load` sees it."""

    variables: Variables  #: A format that holds one matrix gives it the empty name.
    matlab: bool = False  #: whether a 3-D array stacks its matrices along the last axis
    comment: str = ""  #: the free text in the file's header


class Deck(NamedTuple):
    """What the code's input deck says about the unknowns of its export."""

    constraint: str | None = None  #: a constraint that removes moving unknowns, and its file
    dependent: Array | None = None  #: the nodes that it may have affected. None means any node.
    axes: LocalAxes | None = None


class Export(NamedTuple):
    """What the reader of an input deck needs to know about the export."""

    path: Path  #: of the stiffness, beside which the deck is looked for
    stiffness: "FileMatrix"
    labels_path: Path | None
    has_damping: bool

    @property
    def keys(self) -> Array:
        """The packed label of each row. It is empty if the export has no labels."""
        return np.zeros(0, "i8") if self.stiffness.keys is None else self.stiffness.keys

    @property
    def nodes(self) -> Array:
        """The node numbers, in rising order."""
        return np.unique(unpacked(self.keys)[0])


@dataclass(frozen=True)
class FileMatrix:
    """One matrix as `read_matrices` gets it from a file, with what else the file says about it."""

    matrix: Matrix
    format: str  #: the name that users see. It begins with the code's, if that is known.
    keys: Array | None = None  #: the packed labels of its rows, and its columns if it is square
    loads: Array | None = None  #: load vectors that the file holds too
    may_be_truncated: bool = False  #: whether the file would look whole without its last lines
    has_own_labels: bool = False  #: whether `keys` come from this file, and not a file of labels
    role: str = ""  #: stiffness, mass or damping, if the file says which it is
    base: int | None = None  #: the index of the first row, if the file holds triplets
    decimal: str = ""  #: the decimal mark, if the file is delimited text
    read_deck: Callable[[Export], Deck] | None = None  #: if the code's input deck can be read


class Request(NamedTuple):
    """Which matrix is wanted from a file."""

    path: Path
    role: str = ""  #: such as "stiffness" or "mass". Loads have the role "B".
    reference: FileMatrix | None = None  #: the model's stiffness or state matrix, once it is read
    name: str = ""  #: the user's choice among several matrices, as KAAX in "wing.pch:KAAX"


class MatrixCollection(Protocol):
    """A file that holds all the matrices of a structure, each under a name that shows its role."""

    @property
    def roles(self) -> dict[str, str]:
        """The role of each name: stiffness, mass, damping, loss, loads, unknown or other."""

    def matrix(self, name: str, square: bool, unknowns: Array | None) -> FileMatrix:
        """Return one matrix. `unknowns` are the keys of the stiffness, if that has been read."""

    def missing_mass(self, path: Path) -> str:
        """Return the message for a file in which no matrix is the mass."""


class Writer(NamedTuple):
    """How `save` writes a format."""

    suffix: str  #: that selects the format
    write: Callable[[IO[bytes], dict[str, Matrix], list[str]], None]  #: variables and comments
    comment_width: int  #: the characters that one line of comment may have
    folder: bool = False  #: whether each matrix gets its own file, in a folder
    max_bytes: float = np.inf  #: of one matrix


@dataclass(frozen=True)
class Format:
    """A row of the table of formats. It gives only the readers that the format has."""

    name: str
    matches: Callable[[Head], bool]
    #: For `load`: list the file's variables.
    contents: Callable[[Head], Contents] | None = None
    #: For `read_matrices`: read one matrix.
    matrix: Callable[[Request], FileMatrix] | None = None
    #: For `read_matrices`, in place of `matrix`: read a file that holds a whole structure.
    collection: Callable[[Path], MatrixCollection] | None = None
    #: If `matrix` takes a name: list the file's names if it has several matrices, or else none.
    choices: Callable[[Path], list[str]] | None = None
    #: For `save`.
    writer: Writer | None = None
    #: For a format that is recognised but not read: make the error that says what to do.
    refusal: Callable[[Head], Unreadable] | None = None
    #: A pattern for its suffixes. Without its suffix, a file's name is that of its variable.
    suffixes: str = ""

    @property
    def is_export(self) -> bool:
        """Whether `read_matrices` reads it."""
        return bool(self.matrix or self.collection)
