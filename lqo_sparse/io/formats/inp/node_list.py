"""Reading a file that lists nodes: as plain numbers, or under one *NSET of Abaqus or CalculiX.

`numpy.loadtxt` is not used, because the lines differ in length and may hold ranges.
"""

import re
from pathlib import Path

from ....errors import FileError
from ...errors import Unreadable, unreadable
from ...text.encoding import opened, plain
from .keywords import Keyword, generated

_MAX_CHARACTERS = 2**26  # enough for millions of nodes. The file is held whole.
_NODES = re.compile(r"(-?\d{1,10})(?:-(-?\d{1,10}))?")


def read_nodes(path: Path) -> list[tuple[int, int, int]]:
    """Return first, last and step for each number, range such as 100-200, or GENERATE line."""
    try:
        with unreadable(""), opened(path) as file:
            text = file.read(_MAX_CHARACTERS + 1)
        if len(text) > _MAX_CHARACTERS:
            raise Unreadable("it is too long for a list of nodes.")
        text = re.sub(r"(#|\*\*).*", "", plain(text))
        heading = re.match(r"\s*(\*NSET.*)", text, re.I)
        body = text[heading.end() :] if heading else text
        lines = [words for line in body.split("\n") if (words := line.replace(",", " ").split())]
        if not lines:
            raise Unreadable("it lists no node.")
        if heading and "GENERATE" in Keyword.of(heading[1]).options:
            return [*map(_generated, lines)]
        return [_listed(word) for words in lines for word in words]
    except Unreadable as error:
        raise FileError(f"Cannot read {path}: {error}") from error.__cause__


def _listed(word: str) -> tuple[int, int, int]:
    if not (found := _NODES.fullmatch(word)):
        raise Unreadable(
            f"{word[:40]!r} is no node number. It must hold one set, as numbers between commas or "
            "blanks."
        )
    return int(found[1]), int(found[2] or found[1]), 1


def _generated(words: list[str]) -> tuple[int, int, int]:
    try:
        nodes = generated(words)
    except ValueError:
        raise Unreadable(
            f"it has the line {', '.join(words)[:60]!r}. It must hold one set, and under GENERATE "
            "each line is a first node, a last one that is not lower, and perhaps a step."
        ) from None
    return nodes.start, nodes.stop - 1, nodes.step
