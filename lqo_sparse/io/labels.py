"""Labels of unknowns, such as "1171:UY". A node and a direction are packed into an integer key."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..model.arrays import Array
from .errors import Unreadable

DIRECTIONS = ("UX", "UY", "UZ", "ROTX", "ROTY", "ROTZ")
SCALAR = 0  #: the direction of Nastran's scalar points
MAX_NODE = 2**31 - 1
#: The highest direction that is a number. Higher codes spell a name such as TEMP.
MAX_DIRECTION = 99


def packed(nodes: Array, directions: Array) -> Array:
    """Return the keys of these unknowns. Keys sort by node, and then by direction."""
    wrong = (abs(nodes) > MAX_NODE) | (directions < 0) | (directions > MAX_DIRECTION)
    if nodes.dtype.kind == "f":
        wrong |= (nodes != nodes.round()) | (directions != directions.round())
    if wrong.any():
        node, direction = nodes[wrong][0], directions[wrong][0]
        raise Unreadable(f"it has node {node:g} with direction {direction:g}, which is no unknown.")
    return nodes.astype("i8") << 32 | directions.astype("i8")


def unpacked(keys: Any) -> tuple[Any, Any]:
    """Return the nodes and the directions of these keys."""
    return keys >> 32, keys & 0xFFFFFFFF


def direction_code(name: str) -> int | None:
    """Return the number for a direction such as "UY", "2" or "TEMP", or None if it is invalid."""
    name = name.upper()
    if name in DIRECTIONS:
        return DIRECTIONS.index(name) + 1
    if not (name.isascii() and name.isalnum() and len(name) <= 4):
        return None
    if name.isdecimal():
        return int(name) if int(name) <= MAX_DIRECTION else None
    return int.from_bytes(name.ljust(4).encode())


def direction_name(code: int) -> str:
    """Return the name of a direction, which is the inverse of `direction_code`."""
    if code > MAX_DIRECTION:
        return int(code).to_bytes(4).decode().strip()
    return DIRECTIONS[code - 1] if 1 <= code <= len(DIRECTIONS) else str(code)


def label(key: int) -> str:
    """Return a key as "node:direction"."""
    node, direction = unpacked(int(key))
    return f"{node}:{direction_name(direction)}"


class Labels(Sequence[str]):
    """A sequence of each row's "node:direction". The strings are made only on demand."""

    local: frozenset[int] = frozenset()  #: the nodes with local axes, whose directions are numbers

    def __init__(self, keys: Array, local: Iterable[int] = ()) -> None:
        self.keys, self.local = keys, frozenset(local)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, rows: Any) -> Any:
        keys = self.keys[rows]
        return [*map(self._label, keys)] if np.ndim(keys) else self._label(keys)

    def _label(self, key: int) -> str:
        node, direction = unpacked(int(key))
        return f"{node}:{direction}" if node in self.local and direction <= 6 else label(key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        shown = self[:] if len(self) < 6 else [*self[:3], "…", self[-1]]
        return f"Labels({', '.join(shown)})"


class Numbering:
    """Numbers the keys of a file chunk by chunk. Sorting them all at once triples the memory."""

    def __init__(self) -> None:
        self._seen = [np.zeros(0, "i8")]
        self._count = 0

    def add(self, keys: Array) -> Array:
        """Return a provisional number for each key."""
        # Asking for the first places makes the sort a merge, which is quick on runs in order.
        seen, _, numbers = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        self._seen.append(seen)
        self._count += len(seen)
        return (numbers + (self._count - len(seen))).astype("i4").reshape(keys.shape)

    def finish(self) -> tuple[Array, Array]:
        """Return the sorted keys, and the index among them of each provisional number."""
        keys, places = np.unique(np.concatenate(self._seen), return_inverse=True)
        return keys, places.astype("i4")
