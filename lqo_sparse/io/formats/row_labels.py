"""Files that label each row: Ansys's mapping, CalculiX's job.dof, or one label on each line.

`numpy.loadtxt` is not used, because a label such as 1171.2 or 1171:UY is two values, and the titles
above the labels vary in number.
"""

import re
from pathlib import Path

import numpy as np

from ...model.arrays import inverse
from ..errors import Unreadable
from ..labels import direction_code, label, packed
from ..text.chunks import chunks
from ..text.dialect import Dialect, cleaned
from ..text.encoding import opened
from ..text.parsing import encoded, parse_numbers

LABEL_SUFFIXES = (".mapping", ".dof")
_SEPARATORS = str.maketrans(dict.fromkeys('.:,;|"', " "))
_ROW = re.compile(r"^[ \t]*-?\d+[ \t]+\w+([ \t]+\w+)?[ \t]*$", re.M)


def read_row_labels(path: Path) -> np.ndarray:
    """Return the key of each row. Lines are "equation node direction" or "node.direction"."""
    pieces, width = [], 0
    with opened(path) as text:
        for part in chunks(text):
            part = cleaned(part, Dialect(comments="#!")).translate(_SEPARATORS)
            if not width and (first := _ROW.search(part)):
                width, part = len(first[0].split()), part[first.start() :]
            if width:
                pieces.append(_rows(part, width))
    if not pieces:
        raise Unreadable("it has no line such as '1 1171 UY', '1171.2' or '1171:UY'.")
    equations, keys = np.concatenate(pieces, axis=1)
    if width == 2:
        return keys  # These may repeat, as CalculiX expands a beam's or a shell's node to several.
    if not np.array_equal(np.sort(equations), np.arange(1, len(keys) + 1)):
        raise Unreadable(f"its equations are not 1 to {len(keys):,}, once each. Export it again.")
    unique, counts = np.unique(keys, return_counts=True)
    if len(unique) < len(keys):
        raise Unreadable(f"it names {label(unique[counts.argmax()])} twice. Export it again.")
    return keys[inverse(equations - 1)]


def _rows(text: str, width: int) -> np.ndarray:
    """Return the first number of each line, and its key, as two rows."""
    words = text.split()
    names = {name: direction_code(name) for name in set(words[width - 1 :: width])}
    columns = [
        parse_numbers(encoded(" ".join(words[k::width])), len(words) // width, True)
        for k in range(width - 1)
    ]
    found = [column for column in columns if column is not None]
    # A name that is cut short, such as ROT, would pass for one that is not known here.
    cut = names.keys() & {"U", "R", "RO", "ROT"}
    if len(words) % width or None in names.values() or len(found) < len(columns) or cut:
        lines = (line.strip() for line in text.split("\n") if line.strip())
        good = re.compile(rf"(-?\d+\s+){{{width - 1}}}(?!(U|R|RO|ROT)$)\w{{1,4}}")
        bad = next((line for line in lines if not good.fullmatch(line)), "")
        raise Unreadable(f"it is truncated or damaged: {bad[:60]!r} is no node and direction.")
    codes = np.array([names[name] for name in words[width - 1 :: width]], "i8")
    return np.array([found[0], packed(found[-1], 0 * codes) | codes])
