"""Choosing the variable for each role in a model. An ambiguous choice is an error."""

import math
import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...model.arrays import Matrix, checked, dense, real_if_exact
from ...model.quadratic import Factored
from ...text import count, size
from ..advice import listing, option
from ..errors import Unreadable, unreadable
from ..limits import require_count, require_filled, require_room
from ..variables import matching_names
from .structs import Location

_OPTIONAL_DYNAMICS = ("E", "damping")
_DYNAMICS = ("A", "mass", "stiffness", *_OPTIONAL_DYNAMICS)
_LINEAR_OUTPUTS = ("C", "C_velocity")
_CONSTANTS = ("D", "offset", "damping_ratio", "loss_factor")


class Selector:
    """Finds the variable for each role, and records the choices.

    `chosen` has what the user gave for a role: a variable's name, a matrix or None.
    """

    def __init__(self, location: Location, chosen: dict[str, Any], matlab: bool) -> None:
        self.location, self.chosen, self.matlab = location, dict(chosen), matlab
        written = {role: name for role, name in chosen.items() if isinstance(name, str)}
        self._written = set(written.values())
        self.variables = location.variables | location.reaching(self._written)
        self.roles: dict[str, str] = {}  #: how each variable was read
        self.taken: dict[str, str] = {}  #: the variable that each role got
        self.n = location.states  #: from the headers, until `sized_by` is called
        self.mass: Any = None  #: the E of a first-order model, once it is known
        self._rows = 0  #: the model's size, once a matrix in memory has confirmed it
        named = {
            role: found[0] for role in written if (found := self._matching_names(written[role]))
        }
        self._claimed = set(named.values())
        # An output may weigh the states by the mass or the stiffness, which still play their part.
        self._shared = self._claimed - {named.get(role) for role in _DYNAMICS}
        self._observed = {named.get(role) for role in _LINEAR_OUTPUTS}
        self._values: dict[str, Any] = {}

    def sized_by(self, matrix: Any) -> int:
        """Take the model's size from its state or stiffness matrix."""
        self.n = self._rows = max(np.shape(matrix), default=1)
        return self.n

    def find(self, role: str, *usual: str) -> str | None:
        """Return the name of a role's variable: the user's choice, or one of the usual names."""
        if role in self.chosen:
            name = self.chosen[role]
            if isinstance(name, str) and not self._matching_names(name):
                raise Unreadable(f"it has no variable {name!r}. {listing(self.variables)}")
            return self._matching_names(name)[0] if isinstance(name, str) else None
        names = [n for u in usual for n in matching_names(self.variables, u) if n not in self.roles]
        names = [n for n in names if not self._is_unrelated(n, role, exact=n in usual)]
        free = [n for n in names if self._is_free(n, role)]
        names = free or [n for n in names if role == "B" and n in self._observed]
        if exact := [n for n in names if n in usual]:  # Another case competes only at equal size.
            alternatives = (n for n in names if n not in exact and not self.variables[n].is_scalar)
            names = exact + [n for n in alternatives if self._count(n) == self._count(exact[0])]
        if len(names) > 1:
            raise Unreadable(
                f"both {names[0]} and {names[1]} could be {role}. "
                f"Say which, as with {option(role, names[0])}."
            )
        return names[0] if names else None

    def take(self, role: str, meaning: str, *usual: str) -> Any:
        """Return the value for a role, or None if there is none or it is empty."""
        if not isinstance(self.chosen.get(role, ""), str):
            return self.chosen[role]
        name = self.find(role, *usual)
        if name is None:
            return None
        value = self.value(name)
        if role in _OPTIONAL_DYNAMICS and role not in self.chosen and name in self._shared:
            raise Unreadable(
                f"{name} was named for another role, but may be the {meaning} as well. Pass "
                f"{option(role, name)} if it is, or {option(role, None)} if not."
            )
        if isinstance(value, list) and role not in ("M", "quadratic", "quadratic_velocity"):
            raise Unreadable(f"{name} is a cell array, but the {meaning} must be one matrix.")
        self.taken[role] = name
        meaning = f"{self.roles[name]} and {meaning}" if name in self.roles else meaning
        self.roles[name] = "empty, so taken as absent" if _is_empty(value) else meaning
        return None if _is_empty(value) else value

    def require(self, role: str, meaning: str, usual: str, or_else: str = "") -> Any:
        """Return the value for a role, or raise with advice that ends in `or_else`."""
        value = self.take(role, meaning, usual)
        if value is None:
            single = [
                n for n in matching_names(self.variables, usual) if self.variables[n].is_scalar
            ]
            only = f", only the single number {single[0]}" if single else ""
            structure = f", or a structure's with {option('stiffness', 'NAME')}" * (role == "A")
            raise Unreadable(
                f"it has no {meaning} {usual}{only}. {self.location.conversion_note}"
                f"{listing(self.variables)} Name the right one with {option(role, 'NAME')}"
                f"{structure}.{or_else}"
            )
        return value

    def take_with_shape(self, role: str, meaning: str, *shapes: tuple[int, ...]) -> Any:
        """Do as `take` for a role that is its own usual name, but first check the header's size."""
        name = self.find(role, role)
        if name and (entries := self._count(name)) and entries not in map(math.prod, shapes):
            raise self._wrong_shape(role, name, meaning, shapes[0])
        return self.take(role, meaning, role)

    def input_or_output(
        self, role: str, meaning: str, axis: int, *usual: str, needed: bool = False
    ) -> Any:
        """Return B or C, whose states run along `axis`.

        It is transposed if only its transpose fits, and padded with zeros if it ends where E does.
        """
        name = self.find(role, *usual)
        value = (self.require if needed else self.take)(role, meaning, *usual)
        if name is None or value is None or value.ndim != 2:
            return value
        collocated = role != "B" and name == self.taken.get("B") and name.lower() == "b"
        n = self.n if self.n in value.shape or self.mass is None else _extent(self.mass, axis)
        if value.shape[1 - axis] == n and (value.shape[axis] != n or collocated):
            self.roles[name] += f", transposed from {size(value.shape)}"
            value = value.T
        if value.shape[axis] == n < self.n:
            lines = count(self.n - n, ("row", "column")[axis])
            self.roles[name] += f", padded with zeros in the last {lines}, where E is zero"
            value = sp.coo_array(value, copy=True)
            value.resize((self.n, value.shape[1]) if axis == 0 else (value.shape[0], self.n))
        if value.shape[axis] == self.n:
            require_room(value.shape)
        return value

    def quadratic(
        self, role: str, meaning: str, usual: str | None, p: int | None
    ) -> list[Any] | None:
        """Return one entry per output, from any of the ways in which quadratic terms are stored."""
        stem = self.chosen.get(role, usual)
        if not isinstance(stem, str):
            return stem
        numbered = self._numbered(stem, meaning)
        require_count(max(numbered, default=0), "outputs")
        by_output = [numbered.get(k + 1) for k in range(max(p or 0, *numbered, 0))]
        if numbered and not self._matching_names(stem):
            return by_output
        name, value = self.find(role, stem), self.take(role, meaning, stem)
        if name is None or value is None:
            return by_output if numbered else None
        as_mass = f" If it is the mass matrix, pass {option('E', name)}." * (
            role not in self.chosen
        )
        if numbered:
            raise Unreadable(
                f"it has {name} as well as numbered terms such as {stem}{min(numbered)}.{as_mass} "
                "If it is a quadratic term, number it too, by its output."
            )
        entries = self._split(name, value)
        if entries[0] is value and not self.is_square(name):
            raise self._wrong_shape(role, name, "quadratic output", (self.n, self.n))
        if len(entries) == 1 and (p or 1) > 1:
            raise Unreadable(
                f"{name} is one matrix but there are {p} outputs.{as_mass} If it is a quadratic "
                f"term, rename it by its output, as in {name}1, or leave it out with "
                f"{option(role, None)}."
            )
        return entries

    def value(self, name: str) -> Any:
        """Read a variable, or return the value that was read before."""
        if name not in self._values:
            variable, place = self.variables[name], self.location.place(name)
            if variable.conversion_advice:
                raise Unreadable(variable.conversion_advice.replace("{name}", place))
            if variable.fields:
                raise Unreadable(
                    f"{name} is a struct, and not a matrix. If it holds the model, pass "
                    f"{option('struct', place)} instead."
                )
            with unreadable(f"variable {name}: "):
                value = variable.read()
                self._values[name] = value if isinstance(value, list) else real_if_exact(value)
                for matrix in value if isinstance(value, list) else [value]:
                    if sp.issparse(matrix):
                        require_filled(matrix.shape, matrix.nnz, self._rows)
        return self._values[name]

    def number(self, name: str) -> float | None:
        """Return the value of a variable if it is one real number, and otherwise None."""
        if name not in self.variables or not self.variables[name].is_scalar:
            return None
        value = dense(self.value(name))
        return float(value.item()) if value.dtype.kind in "biuf" else None

    def shape(self, name: str) -> tuple[int, ...] | None:
        return self.variables[name].dimensions.shape

    def squares(self, *usual: str) -> list[str]:
        """Return those of the names that belong to an n×n matrix."""
        return [name for name in usual if any(map(self.is_square, self._matching_names(name)))]

    def is_square(self, name: str) -> bool:
        variable = self.variables[name]
        if variable.numeric and variable.dimensions.shape is None:
            self.value(name)  # a damaged header must not pass for another size
        return variable.dimensions.shape == (self.n, self.n) or (self.n == 1 and variable.is_scalar)

    def _count(self, name: str) -> int | None:
        return None if (shape := self.shape(name)) is None else math.prod(shape)

    def _wrong_shape(
        self, role: str, name: str, meaning: str, wanted: tuple[int, ...]
    ) -> Unreadable:
        return Unreadable(
            f"{name} is {size(self.shape(name) or ())}, but the {meaning} must be {size(wanted)}. "
            f"If it is something else, pass {option(role, None)}."
        )

    def _is_unrelated(self, name: str, role: str, exact: bool) -> bool:
        """Return whether a variable only shares a usual name, as a workspace's constants may."""
        variable = self.variables[name]
        if not variable.numeric:
            return not exact
        if role == "E" and not exact and self.n > 1 and self._count(name) == self.n:
            return bool((dense(self.value(name)) == 1).all())  # A vector e of ones is for spdiags.
        if not variable.is_scalar:
            oblong = len(set(self.shape(name) or ())) > 1
            return oblong and not exact and role in ("A", "stiffness")
        if self.n != 1 and role not in _CONSTANTS:
            return True
        capitals = "B" in self.variables and (self.n > 1 or self.variables.keys() & {"A", "K"})
        return bool(capitals) and not exact and role in ("A", "stiffness", "E", "M", "D")

    def _is_free(self, name: str, role: str) -> bool:
        """Return whether the user's choices for other roles leave this variable for this role."""
        if role in _DYNAMICS and name in self._shared:
            return self.is_square(name)
        return name not in self._claimed

    def _matching_names(self, name: str) -> list[str]:
        """Return the variables of that name in any case, unless the user named one exactly."""
        exact = name in self.variables and name in self._written
        return [name] if exact else matching_names(self.variables, name)

    def _numbered(self, stem: str, meaning: str) -> dict[int, Any]:
        """Return the terms M1, M2, … by output. M1_L with M1_weights is a factored one."""
        entries: dict[int, Any] = {}
        for name in self.variables:
            found = re.fullmatch(rf"{re.escape(stem)}_?(\d+)(_L)?", name, re.I)
            if not found or name in self.roles or name in self._claimed:
                continue
            if self.n > 1 and self._is_unrelated(name, "M", exact=name.startswith(stem)):
                continue
            k, value = int(found[1]), self.value(name)
            if k == 0 or k in entries:
                raise Unreadable(f"{name} does not fit: outputs are numbered from 1, once each.")
            self.roles[name] = f"{meaning} {k}" + ", factored" * bool(found[2])
            if found[2]:
                weights = self._matching_names(name[:-1] + "weights")
                self.roles |= dict.fromkeys(weights[:1], f"weights of {name}")
                value = Factored(value, self.value(weights[0]) if weights else None)
            entries[k] = value if found[2] or not _is_empty(value) else None
        return entries

    def _split(self, name: str, value: Any) -> list[Any]:
        """Return the terms in a cell array, a 3-D array, a Kronecker form or a single matrix."""
        n = self.n
        if isinstance(value, list):
            self.roles[name] += "s, one cell each"
            return [None if _is_empty(cell) else cell for cell in value]
        if value.ndim == 3:
            last = value.shape[:2] == (n, n) and (value.shape[2] != n or self.matlab)
            self.roles[name] += f"s, along the {'last' if last else 'first'} axis"
            return list(np.moveaxis(value, 2, 0) if last else value)
        if value.ndim == 2 and value.shape[1] == n * n and value.shape != (1, 1):
            self.roles[name] += "s, in Kronecker form"
            require_count(value.shape[0], "outputs")
            return _kronecker_rows(sp.coo_array(value), n)
        return [value]


def _extent(E: Any, axis: int) -> int:
    """Return the number of rows or columns up to the last in which E is not zero."""
    E = checked("E", E)
    places = E.nonzero() if 1 not in E.shape and E.ndim == 2 else 2 * dense(E).ravel().nonzero()
    return int(places[axis].max(initial=-1)) + 1


def _kronecker_rows(M: Matrix, n: int) -> list[Any]:
    """Return the matrices M_k from the p×n² matrix whose row k is vec(M_k)."""
    rows = (M.row == k for k in range(M.shape[0]))
    return [
        sp.coo_array((M.data[own], np.divmod(M.col[own], n)), shape=(n, n)) if own.any() else None
        for own in rows
    ]


def _is_empty(value: Any) -> bool:
    return not value if isinstance(value, list) else 0 in value.shape
