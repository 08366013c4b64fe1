"""The local axes that a deck's *TRANSFORM keywords give to its nodes."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from ....model.arrays import Array
from ...axes import UNKNOWN, CoordinateSystem, LocalAxes
from .keywords import Keyword, first_of, node_sets, number_in, read_deck


def transformed_nodes(path: Path, nodes: Array, known: bool) -> LocalAxes | None:
    """Return the nodes under a *TRANSFORM, with its axes if the export is `known` to use them."""
    keywords, among = read_deck(path, ("*NODE", "*NSET", "*TRANSFORM")), set(nodes.tolist())
    # An assembly of parts numbers its nodes anew.
    sets = {} if first_of(keywords, "*INSTANCE") else node_sets(keywords, among)
    points = _points(keywords) if known else {}
    directions: dict[int, Array] = {}
    for transform in (keyword for keyword in keywords if keyword.name == "*TRANSFORM"):
        members = sets.get(transform.option("NSET") or "")
        directions |= dict.fromkeys(among if members is None else members, UNKNOWN)
        with suppress(KeyError, ValueError, StopIteration):
            if known and members:
                system = _system(transform)
                directions |= {node: system.directions_at(points[node]) for node in members}
    return LocalAxes.of(first_of(keywords, "*TRANSFORM") or "", directions)


def _system(transform: Keyword) -> CoordinateSystem:
    """Return the system from points on its x axis and x-y plane, or two on a cylinder's axis."""
    a, b = np.split(_numbers(next(transform.lines), 6), 2)
    if (transform.option("TYPE") or "").startswith("C"):
        return CoordinateSystem.of("C", a, b - a, np.eye(3)[abs(b - a).argmin()])
    return CoordinateSystem.of("R", np.zeros(3), np.cross(a, b), a)


def _points(keywords: list[Keyword]) -> dict[int, Array]:
    """Return the coordinates of each node."""
    found = {}
    for fields in (line for word in keywords if word.name == "*NODE" for line in word.lines):
        with suppress(ValueError):
            found[int(fields[0])] = _numbers(fields[1:], 3)
    return found


def _numbers(fields: list[str], count: int) -> Array:
    """Return `count` numbers, with zeros for those that are left out."""
    padded = (fields + [""] * count)[:count]
    return np.array([number_in(field) for field in padded])
