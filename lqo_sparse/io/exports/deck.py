"""Whether CalculiX's input deck has constraints or dashpots, of which its export shows no trace."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ...errors import warn
from ..encoding import opened

SUFFIX = ".inp"
#: Each removes unknowns that still move. A *TRANSFORM does so with a support in its directions.
_CONSTRAINTS = (
    "*RIGID BODY", "*EQUATION", "*TIE", "*MPC", "*COUPLING", "*DISTRIBUTING COUPLING",
    "*PRE-TENSION SECTION", "*TRANSFORM",
)  # fmt: skip
_DASHPOT = "*DASHPOT"
_SPELT = {keyword.replace(" ", ""): keyword for keyword in (*_CONSTRAINTS, _DASHPOT)}
_INCLUDE = re.compile(r'\*INCLUDE,INPUT="?([^",]+)', re.I)
_CHUNK = 2**20  # characters, and the rest of their last line up to as many again


def examine(decks: list[Path], damped: bool) -> str | None:
    """The first constraint, if any. It warns of a dashpot, unless a damping matrix was read."""
    found = _keywords_in(decks)
    if _DASHPOT in found and not damped:
        warn(
            f"The model has a {found[_DASHPOT]}, but CalculiX exports no damping, so the "
            "dashpots are left out. Give them as a damping matrix. One of constant c to "
            "the ground is c·b·bᵀ, where b is the column that `at` gives for its place.",
            UserWarning,
        )
    return next((found[word] for word in found if word in _CONSTRAINTS), None)


def _keywords_in(decks: list[Path]) -> dict[str, str]:
    """Such as {"*TIE": "*TIE in job.inp"}. A missing or unreadable file tells nothing."""
    found: dict[str, str] = {}
    waiting, seen = [(deck.parent, deck) for deck in decks], set()
    for folder, path in waiting:
        with suppress(OSError, EOFError, ValueError):
            if not path.is_file() or path.resolve() in seen:
                continue
            seen.add(path.resolve())
            for line in _keyword_lines(path):
                if keyword := _SPELT.get(line.partition(",")[0].upper()):
                    found.setdefault(keyword, f"{keyword} in {path.name}")
                if included := _INCLUDE.match(line):
                    waiting.append((folder, folder / included[1]))
    return found


def _keyword_lines(path: Path) -> Iterator[str]:
    """Without blanks, as CalculiX reads them. The lines of data between them are not split."""
    with opened(path) as file:
        while text := file.read(_CHUNK) + file.readline(_CHUNK):
            end = 0
            while (star := text.find("*", end)) >= 0:
                start, end = text.rfind("\n", 0, star) + 1, text.find("\n", star) + 1 or len(text)
                yield "".join(text[start:end].split())
