"""What Nastran's bulk data says about the unknowns of its DMIG cards.

A grid's components lie along the coordinate system that its field CD names. Rigid elements and
multipoint constraints remove dependent components, and an a-set removes all that it does not hold.

No library reads the cards here, for the reasons that `dmig` gives.
"""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ....model.arrays import Array
from ...axes import GLOBAL, UNKNOWN, CoordinateSystem, LocalAxes
from ...errors import Unreadable
from ...folders import named_like
from ...text.chunks import chunks
from ...text.encoding import opened
from ..base import Deck, Export

_DECK_SUFFIXES = (".bdf", ".dat", ".nas", ".fem", ".blk", ".bulk", ".asm")
_RIGID = "RBE[123]|RBAR1?|RROD|RTRPLT1?|RSPLINE|RSSCON|RJOINT|MPC"
_CONDENSING = "[ABC]SET1?|OMIT1?"
# A card with its continuation lines. It begins with the line break, which is quick to search for.
_CARD = re.compile(
    r"\n(?![D*+ ,])(?:"  # The first character rules out the many lines of DMIG cards.
    rf"((GRID|GRDSET|CORD[12][RCS]|SPC1?|{_RIGID}|{_CONDENSING})[ \t*,]"
    r"[^=$\n]*(?:\$.*)?(?:\n+[ \t+*,$].*)*(?=\n))"  # A line with = is case control.
    r"|INCLUDE *('[^']*'|\"[^\"]*\"|\S+)"
    r"|(=))",  # This replicates the card before.
    re.I,
)
# Every match of _CARD has one of these characters, and numbers have none. Searching for single
# characters is many times quicker than the pattern, so most chunks of a matrix are skipped.
_IN_EVERY_CARD = "RCTrct="
# The most grids of one range that are taken as fixed. More would take memory, and the rest may only
# get a false warning.
_MAX_THRU = 10**6
_END = re.compile(r"\n[ \t]*ENDDATA\b", re.I)


def bulk_data(path: Path) -> Iterator[str]:
    """Yield the text in chunks up to the line ENDDATA, after which nothing is part of the model."""
    with opened(path) as text:
        for part in chunks(text):
            # Numbers have no N, and one letter is far quicker to search for than a word.
            if ("N" in part or "n" in part) and (end := _END.search("\n" + part)):
                yield part[: end.start()] + "ENDDATA\n"
                return
            yield part


class GridCards:
    """The cards about grids, coordinate systems and constraints, from any number of files."""

    def __init__(self) -> None:
        self.found: list[tuple[str, str, str]] = []  # each card's name, text and file name
        self._seen: set[Path] = set()
        self._unread = ""  # what may hold further grids, but is not read

    def read(self, path: Path, home: Path | None = None) -> None:
        """Collect a file's cards, if it is readable. `home` is the folder of the main deck."""
        with suppress(OSError, EOFError, ValueError, Unreadable):
            if path.is_file() and path.resolve() not in self._seen:
                for _ in self.collecting(bulk_data(path), path, home):
                    pass

    def collecting(
        self, parts: Iterable[str], path: Path, home: Path | None = None
    ) -> Iterator[str]:
        """Yield the same chunks of that file, and collect their cards on the way."""
        self._seen.add(path.resolve())
        held = "\n"
        for part in parts:
            if held == "\n" and not any(sign in part for sign in _IN_EVERY_CARD):
                yield part
                continue
            text, held = held + part + "\n" * (not part.endswith("\n")), "\n"
            end = len(text.rstrip("\n"))
            for card in _CARD.finditer(text):
                if card[3]:
                    self._include(card[3], path, home or path.parent)
                elif card[4]:
                    self._unread = f"replicated cards of {path.name}"
                elif card.end() >= end:  # it may go on in the next chunk
                    held = text[card.start() :]
                else:
                    self.found.append((card[2].upper(), card[1], path.name))
            yield part
        if last := _CARD.match(held):
            self.found.append((last[2].upper(), last[1], path.name))

    def _include(self, quoted: str, path: Path, home: Path) -> None:
        name = "".join(map(str.strip, quoted.strip("'\"").split("\n"))).replace("\\", "/")
        # A deck that was run elsewhere may have been copied with its files into one folder.
        for file in path.parent / name, home / name, home / Path(name).name:
            if os.path.isfile(file):
                return self.read(file, home)
        self._unread = f"missing file {name} that {path.name} includes"

    def deck(self, export: Export) -> Deck:
        """Add the cards of the decks beside the export, and return what they say about it."""
        for path in named_like(export.path, _DECK_SUFFIXES):
            self.read(path)
        nodes = export.nodes
        grids, dependent, constraint = _Grids(self.found), set[int](), None
        for name, text, file in self.found:
            if re.fullmatch(_RIGID, name):
                lost = _dependent(name, _fields(text))
            elif re.fullmatch(_CONDENSING, name) and "SET" not in (constraint or ""):
                lost = grids.cards.keys() - set(nodes.tolist())
            else:
                continue
            lost -= grids.fixed
            constraint = constraint or (f"card {name} in {file}" if lost else None)
            dependent |= lost
        return Deck(
            constraint, np.array(sorted(dependent), "i8"), grids.local_axes(nodes, self._unread)
        )


