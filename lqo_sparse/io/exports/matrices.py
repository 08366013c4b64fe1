"""The object that `read_matrices` returns, which places forces and outputs at nodes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...errors import InputError, warn
from ...model.arrays import MAX_DENSE_ENTRIES, Array, Matrix
from ...model.quadratic import Factored
from ...text import count
from ..axes import LocalAxes
from ..formats.calculix.inner_nodes import INNER
from ..labels import MAX_NODE, SCALAR, Labels, direction_name, unpacked
from .places import ANY, Place, Unknowns, within

# These codes remove unknowns with Dirichlet conditions. Abaqus keeps them, with a penalty.
_REMOVING = ("Ansys", "CalculiX", "Nastran")
_TRANSLATIONS = (1, 2, 3)


@dataclass(frozen=True, eq=False, repr=False)
class Matrices:
    """The matrices of a finite-element export, as `read_matrices` returns them.

    `at` and `mean_square` turn nodes and directions into the inputs and outputs that
    `second_order` takes. `read_matrices` has an example.

    Attributes
    ----------
    stiffness : scipy.sparse.csr_array, shape (n, n)
        Both triangles, with the values of the file. Penalties and empty rows are kept.
    mass : scipy.sparse.csr_array, shape (n, n)
        Both triangles, in the row order of the stiffness. Zero masses are kept.
    damping : scipy.sparse.csr_array, shape (n, n), or None
        The viscous damping, if the export has one.
    loads : numpy.ndarray, shape (n, k), or None
        The load vectors, if the export has any.
    labels : sequence of str, or None
        Each row's node and direction, such as `"1171:UY"`, if the export gives them. A direction
        along a local axis is a number, as in `"1171:2"`.
    """

    stiffness: Matrix
    mass: Matrix
    damping: Matrix | None
    loads: Array | None
    labels: Labels | None
    _files: list[Path]  #: all the files that were read
    _format: str
    _tied: Array | None = None  #: the keys of expanded nodes that have lost a copy
    _constraint: str | None = None  #: This and the next two are the fields of a `Deck`.
    _dependent: Array | None = None
    _axes: LocalAxes | None = None

    def at(self, *places: str | int | Iterable[str | int]) -> Array:
        """Return a unit column for each place. It is a B for forces, and its transpose a C.

        Parameters
        ----------
        *places : str, int, or lists of them
            A place is a node and a direction, as in `"12:UY"`. The direction is UX, UY, UZ, ROTX,
            ROTY, ROTZ or 1 to 6, in either case, or any other that the labels have, such as TEMP.
            A number alone is a scalar point, or without labels a row number from 0.

        Returns
        -------
        numpy.ndarray, shape (n, k)
            One dense column for each of the k places, in their order.

        Raises
        ------
        InputError
            If there is no place, if one is a range, or if the export has no such node or
            direction. Most codes remove the unknowns that are fixed.

        Warns
        -----
        UserWarning
            If a global direction is asked of a node whose local axes cannot be worked out, or if
            a support has removed some of the nodes that CalculiX expands a node to.

        Notes
        -----
        Where a node has local axes, 1 to 6 lie along those, and UX to ROTZ along the global
        axes. The column for a global direction then combines the node's rows.

        CalculiX expands a node of a beam or a shell to several nodes. The place stands for their
        mean, as it does in CalculiX.
        """
        unknowns, wanted = self._selectable(), list(self._places(places))
        n = self.stiffness.shape[0]
        if not wanted or n * len(wanted) > MAX_DENSE_ENTRIES:
            raise InputError(
                f"at needs 1 to {MAX_DENSE_ENTRIES // n:,} places, such as {self._example()}."
            )
        nodes = unknowns.nodes
        order, chosen = np.argsort(nodes, kind="stable"), []
        for place in wanted:
            if place.first != place.last:
                raise InputError(
                    f"at takes single places, such as {self._example()}, and not the range "
                    f"{place.first}-{place.last}."
                )
            rows = order[
                slice(*np.searchsorted(nodes, [place.first, place.first + 1], sorter=order))
            ]
            directions = unknowns.named if place.is_global else unknowns.numbered
            if not len(rows := rows[directions[rows] == max(place.direction, SCALAR)]):
                raise self._missing(place)
            if self._tied is not None and place.first << 32 | place.direction in self._tied:
                warn(
                    "A support or a constraint has removed some of the nodes that CalculiX "
                    f"expands {self._name(place)} to. It stands for the rest, which lie off the "
                    "axis or the mid-surface, and move even if it is fixed. Choose a free node.",
                    UserWarning,
                )
            chosen.append(rows)
        self._check_axes([place for place in wanted if place.is_global])
        which = np.repeat(np.arange(len(chosen)), [len(rows) for rows in chosen])
        return _means(unknowns, np.concatenate(chosen), which).T.toarray(order="C")

    def mean_square(self, *places: str | int | Iterable[str | int]) -> Factored:
        """Return the mean over some nodes of the squared displacement, as a quadratic output.

        Parameters
        ----------
        *places : str, int, or lists of them
            `"12:UY"` is the square of one unknown, and the node `12` is the sum over its
            translations. A range such as `"100-200"` or `"100-200:UZ"` is the same for each node
            in it that has such an unknown. With no place, the mean is over all nodes that have a
            translation. Without labels, places are row numbers from 0, or ranges of them.

        Returns
        -------
        Factored
            A sparse term for the `quadratic` or `quadratic_velocity` of `second_order`.

        Raises
        ------
        InputError
            If a place has none of the export's unknowns, or the list of places is empty.

        Warns
        -----
        UserWarning
            If the input deck has a constraint that may have removed some of these unknowns, or if
            a global direction is asked of a node whose local axes cannot be worked out.

        Notes
        -----
        A node that the code removed as fixed does not count in the mean. Abaqus's internal nodes,
        which have negative numbers, count only if a place names them alone, as `"-3:1"` does.
        """
        unknowns = self._selectable()
        everywhere = Place(int(unknowns.nodes.min()), int(unknowns.nodes.max()))
        wanted = list(self._places(places)) if places else [everywhere]
        if not wanted:
            raise InputError("mean_square was given an empty list of places.")
        # Abaqus's internal nodes are negative, and hold strains, pressures or modes.
        wanted = [p._replace(first=0) if p.first < 0 < p.last else p for p in wanted]
        chosen = np.zeros(len(unknowns.nodes), bool)
        for kind, group in self._grouped(wanted).items():
            rows = unknowns.along(*kind)
            inside, used = within(unknowns.nodes[rows], group)
            if not used.all():
                raise self._missing(group[used.argmin()])
            chosen[rows[inside]] = True
        self._check_axes([place for place in wanted if place.is_global])
        self._check_constraints(wanted if places else [Place(0, MAX_NODE)])
        rows = np.flatnonzero(chosen)
        which = np.unique(unknowns.nodes[rows] << 32 | unknowns.numbered[rows], return_inverse=True)
        L = _means(unknowns, rows, which[1])
        return Factored(L, np.full(L.shape[0], 1 / len(np.unique(unknowns.nodes[rows]))))

    def __repr__(self) -> str:
        facts = [count(self.stiffness.shape[0], "unknown")]
        if self.labels:
            facts[0] += f" at {count(len(np.unique(unpacked(self._keys())[0])), 'node')}"
        facts += ["stiffness and mass" if self.damping is None else "stiffness, mass and damping"]
        facts += [] if self.loads is None else [count(self.loads.shape[1], "load")]
        return f"Matrices({self._format}: {', '.join(facts)})"

    def _keys(self) -> Array:
        """Return each row's key. Without labels, row k is the scalar point k."""
        n = self.stiffness.shape[0]
        return self.labels.keys if self.labels else np.arange(n, dtype="i8") << 32

    def _selectable(self) -> Unknowns:
        return Unknowns.of(self._keys(), self._axes)

    def _grouped(self, places: list[Place]) -> dict[tuple[tuple[int, ...], bool], list[Place]]:
        """Group places by the directions that they stand for, and by whether those are global."""
        groups: dict[tuple[tuple[int, ...], bool], list[Place]] = defaultdict(list)
        unnamed = _TRANSLATIONS if self.labels else (SCALAR,)
        for place in places:
            directions = unnamed if place.direction == ANY else (place.direction,)
            groups[directions, place.is_global].append(place)
        return groups

    def _name(self, place: Place) -> str:
        """Return a single place as the labels would spell it."""
        if not self.labels:
            return f"row {place.first}"
        direction = max(place.direction, SCALAR)
        local = not place.is_global and place.first in self.labels.local and direction <= 6
        return f"{place.first}:{direction if local else direction_name(direction)}"

    def _check_axes(self, places: list[Place]) -> None:
        """Warn if a global direction is asked of a node whose local ones are not known."""
        if self._axes and places and (inside := within(self._axes.unknown, places)[0]).any():
            node = self._axes.unknown[inside.argmax()]
            warn(
                f"Node {node} may have local axes, by the {self._axes.source}, whose directions "
                "cannot be worked out. UX to ROTZ are taken as its components 1 to 6, and may not "
                f"be the global ones. If you mean those components, write '{node}:1' and so on.",
                UserWarning,
            )

    def _check_constraints(self, places: list[Place]) -> None:
        """Warn if these places may have had unknowns that a constraint has removed."""
        if not self._may_lack(places):
            return
        code = self._format.split()[0]
        rotations = ", and the rotations of a ROT NODE pass for displacements"
        warn(
            f"The model has a {self._constraint}. {code} exports no unknown that a constraint "
            "makes dependent, or that is condensed, so the mean square may lack some motion"
            f"{rotations * (code == 'CalculiX')}. To be sure, name single nodes that have all "
            f"three translations, or single places such as {self._example()}.",
            UserWarning,
        )

    def _may_lack(self, places: list[Place]) -> bool:
        """Return whether a constraint may have removed an unknown at one of these places."""
        if not self._constraint:
            return False
        if (candidates := self._dependent) is None:
            if any(place.first < place.last for place in places):
                return True
            candidates = np.unique(np.array([place.first for place in places], "i8"))
        for (directions, _), group in self._grouped(places).items():
            wanted = candidates[within(candidates, group)[0], None] << 32 | np.array(
                directions, "i8"
            )
            if not np.isin(wanted, self._keys()).all():
                return True
        return False

    def _ordinary(self) -> Array:
        """Return which rows may serve as an example of a place in a message."""
        nodes, directions = unpacked(keys := self._keys())
        tied = np.isin(keys, () if self._tied is None else self._tied)
        return ~(tied | np.isin(directions, INNER) | (nodes < 0))

    def _example(self) -> str:
        row = self.stiffness.shape[0] - 1 - int(self._ordinary()[::-1].argmax())
        return repr(self.labels[row] if self.labels else row)

    def _places(self, values: Iterable[Any]) -> Iterator[Place]:
        """Parse the user's places, which may be nested in lists."""
        for value in values:
            if isinstance(value, Iterable) and not isinstance(value, str | bytes | Place):
                yield from self._places(value)
                continue
            if (place := value if isinstance(value, Place) else Place.of(value)) is None:
                raise InputError(
                    f"{value!r} is not a place such as {self._example()}."
                    + " A direction is UX, UY, UZ, ROTX, ROTY, ROTZ or 1 to 6." * bool(self.labels)
                )
            if place.direction != ANY and not self.labels:
                raise InputError(
                    f"{value!r} names a node, but the files have no labels. Give a row number "
                    f"from 0 to {self._example()}, or export the labels too: Ansys's mapping, "
                    "CalculiX's job.dof, or Abaqus's FORMAT=MATRIX INPUT."
                )
            yield place

    def _missing(self, place: Place) -> InputError:
        """Return the error for a place that the export does not have."""
        (first, last, direction, _, step), unknowns = place, self._selectable()
        nodes = unknowns.nodes
        span = f"{first}" if first == last else f"from {first} to {last}"
        span += f" in steps of {step}" * (step > 1)
        if not self.labels:
            return InputError(f"There is no row {span}. The rows are 0 to {len(nodes) - 1}.")
        code = self._format.split()[0]
        removed = f" {code} removes fixed unknowns from its matrices." * (code in _REMOVING)
        if self._may_lack([place]):
            removed += f" The {self._constraint} may have removed it as dependent."
        if not len(has := unknowns.directions_in(place)):
            nearest = nodes[abs(nodes - first).argmin()]
            return InputError(
                f"There is no node {span}. The nodes run from {nodes.min()} to {nodes.max()}, and "
                f"the nearest is {nearest}.{removed}"
            )
        local = not place.is_global and first == last and first in self.labels.local
        names = [str(code) if local else direction_name(code) for code in has]
        who = f"Node {span} has" if first == last else f"The nodes {span} have"
        if direction == ANY:
            example = f"{first}{f'-{last}' * (first != last)}:{names[0]}"
            return InputError(f"{who} {', '.join(names)}. Name one, as in '{example}'.")
        asked = direction if local else direction_name(direction)
        return InputError(f"{who} no {asked}, only {', '.join(names)}.{removed}")


def _means(unknowns: Unknowns, chosen: Array, which: Array) -> Matrix:
    """Return a matrix with a row for each value of `which`, that averages its chosen unknowns.

    CalculiX expands a beam's or a shell's node to several with one label, and reports their mean.
    """
    copies = np.bincount(which)
    shape = len(copies), len(unknowns.nodes)
    return sp.csr_array((1 / copies[which], (which, chosen)), shape) @ unknowns.of_rows
