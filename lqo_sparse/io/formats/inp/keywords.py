"""The keyword syntax of Abaqus's and CalculiX's input decks, and their sets of nodes.

Only the few keywords that bear on an export are interpreted, and no mesh is built.

A mesh reader does not serve, because most of these keywords are constraints, local axes and steps,
which are no part of a mesh.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...folders import named_like
from ...labels import MAX_NODE
from ...text.encoding import opened

#: Each of these makes unknowns dependent, and the export lacks those although they move.
CONSTRAINTS = (
    "*RIGID BODY", "*EQUATION", "*TIE", "*MPC", "*COUPLING", "*DISTRIBUTING COUPLING",
    "*KINEMATIC COUPLING", "*SHELL TO SOLID COUPLING", "*EMBEDDED ELEMENT", "*FASTENER",
    "*PRE-TENSION SECTION",
)  # fmt: skip
#: These keywords tell a deck from the exports that share its syntax.
INPUT_DECK = re.compile(r"^\*(node|step)\b", re.I | re.M)
_CHUNK = 2**20  # characters that are read at once, and at most as many again to end the line
# A line that ends with a comma goes on in the next, if that has parameters.
_STARRED = re.compile(r"\*.*(?:(?<=,)\n.*=.*)*")


class Keyword(NamedTuple):
    """A keyword line, with the data below it."""

    name: str  #: in capitals and without blanks, as "*RIGIDBODY"
    options: dict[str, str]  #: Their names are in capitals too, but the values keep their case.
    data: list[str]  #: the text below it in pieces, if that was asked for
    file: str

    @classmethod
    def of(cls, line: str, file: str = "") -> "Keyword":
        """Parse a keyword line."""
        name, *options = line.split(",")
        pairs = (option.partition("=") for option in options)
        return cls(_bare(name), {_bare(key): x.strip(' \t\n"') for key, _, x in pairs}, [], file)

    def option(self, name: str) -> str | None:
        """Return an option's value in capitals and without blanks, or None if it is absent."""
        return _bare(self.options[name]) if name in self.options else None

    @property
    def lines(self) -> Iterator[list[str]]:
        """The fields of each data line that has any."""
        for line in "".join(self.data).replace(" ", "").replace("\t", "").split("\n"):
            if line.strip(","):
                yield line.rstrip(",").split(",")


def split_at_keywords(parts: Iterable[str], file: str = "") -> Iterator[Keyword | str]:
    """Yield each keyword, and as plain text the comments and the data between the keywords."""
    for text in parts:
        done = 0
        for found in _STARRED.finditer(text):
            start = text.rfind("\n", 0, found.start()) + 1
            if not text[start : found.start()].strip():
                line = found[0].partition("\n")[0] if found[0].startswith("**") else found[0]
                yield text[done:start]
                yield line if line.startswith("**") else Keyword.of(line, file)
                done = found.start() + len(line)
        yield text[done:]


def deck_named_like(file: Path) -> Path | None:
    """Return the input deck that has this file's name, if there is one."""
    return next(iter(named_like(file, (".inp",))), None)


def read_deck(path: Path, with_data: Collection[str]) -> list[Keyword]:
    """Return the keywords in order, with those of included files. Unreadable files are skipped.

    Only the keywords that are named in `with_data` keep their data lines.
    """
    found: list[Keyword] = []

    def read(file: Path, within: set[Path]) -> None:
        with suppress(OSError, EOFError, ValueError):
            if not file.is_file() or file.resolve() in within:
                return
            within.add(file.resolve())
            for piece in split_at_keywords(_chunks(file), file.name):
                if isinstance(piece, str):
                    if found and found[-1].name in with_data and not piece.startswith("**"):
                        found[-1].data.append(piece)
                elif piece.name == "*INCLUDE":
                    read(path.parent / piece.options.get("INPUT", "").replace("\\", "/"), within)
                else:
                    found.append(piece)

    read(path, set())
    return found


def first_of(keywords: list[Keyword], *names: str) -> str | None:
    """Return the first keyword with one of these names, as in "*TIE in job.inp", or None."""
    spelt = {name.replace(" ", ""): name for name in names}
    return next((f"{spelt[k.name]} in {k.file}" for k in keywords if k.name in spelt), None)


def steps_of(keywords: list[Keyword]) -> list[list[Keyword]]:
    """Return the keywords of each step, beginning with its *STEP."""
    starts = [k for k, keyword in enumerate(keywords) if keyword.name == "*STEP"]
    return [keywords[a:b] for a, b in zip(starts, [*starts[1:], None], strict=False)]


def number_in(field: str) -> float:
    """Return the number in a field. A blank is zero."""
    return float(field.lower().replace("d", "e") or 0)


def generated(fields: list[str]) -> range:
    """Return the nodes of a line under *NSET, GENERATE: the first, the last, and perhaps a step."""
    first, last, step = map(int, fields + ["1"] * (len(fields) == 2))
    if not 0 <= first <= last <= MAX_NODE or not 1 <= step <= MAX_NODE:
        raise ValueError(f"{first} does not rise to {last} in steps of {step}")
    return range(first, last + 1, step)


def node_sets(keywords: list[Keyword], among: set[int]) -> dict[str, set[int]]:
    """Return each set's nodes `among` the given ones. Sets that cannot be resolved are left out."""
    sets: dict[str, set[int]] = {}
    unknown = set()
    for keyword in keywords:
        if keyword.name in ("*NODE", "*NSET") and (name := keyword.option("NSET")):
            try:
                sets.setdefault(name, set()).update(_members(keyword, sets, among))
            except (KeyError, ValueError):
                unknown.add(name)
    return {name: nodes for name, nodes in sets.items() if name not in unknown}


def _members(keyword: Keyword, sets: dict[str, set[int]], among: set[int]) -> set[int]:
    if keyword.options.keys() & {"ELSET", "INPUT", "INSTANCE"}:
        raise ValueError("its nodes are given elsewhere")
    found: set[int] = set()
    for fields in keyword.lines:
        if "GENERATE" in keyword.options:
            nodes = generated(fields)
            found.update(nodes if len(nodes) < len(among) else filter(nodes.__contains__, among))
            continue
        for field in fields[:1] if keyword.name == "*NODE" else filter(None, fields):
            found.update([int(field)] if field.isdecimal() else sets[field.upper()])
    return found & among


def _chunks(path: Path) -> Iterator[str]:
    with opened(path) as file:
        while text := file.read(_CHUNK) + file.readline(_CHUNK):
            yield text if text.endswith("\n") else text + "\n"


def _bare(word: str) -> str:
    """Return the word in capitals and without blanks."""
    return "".join(word.split()).upper()