def _fields(card: str) -> list[str]:
    """Return a card's fields after its name: eight to a line, or four in large field."""
    found: list[str] = []
    for line in re.sub(r"\$.*", "", card).upper().expandtabs(8).split("\n"):
        if not line.strip():
            continue
        head, *free = line.split(",")
        count = 4 if "*" in head[:8] else 8
        width = 64 // count
        count = len(free) if len(free) > count + 1 else count  # a long line needs no continuation
        fields = free or [line[start : start + width] for start in range(8, 72, width)]
        found += [field.strip() for field in (fields + [""] * count)[:count]]
    return found


def _dependent(name: str, fields: list[str]) -> set[int]:
    """Return the grids that lose components, or for the rarer elements all that they name."""
    if name == "RBE2":
        fields = fields[3:]
    elif name == "RBE3":
        fields = fields[2:3] + (fields[fields.index("UM") + 1 :] if "UM" in fields else [])
    elif name == "MPC":
        fields = fields[1:2]
    else:
        fields = fields[1:3] if name.startswith(("RBAR", "RROD", "RJOINT")) else fields[1:]
    return {int(field) for field in fields if field.isdecimal() and len(field) < 10}


def _fixed_grids(components: str, grids: list[str]) -> set[int]:
    """Return the grids, such as 1 THRU 9, if the components include all three translations."""
    if not set("123") <= set(components):
        return set()
    numbers = [int(field) for field in grids if field.isdecimal()]
    if "THRU" in grids and len(numbers) == 2:
        return set(range(numbers[0], numbers[1] + 1)[:_MAX_THRU])
    return set(numbers)


def _reals(fields: list[str]) -> Array:
    """Return the numbers in these fields. A blank is zero, and 1.5-2 is 0.015."""
    lettered = (re.sub(r"(?<=[\d.])[ED]?(?=[+-])|D", "E", field) for field in fields)
    return np.array([float(field or 0) for field in lettered])


class _Grids:
    """The grids and the coordinate systems. Each is worked out only if it is needed."""

    def __init__(self, cards: list[tuple[str, str, str]]) -> None:
        self.cards: dict[int, tuple[str, str]] = {}
        self.defaults = [""] * 8
        self.definitions: dict[str, tuple[str, list[str]]] = {}
        self.systems = {"": GLOBAL}
        self.fixed: set[int] = set()  # the grids that have no translation
        for name, text, file in cards:
            fields = _fields(text) if name.startswith(("GR", "CORD", "SPC")) else []
            if name == "GRID" and fields[0].isdecimal():
                self.cards[int(fields[0])] = text, file
                self.fixed |= _fixed_grids("".join(fields[6:7]), fields[:1])
            elif name == "SPC1":
                self.fixed |= _fixed_grids(fields[1], fields[2:])
            elif name == "SPC":
                self.fixed |= _fixed_grids(fields[2], fields[1:2]) | _fixed_grids(
                    "".join(fields[5:6]), fields[4:5]
                )
            elif name == "GRDSET":
                self.defaults = fields + [""] * 4
            elif name.startswith("CORD"):  # a CORD1 card may define two
                for own in (fields[:4], fields[4:8]) if "1" in name else (fields,):
                    self.definitions[_number(own[0] if own else "")] = name, own[1:]

    def local_axes(self, nodes: Array, unread: str) -> LocalAxes | None:
        """Return these nodes' local axes. If cards are `unread`, other nodes may have some too."""
        directions, source = {}, ""
        for node in filter(self.cards.__contains__, nodes.tolist()):
            if (number := self._system_of(node, 5)) not in ("", "-1"):  # −1 marks a fluid
                directions[node], source = UNKNOWN, f"field CD of a GRID in {self.cards[node][1]}"
                with suppress(KeyError, ValueError, RecursionError):
                    system = self.system(number)
                    point = system.origin if system.kind == "R" else self.point(node)
                    directions[node] = system.directions_at(point)
        if (
            unread
            and self.definitions
            and (without_card := set(nodes.tolist()) - self.cards.keys())
        ):
            directions, source = directions | dict.fromkeys(without_card, UNKNOWN), unread
        return LocalAxes.of(source, directions)

    def point(self, node: int) -> Array:
        """Return a grid's global coordinates."""
        coordinates = _reals([*_fields(self.cards[node][0]), ""][2:5])
        return self.system(self._system_of(node, 1)).point(coordinates)

    def system(self, number: str) -> CoordinateSystem:
        """Return a system, from its origin, a point on its z axis, and one in its x-z plane."""
        if number not in self.systems:
            name, fields = self.definitions[number]
            if "1" in name:
                a, b, c = (self.point(int(grid)) for grid in fields)
            elif len(fields) < 8:
                raise ValueError("its third point is missing")
            else:
                points = _reals((fields + [""] * 9)[1:10]).reshape(3, 3)
                a, b, c = map(self.system(_number(fields[0])).point, points)
            self.systems[number] = CoordinateSystem.of(name[-1], a, b - a, c - a)
        return self.systems[number]

    def _system_of(self, node: int, field: int) -> str:
        """Return the system of a grid's coordinates (field 1), or of its components (field 5)."""
        return _number((_fields(self.cards[node][0]) + [""] * 4)[field] or self.defaults[field])


def _number(field: str) -> str:
    """Return a coordinate system's number as text. That of the basic system is ""."""
    return field.lstrip("+0")
