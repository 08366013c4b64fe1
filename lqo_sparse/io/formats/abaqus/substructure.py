"""Abaqus's substructure, which *SUBSTRUCTURE MATRIX OUTPUT writes as one linear user element.

Comments list its nodes, and the lines below them give each node's directions. Each *MATRIX is
dense, by columns from the top to the diagonal, or with UNSYMM to the bottom. Negative nodes hold
the modes.

A mesh reader does not serve, because the nodes are in comments and the element is a matrix.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ....model.arrays import Array
from ...errors import Unreadable
from ...labels import packed
from ...limits import require_room
from ...sparse import mirrored
from ...text.chunks import chunks, untruncated
from ...text.dialect import NUMBER
from ...text.encoding import opened
from ...text.parsing import encoded, parse_numbers
from ..base import FileMatrix, Head
from ..inp.keywords import INPUT_DECK, Keyword, split_at_keywords
from .deck import substructure_deck

SUBSTRUCTURE = "Abaqus substructure"
_HEADER = re.compile(r"^[ \t]*\*USER *ELEMENT\b.*\bLINEAR", re.I | re.M)
_ROLES = {
    "STIFFNESS": "stiffness",
    "MASS": "mass",
    "VISCOUSDAMPING": "damping",
    "STRUCTURALDAMPING": "loss",
}


@dataclass(frozen=True)
class Substructure:
    """The matrices of a substructure, as a `MatrixCollection`."""

    keys: Array
    symmetric: bool
    values: dict[str, Array]  #: the entries of each matrix, by its TYPE

    @property
    def roles(self) -> dict[str, str]:
        return {name: _ROLES.get(name, "unknown") for name in self.values}

    def matrix(self, name: str, square: bool, unknowns: Array | None) -> FileMatrix:
        values, n = self.values[name], len(self.keys)
        if len(values) != (expected := n * (n + 1) // 2 if self.symmetric else n * n):
            raise Unreadable(
                f"the substructure's {name} has {len(values):,} entries, and its {n:,} unknowns "
                f"need {expected:,}. It is truncated or damaged. Copy or export it again."
            )
        if self.symmetric:
            X = mirrored(sp.csr_array((values, np.tril_indices(n)), shape=(n, n)))
        else:
            X = sp.csr_array(values.reshape(n, n).T)
        return FileMatrix(
            X, SUBSTRUCTURE, self.keys, has_own_labels=True, read_deck=substructure_deck
        )

    def missing_mass(self, path: Path) -> str:
        return (
            "it is a substructure with no mass. Add MASS MATRIX=YES to *SUBSTRUCTURE GENERATE, "
            "and MASS=YES to *SUBSTRUCTURE MATRIX OUTPUT."
        )


def matches(head: Head) -> bool:
    text = head.text
    # Numbers have no U, and one letter is far quicker to search for than the pattern.
    return bool(
        ("U" in text or "u" in text) and _HEADER.search(text) and not INPUT_DECK.search(text)
    )


def read_substructure(path: Path) -> Substructure:
    element: Keyword | None = None
    head: list[str] = []
    pieces: dict[str, list[Array]] = {}
    name = None  # the TYPE of the matrix that is being read
    with opened(path) as text:
        for piece in split_at_keywords(_untruncated(chunks(text))):
            if isinstance(piece, Keyword):
                name = piece.option("TYPE") if piece.name == "*MATRIX" else None
                if name in pieces or (element and piece.name == "*USERELEMENT"):
                    raise Unreadable(
                        "it holds several element matrices or substructures, as *ELEMENT MATRIX "
                        "OUTPUT writes, with nothing that joins or holds them. Export one "
                        "substructure, or the whole model by *MATRIX GENERATE."
                    )
                element = piece if piece.name == "*USERELEMENT" else element
                pieces |= {name: [np.zeros(0)]} if name else {}
            elif element and not pieces:
                head.append(piece)
            elif name and not piece.startswith("**"):  # loads and recovery vectors are comments
                pieces[name].append(_numbers(piece))
    if not element or not pieces:
        raise Unreadable("it is a substructure with no *MATRIX. It may be truncated.")
    keys = _keys("".join(head), element.option("NODES") or "")
    require_room((len(keys), len(keys)))
    values = {name: np.concatenate(parts) for name, parts in pieces.items()}
    return Substructure(keys, "UNSYMM" not in element.options, values)


def _untruncated(parts: Iterator[str]) -> Iterator[str]:
    """Check the end of the file as `untruncated` does, unless its last line is a comment."""
    ended = (part + "\n" * part.rpartition("\n")[2].startswith("**") for part in parts)
    return untruncated(ended)


def _numbers(text: str) -> Array:
    if not (words := (text := text.replace(",", " ")).split()):
        return np.zeros(0)
    if (found := parse_numbers(encoded(text), len(words))) is None:
        odd = next((word for word in words if not NUMBER.fullmatch(word)), "")
        raise Unreadable(f"the substructure has {odd[:40]!r} where a number must be.")
    return found


def _keys(head: str, count: str) -> Array:
    """Return the unknowns' keys, from the text between *USER ELEMENT and the first *MATRIX."""
    listed = re.search(r"ELEMENT NODES.*((?:\s*\*\*[-\d, \t]+$)+)", head, re.I | re.M)
    nodes = [*map(int, re.findall(r"-?\d+", listed[1]))] if listed else []
    lines = [line for line in head.split("\n") if line.strip() and not line.startswith("**")]
    if not lines or str(len(nodes)) != count.lstrip("0"):
        raise Unreadable(
            f"it is a substructure with NODES={count}, but it lists {len(nodes):,} below "
            "'** ELEMENT NODES', or none of their directions. Export it again."
        )
    # Older versions give every internal node the number 0.
    unused = iter(range(min(*nodes, 0) - 1, -(2**31), -1))
    nodes = [node or next(unused) for node in nodes]
    # Each line holds from its node's position to the next line's, or to the end if that goes back.
    lists = [[*map(int, re.findall(r"\d+", line))] for line in lines]
    lists[0].insert(0, 1)
    unknowns = []
    for (first, *directions), (following, *_) in zip(lists, [*lists[1:], [0]], strict=True):
        last = following - 1 if following > first else len(nodes)
        unknowns += [(node, k) for node in nodes[first - 1 : last] for k in directions if k]
    keys = packed(*np.array(unknowns, "i8").reshape(-1, 2).T)
    if len(np.unique(keys)) < len(keys):
        raise Unreadable("the substructure lists a direction of a node twice. Export it again.")
    return keys
