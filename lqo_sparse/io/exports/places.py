"""Parsing places such as "12:UY" or "100-200", and finding the unknowns that they stand for."""

import numbers
import re
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...model.arrays import Array, Matrix
from ..axes import LocalAxes
from ..labels import DIRECTIONS, MAX_DIRECTION, direction_code, unpacked

ANY = -1  #: stands for a direction that is not given
_PLACE = re.compile(r"(-?\d{1,10})(?:\s*-\s*(-?\d{1,10}))?(?:\s*:\s*(\w+))?", re.A)
_HIDDEN = MAX_DIRECTION + 1  # Adding this to a direction gives a code that no place can have.


class Place(NamedTuple):
    """A node or a range of nodes, with or without a direction."""

    first: int
    last: int
    direction: int = ANY
    is_global: bool = False  #: whether the direction has a name such as UX, and not a number
    step: int = 1

    @classmethod
    def of(cls, value: Any) -> "Place | None":
        """Parse "12", "12:UY" or "100-200:2", or return None if the value has no such form."""
        known = isinstance(value, str | numbers.Integral)
        if not (found := _PLACE.fullmatch(str(value).strip()) if known else None):
            return None
        first, last, name = int(found[1]), int(found[2] or found[1]), found[3]
        if (direction := direction_code(name) if name else ANY) is None:
            return None
        return cls(first, last, direction, bool(name) and name.upper() in DIRECTIONS)


def within(nodes: Array, places: list[Place]) -> tuple[Array, Array]:
    """Return which of the sorted nodes are in some place, and which places have some node."""
    first, last, _, _, step = np.array(places, "i8").T
    starts: Array = np.searchsorted(nodes, np.asarray(first))
    ends: Array = np.searchsorted(nodes, np.asarray(last) + 1)
    used = starts < ends
    opened, closed = (
        np.bincount(bounds[used & (step == 1)], minlength=len(nodes) + 1)
        for bounds in (starts, ends)
    )
    inside = (opened - closed).cumsum()[:-1] > 0
    for k in np.flatnonzero(step > 1):
        own = (nodes[starts[k] : ends[k]] - first[k]) % step[k] == 0
        inside[starts[k] : ends[k]] |= own
        used[k] = own.any()
    return inside, used


class Unknowns(NamedTuple):
    """The rows of the matrices, and then the global components at nodes that have local axes."""

    nodes: Array
    numbered: Array  #: the direction by which a place such as "3:1" finds each
    named: Array  #: the direction by which a place such as "3:UX" finds each
    of_rows: Matrix  #: gives each unknown as a combination of the matrices' rows

    @classmethod
    def of(cls, keys: Array, axes: LocalAxes | None) -> "Unknowns":
        (nodes, directions), rows = unpacked(keys), sp.eye_array(len(keys), format="csr")
        if axes is None:
            return cls(nodes, directions, directions, rows)
        more, combinations = axes.global_components(keys)
        more_nodes, more_directions = unpacked(more)
        return cls(
            np.append(nodes, more_nodes),
            np.append(directions, more_directions + _HIDDEN),
            np.append(directions + _HIDDEN * axes.is_rotated(keys), more_directions),
            sp.vstack([rows, combinations], format="csr"),
        )

    def along(self, directions: Any, is_global: bool) -> Array:
        """Return the indices of the unknowns that have one of these directions, sorted by node."""
        found = np.flatnonzero(np.isin(self.named if is_global else self.numbered, directions))
        return found[np.argsort(self.nodes[found], kind="stable")]

    def directions_in(self, place: Place) -> Array:
        """Return the directions that the nodes of a place have."""
        own = (self.nodes >= place.first) & (self.nodes <= place.last)
        own &= (self.nodes - place.first) % place.step == 0
        found = np.unique((self.named if place.is_global else self.numbered)[own])
        return found[(found < _HIDDEN) | (found > _HIDDEN + len(DIRECTIONS))]
