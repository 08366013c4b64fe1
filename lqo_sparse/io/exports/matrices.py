"""A structure's matrices, with forces and outputs by node and direction."""

import numbers
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...errors import InputError, warn
from ...model.arrays import MAX_DENSE_ENTRIES, Array, Matrix
from ...model.quadratic import Factored
from ...text import count
from .calculix import INNER
from .labels import SCALAR, Labels, direction_code, direction_name, unpacked

_PLACE = re.compile(r"(-?\d{1,10})(?:\s*-\s*(-?\d{1,10}))?(?:\s*:\s*(\w+))?", re.A)
_ANY = -1  # in the place of a direction that is not given
_REMOVING = ("Ansys", "CalculiX", "Nastran")  # Abaqus keeps fixed unknowns, with a penalty
_TRANSLATIONS = (1, 2, 3)


class _Place(NamedTuple):
    first: int
    last: int
    direction: int


@dataclass(frozen=True, eq=False, repr=False)
class Matrices:
    """What `read_matrices` returns.

    Attributes
    ----------
    stiffness, mass, damping : sparse arrays, shape (n, n)
        Whole, and otherwise as in the files. `damping` may be None.
    loads : array, shape (n, k), or None
    labels : sequence of str, or None
        Each row's node and direction, such as "1171:UY".
    """

    stiffness: Matrix
    mass: Matrix
    damping: Matrix | None
    loads: Array | None
    labels: Labels | None
    _files: list[Path]  #: all that were read
    _format: str
    _tied: Array | None = None  #: the keys of expanded nodes that have lost a copy
    _constraint: str | None = None  #: one in CalculiX's deck, and the file that has it

    def at(self, *places: str | int | Iterable[str | int]) -> Array:
        """One unit column for each place: a B for forces, or transposed a C.

        A place is "node:direction", where the direction is UX … ROTZ, 1 … 6 or another that the
        labels have. Without labels it is a row number, from 0.
        """
        nodes, directions = self._unknowns()
        wanted, n = list(self._places(places)), len(nodes)
        if not wanted or n * len(wanted) > MAX_DENSE_ENTRIES:
            raise InputError(
                f"at needs 1 to {MAX_DENSE_ENTRIES // n:,} places, such as {self._example()}."
            )
        order, columns = np.argsort(nodes, kind="stable"), np.zeros((n, len(wanted)))
        for column, place in enumerate(wanted):
            if place.first != place.last:
                raise InputError(
                    f"at takes single places, such as {self._example()}, and not the range "
                    f"{place.first}-{place.last}."
                )
            rows = order[
                slice(*np.searchsorted(nodes, [place.first, place.first + 1], sorter=order))
            ]
            rows = rows[directions[rows] == max(place.direction, SCALAR)]
            if not len(rows):
                raise self._missing(place)
            if self.labels and self._tied is not None and self.labels.keys[rows[0]] in self._tied:
                warn(
                    "A support or a constraint has removed some of the nodes that CalculiX "
                    f"expands {self.labels[rows[0]]} to. It stands for the rest, which lie off the "
                    "axis or the mid-surface, and move even if it is fixed. Choose a free node.",
                    UserWarning,
                )
            # CalculiX expands a beam's or a shell's node to several, and reports their mean.
            columns[rows, column] = 1 / len(rows)
        return columns

    def mean_square(self, *places: str | int | Iterable[str | int]) -> Factored:
        """The mean over some nodes of the squared displacement, as a quadratic output.

        A place is "12:UY", a node 12 for the sum over its translations, or a range "100-200" or
        "100-200:UZ" for the nodes that are present in it. With no place, it is all nodes. Without
        labels, places are row numbers from 0, or ranges of them.

        It warns if CalculiX's deck has a constraint that may have removed a part of them.
        """
        nodes, directions = self._unknowns()
        everywhere = _Place(int(nodes.min()), int(nodes.max()), _ANY)
        wanted = np.array(list(self._places(places)) if places else [everywhere]).reshape(-1, 3)
        if not len(wanted):
            raise InputError("mean_square was given an empty list of places.")
        chosen = np.zeros(len(nodes), bool)
        for direction in np.unique(wanted[:, 2]):
            own = wanted[wanted[:, 2] == direction]
            unnamed = _TRANSLATIONS if self.labels else SCALAR
            rows = np.flatnonzero(np.isin(directions, unnamed if direction == _ANY else direction))
            rows = rows[np.argsort(nodes[rows], kind="stable")]
            starts, ends = (np.searchsorted(nodes[rows], own[:, k] + k) for k in (0, 1))
            if (starts >= ends).any():
                raise self._missing(_Place(*own[(starts >= ends).argmax()].tolist()))
            opened, closed = (np.bincount(k, minlength=len(rows) + 1) for k in (starts, ends))
            chosen[rows[(opened - closed).cumsum()[:-1] > 0]] = True
        rows = np.flatnonzero(chosen)
        # Rows that share a label, as those of CalculiX's expanded nodes do, stand for their mean.
        keys, which, copies = np.unique(
            nodes[rows] << 32 | directions[rows], return_inverse=True, return_counts=True
        )
        whole_nodes = np.unique(wanted[wanted[:, 2] == _ANY, :1] << 32 | _TRANSLATIONS)
        if self._constraint and (
            (wanted[:, 0] < wanted[:, 1]).any() or not np.isin(whole_nodes, keys).all()
        ):
            warn(
                f"The model has a {self._constraint}. CalculiX exports no unknown that a "
                "constraint makes dependent, so the mean square may lack some motion, and the "
                "rotations of a ROT NODE pass for displacements. To be sure, name single nodes "
                "that have all three translations, or single places such as "
                f"{self._example()}.",
                UserWarning,
            )
        L = sp.csr_array((1 / copies[which], (which, rows)), (len(copies), len(nodes)))
        return Factored(L, np.full(len(copies), 1 / len(np.unique(nodes[rows]))))

    def __repr__(self) -> str:
        facts = [count(self.stiffness.shape[0], "unknown")]
        if self.labels:
            facts[0] += f" at {count(len(np.unique(self._unknowns()[0])), 'node')}"
        facts += ["stiffness and mass" if self.damping is None else "stiffness, mass and damping"]
        facts += [] if self.loads is None else [count(self.loads.shape[1], "load")]
        return f"Matrices({self._format}: {', '.join(facts)})"

    def _unknowns(self) -> tuple[Array, Array]:
        """Each row's node and direction. Without labels, a row is a scalar point."""
        n = self.stiffness.shape[0]
        return unpacked(self.labels.keys if self.labels else np.arange(n, dtype="i8") << 32)

    def _ordinary(self) -> Array:
        """Whether a row may serve as an example of a place."""
        nodes, directions = self._unknowns()
        tied = np.isin(nodes << 32 | directions, () if self._tied is None else self._tied)
        return ~(tied | np.isin(directions, INNER))

    def _example(self) -> str:
        row = self.stiffness.shape[0] - 1 - int(self._ordinary()[::-1].argmax())
        return repr(self.labels[row] if self.labels else row)

    def _places(self, places: Iterable[Any]) -> Iterator[_Place]:
        for place in places:
            if isinstance(place, Iterable) and not isinstance(place, str | bytes):
                yield from self._places(place)
                continue
            known = isinstance(place, str | numbers.Integral)
            found = _PLACE.fullmatch(str(place).strip()) if known else None
            direction = found and (direction_code(found[3]) if found[3] else _ANY)
            if not found or direction is None:
                raise InputError(
                    f"{place!r} is not a place such as {self._example()}."
                    + " A direction is UX, UY, UZ, ROTX, ROTY, ROTZ or 1 to 6." * bool(self.labels)
                )
            if found[3] and not self.labels:
                raise InputError(
                    f"{place!r} names a node, but the files have no labels. Give a row number "
                    f"from 0 to {self._example()}, or export the labels too: Ansys's mapping, "
                    "CalculiX's job.dof, or Abaqus's FORMAT=MATRIX INPUT."
                )
            yield _Place(int(found[1]), int(found[2] or found[1]), direction)

    def _missing(self, place: _Place) -> InputError:
        (first, last, direction), (nodes, directions) = place, self._unknowns()
        span = f"{first}" if first == last else f"from {first} to {last}"
        if not self.labels:
            return InputError(f"There is no row {span}. The rows are 0 to {len(nodes) - 1}.")
        code = self._format.split()[0]
        removed = f" {code} removes fixed unknowns from its matrices." * (code in _REMOVING)
        if not len(has := np.unique(directions[(nodes >= first) & (nodes <= last)])):
            nearest = nodes[abs(nodes - first).argmin()]
            return InputError(
                f"There is no node {span}. The nodes run from {nodes.min()} to {nodes.max()}, and "
                f"the nearest is {nearest}.{removed}"
            )
        names, who = [direction_name(code) for code in has], f"Node {span} has"
        who = who if first == last else f"The nodes {span} have"
        if direction == _ANY:
            example = f"{first}{f'-{last}' * (first != last)}:{names[0]}"
            return InputError(f"{who} {', '.join(names)}. Name one, as in '{example}'.")
        return InputError(
            f"{who} no {direction_name(direction)}, only {', '.join(names)}.{removed}"
        )
