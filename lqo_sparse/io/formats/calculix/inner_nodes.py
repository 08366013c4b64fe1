"""Relabelling the unknowns that CalculiX adds to a mesh, which job.dof lists as displacements.

CalculiX numbers its own nodes after the user's. Three hold the incompatible modes of each C3D8I,
which S4 and B31 become too. Two hold the rotation and the expansion of each knot, which is
CalculiX's word for a node where shells or beams meet at an angle. A node of a shell or a beam is
expanded to several copies with the same number. The log job.12d says how each such element became a
brick.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....errors import warn
from ....model.arrays import Array, Matrix
from ...labels import MAX_NODE, direction_code, unpacked
from ...text.encoding import opened

LOG_SUFFIX = ".12d"
INNER = np.array([direction_code(f"IN{k}") for k in (1, 2, 3)])
_ELEMENT = re.compile(r'label "(\w+)[^"]*" and with nodes:([\d\s]+)[^:]*topology:([\d\s]+)')
_MODES, _CORNERS = 9, 8  # the incompatible modes of a brick, and its nodes
_BALANCED = 1e-9  # A sum of entries with 14 digits counts as zero below this share of its terms.
# A row is the mean of a node's copies if it has this many times the mass of the last copy. The
# ratio is about 1 for another copy, and at least 4 for the mean.
_HEAVIER = 2.5


class Log(NamedTuple):
    """What job.12d says about the expanded elements."""

    first: int  #: the lowest number of the nodes that CalculiX added
    copies: dict[int, int]  #: how many nodes each node of a shell or a beam is expanded to
    plane: set[int]  #: the nodes of plane elements, whose UZ is a change of thickness
    axisymmetric: bool


def read_log(path: Path) -> Log:
    with opened(path) as file:
        text = file.read()
    first, copies, plane = MAX_NODE, dict[int, int](), set[int]()
    for found in _ELEMENT.finditer(text):
        kind, nodes = found[1], [*map(int, found[2].split())]
        first = min([first, *filter(None, map(int, found[3].split()))])
        if kind.startswith("C"):
            plane.update(nodes)
        elif kind.startswith(("B", "T")):
            copies.update(zip(nodes, (8, 4, 8) if len(nodes) == 3 else (4, 4), strict=False))
        else:
            corners = len(nodes) // 2 if len(nodes) > 4 else 0
            copies.update((node, 2 + (k < corners)) for k, node in enumerate(nodes))
    knots = {*map(int, re.findall(r"KNOT was generated in node +(\d+)", text))}
    copies.update(dict.fromkeys(knots, 1))
    return Log(first, copies, plane, 'label "CAX' in text)


def relabelled(
    keys: Array, stiffness: Matrix, mass: Matrix, log: Log | None
) -> tuple[Array, Array]:
    """Return the keys with IN1 to IN3 for what is no displacement, and those that lost a copy."""
    nodes, directions = unpacked(keys)
    unique, counts = np.unique(keys, return_counts=True)
    inner, tied = _incompatible(keys, stiffness), unique[:0]
    repeated = unpacked(unique[counts > 1])[0]
    if log and _log_fits(log, nodes, repeated):
        inner |= (nodes >= log.first) | (np.isin(nodes, [*log.plane]) & (directions == 3))
        tied = unique[counts < [log.copies.get(node, 0) for node in unpacked(unique)[0].tolist()]]
        if log.axisymmetric:
            warn(
                "CalculiX exports 2° of an axisymmetric model, so a unit force here is a *CLOAD of "
                "180, and an energy is 1/180 of the ring's. For the whole ring, multiply the "
                "stiffness and the mass by 180.",
                UserWarning,
            )
    elif len(repeated) and _has_a_knot(keys):
        warn(
            f"The export seems to have knots, and its {LOG_SUFFIX} file is missing or from another "
            "mesh. Their rotations then pass for displacements in a mean square over all nodes. "
            "Copy that file too, or give the range of your own nodes.",
            UserWarning,
        )
    inner |= _off_centre_copies(keys, mass.diagonal(), tied)
    inner &= np.isin(directions, (1, 2, 3))
    return np.where(inner, nodes << 32 | INNER[(directions - 1) % 3], keys), tied


def _off_centre_copies(keys: Array, masses: Array, tied: Array) -> Array:
    """Return which rows are copies of a node that also has a row of its own.

    A node has one if a mass, a spring, a solid or a load is on it. That row is the mean and
    replaces one copy, so the other copies are off-centre. The user's nodes come first, in rising
    order. The last of them may be followed at once by its copies, and is then told from them by its
    mass.
    """
    end = np.append(np.diff(keys) <= 0, True).argmax() + 1
    own, nodes = np.ones(end, bool), unpacked(keys)[0]
    if end < len(keys) and nodes[end] == nodes[end - 1]:
        for row in np.flatnonzero(nodes[:end] == nodes[end]):
            last = np.flatnonzero(keys == keys[row])[-1]
            own[row] = masses[row] > _HEAVIER * masses[last] and keys[row] not in tied
    return np.isin(keys, keys[:end][own]) & (np.arange(len(keys)) >= end)


def _log_fits(log: Log, nodes: Array, repeated: Array) -> bool:
    """Return whether the log fits these nodes, and was not left by another mesh of that name."""
    expanded = log.copies.keys() | log.plane
    return {*repeated.tolist()} <= expanded and bool(len(repeated) or not log.copies)


def _has_a_knot(keys: Array) -> bool:
    """Return whether a node has only the direction 1, as the expansion of a knot does."""
    nodes, counts = np.unique(unpacked(keys)[0], return_counts=True)
    return bool(np.isin(nodes[counts == 1] << 32 | 1, keys).any())


def _incompatible(keys: Array, K: Matrix) -> Array:
    """Return which rows are incompatible modes.

    They are the last nodes, in groups of three that are not coupled to each other. A rigid
    translation of the mesh puts no force on them, unless their element is at a support. It puts
    none on a real node that moves with it either, which tells the last real nodes from such an
    element.
    """
    n, nodes = len(keys), unpacked(keys)[0]
    back = np.arange(n // _MODES * _MODES, dtype="i8")
    reach = np.maximum.reduceat(np.append(K.indices, 0), K.indptr[:-1])[n - 1 - back]
    fitting = keys[n - 1 - back] == (nodes[-1] - back // 3) << 32 | 3 - back % 3
    fitting &= reach < n - back // _MODES * _MODES
    start = n - np.append(fitting, False).argmin() // _MODES * _MODES
    outer = K[start:, :start]
    forces, terms = (X.sum(axis=1).reshape(-1, _MODES) for X in (outer, abs(outer)))
    balanced = abs(forces).sum(axis=1) < _BALANCED * terms.sum(axis=1)
    if not balanced.any():
        return np.zeros(n, bool)
    last = K[start : start + balanced.argmax() * _MODES]  # these may still be the mesh's last nodes
    forces, terms = (abs(X.sum(axis=1)).reshape(-1, 3).sum(axis=1) for X in (last, abs(last)))
    true = np.flatnonzero(forces < _BALANCED * terms)
    for first in range(true.max(initial=-1) // 3 + 1, balanced.argmax()):
        if len(np.unique(nodes[outer[first * _MODES : (first + 1) * _MODES].indices])) <= _CORNERS:
            return np.arange(n) >= start + first * _MODES
    return np.arange(n) >= start + balanced.argmax() * _MODES
