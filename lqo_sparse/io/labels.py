"""Names of unknowns. A node and a direction are packed into one integer, its key."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..model.arrays import Array
from .errors import Unreadable

DIRECTIONS = ("UX", "UY", "UZ", "ROTX", "ROTY", "ROTZ")
SCALAR = 0  #: the direction of Nastran's scalar points
MAX_NODE = 2**31 - 1
MAX_DIRECTION = 99  #: that is given as a number. Those above spell a name such as TEMP.


def packed(nodes: Array, directions: Array) -> Array:
    """Keys, which sort by node and then by direction."""
    wrong = (abs(nodes) > MAX_NODE) | (directions < 0) | (directions > MAX_DIRECTION)
    if nodes.dtype.kind == "f":
        wrong |= (nodes != nodes.round()) | (directions != directions.round())
    if wrong.any():
        node, direction = nodes[wrong][0], directions[wrong][0]
        raise Unreadable(f"it has node {node:g} with direction {direction:g}, which is no unknown.")
    return nodes.astype("i8") << 32 | directions.astype("i8")


def unpacked(keys: Any) -> tuple[Any, Any]:
    return keys >> 32, keys & 0xFFFFFFFF


def direction_code(name: str) -> int | None:
    name = name.upper()
    if name in DIRECTIONS:
        return DIRECTIONS.index(name) + 1
    if not (name.isascii() and name.isalnum() and len(name) <= 4):
        return None
    if name.isdecimal():
        return int(name) if int(name) <= MAX_DIRECTION else None
    return int.from_bytes(name.ljust(4).encode())


def direction_name(code: int) -> str:
    if code > MAX_DIRECTION:
        return int(code).to_bytes(4).decode().strip()
    return DIRECTIONS[code - 1] if 1 <= code <= len(DIRECTIONS) else str(code)


def label(key: int) -> str:
    node, direction = unpacked(int(key))
    return f"{node}:{direction_name(direction)}"


class Labels(Sequence[str]):
    """Each row's "node:direction". The strings are made only when they are asked for."""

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
    """Numbers the keys of a file chunk by chunk, as sorting all at once takes thrice the memory."""

    def __init__(self) -> None:
        self._seen = [np.zeros(0, "i8")]
        self._count = 0

    def add(self, keys: Array) -> Array:
        """Provisional numbers."""
        # Asking for the first places makes the sort a merge, which is quick on runs in order.
        seen, _, numbers = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        self._seen.append(seen)
        self._count += len(seen)
        return (numbers + (self._count - len(seen))).astype("i4").reshape(keys.shape)

    def finish(self) -> tuple[Array, Array]:
        """The sorted keys, and the place among them of each provisional number."""
        keys, places = np.unique(np.concatenate(self._seen), return_inverse=True)
        return keys, places.astype("i4")
