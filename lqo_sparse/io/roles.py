"""Which variable plays which role. Every choice is recorded, and none is a guess."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import LQOError
from ..model.arrays import Matrix, dense
from ..model.quadratic import Factored
from ..text import size
from .variables import MAX_DEPTH, Unreadable, Variables, require_count, require_room

_MAX_EMPTY_ROWS = 10**6
_OPTIONAL_DYNAMICS = ("E", "damping")
_DYNAMICS = ("A", "mass", "stiffness", *_OPTIONAL_DYNAMICS)


@contextmanager
def unreadable(prefix: str) -> Iterator[None]:
    """Libraries meet a damaged file with errors of every type. They all mean the same here."""
    try:
        yield
    except LQOError:
        raise
    except Unreadable as error:
        raise Unreadable(f"{prefix}{error}") from error.__cause__
    except PermissionError as error:
        raise Unreadable(f"{prefix}permission is denied.") from error
    except Exception as error:
        detail = f"{type(error).__name__}: {error}"[:200]
        raise Unreadable(f"{prefix}it is damaged or truncated ({detail}).") from error


def option(role: str, value: str | None) -> str:
    """How to say this in Python and on the command line."""
    flag = role.replace("_", "-")
    return f"{role}={value!r} (--{flag} {value or 'none'})"


def model_scope(
    variables: Variables, struct: str | None, anchors: list[str]
) -> tuple[str, Variables]:
    """The file's own variables or, if the model is not among them, those of its struct."""
    if struct is not None:
        for name in struct.split(".")[: MAX_DEPTH + 1]:
            fields = variables[name].fields if name in variables else None
            if fields is None:
                raise Unreadable(f"it has no struct {struct!r}. {listing(variables)}")
            variables = fields()
        return struct, variables
    level, wanted = {"": variables}, {anchor.lower() for anchor in anchors}
    for _ in range(MAX_DEPTH + 1):
        found = [path for path, scope in level.items() if wanted & set(map(str.lower, scope))]
        if len(found) > 1:
            raise Unreadable(
                f"it holds several models, in the structs {', '.join(found)}. "
                f"Choose one, as with {option('struct', found[0])}."
            )
        if found or not level:
            return (found[0], level[found[0]]) if found else ("", variables)
        require_count(
            100 * sum(bool(v.fields) for s in level.values() for v in s.values()), "fields"
        )
        level = {
            f"{path}.{name}".lstrip("."): variable.fields()
            for path, scope in level.items()
            for name, variable in scope.items()
            if variable.fields
        }
    raise Unreadable(f"its structs are nested more than {MAX_DEPTH} deep, which is the limit.")


def listing(variables: Variables) -> str:
    names = [*list(variables)[:40], *["…"] * (len(variables) > 40)]
    return f"Its variables are: {', '.join(names)}." if names else "It has no variables."


class Picker:
    """Hands out variables by role. `chosen` holds the user's names, matrices and Nones."""

    def __init__(self, variables: Variables, chosen: dict[str, Any], matlab: bool) -> None:
        self.variables, self.chosen, self.matlab = variables, chosen, matlab
        self.roles: dict[str, str] = {}  #: how each variable was read
        self.n = 0
        named = {role: name.lower() for role, name in chosen.items() if isinstance(name, str)}
        self._claimed = set(named.values())
        # An output may weigh the states by the mass or the stiffness, which still play their part.
        self._shared = self._claimed - {named.get(role) for role in _DYNAMICS}
        self._values: dict[str, Any] = {}

    def find(self, role: str, *usual: str) -> str | None:
        """The variable for a role: the user's choice, or the one that has a usual name."""
        if role in self.chosen:
            name = self.chosen[role]
            if isinstance(name, str) and not self._spelled(name):
                raise Unreadable(f"it has no variable {name!r}. {listing(self.variables)}")
            return self._spelled(name)[0] if isinstance(name, str) else None
        names = [n for u in usual for n in self._spelled(u) if self._is_free(n, role)]
        # Beside A, a lone lower-case number is more likely a size or a constant, such as m.
        if self.n > 1 and role not in ("D", "offset"):
            names = [
                n for n in names if n in usual or np.shape(self.value(n)) not in ((), (1,), (1, 1))
            ]
        names = [name for name in names if name not in self.roles]
        if len(names) > 1:
            raise Unreadable(
                f"both {names[0]} and {names[1]} could be {role}. "
                f"Say which, as with {option(role, names[0])}."
            )
        return names[0] if names else None

    def take(self, role: str, meaning: str, *usual: str) -> Any:
        """The value for a role, or None if there is none or it is empty."""
        if not isinstance(self.chosen.get(role, ""), str):
            return self.chosen[role]
        name = self.find(role, *usual)
        if name is None:
            return None
        value = self.value(name)
        if role in _OPTIONAL_DYNAMICS and role not in self.chosen and name.lower() in self._shared:
            raise Unreadable(
                f"{name} was named for another role, but may be the {meaning} as well. Pass "
                f"{option(role, name)} if it is, or {option(role, None)} if not."
            )
        if isinstance(value, list) and role not in ("M", "quadratic", "quadratic_velocity"):
            raise Unreadable(f"{name} is a cell array, but the {meaning} must be one matrix.")
        meaning = f"{self.roles[name]} and {meaning}" if name in self.roles else meaning
        self.roles[name] = "empty, so taken as absent" if _is_empty(value) else meaning
        return None if _is_empty(value) else value

    def require(self, role: str, meaning: str, *usual: str) -> Any:
        value = self.take(role, meaning, *usual)
        if value is None:
            raise Unreadable(
                f"it has no {meaning} {usual[0]}. {listing(self.variables)} "
                f"Name the right one with {option(role, 'NAME')}."
            )
        return value

    def thin(self, role: str, meaning: str, axis: int, *usual: str, needed: bool = False) -> Any:
        """B or C, turned if only its transpose fits."""
        name = self.find(role, *usual)
        value = (self.require if needed else self.take)(role, meaning, *usual)
        if name is None or value is None or value.ndim != 2:
            return value
        if value.shape[axis] != self.n and value.shape[1 - axis] == self.n:
            self.roles[name] += f", transposed from {size(value.shape)}"
            value = value.T
        if value.shape[axis] == self.n:
            require_room(value.shape)
        return value

    def quadratic(
        self, role: str, meaning: str, usual: str | None, p: int | None
    ) -> list[Any] | None:
        """One entry per output, from any of the ways in which quadratic terms are stored."""
        stem = self.chosen.get(role, usual)
        if not isinstance(stem, str):
            return stem
        numbered = self._numbered(stem, meaning)
        if numbered and not self._spelled(stem):
            require_count(max(numbered), "outputs")
            return [numbered.get(k + 1) for k in range(max(p or 0, *numbered))]
        name, value = self.find(role, stem), self.take(role, meaning, stem)
        if numbered and value is not None:
            raise Unreadable(
                f"it has both {stem} and numbered terms such as {stem}{min(numbered)}. "
                f"If {stem} is the mass matrix, pass {option('E', stem)}; otherwise remove one."
            )
        if name is None or value is None:
            return (
                [numbered.get(k + 1) for k in range(max(p or 0, *numbered))] if numbered else None
            )
        entries = self._split(name, value)
        if len(entries) == 1 and (p or 1) > 1:
            raise Unreadable(
                f"{name} is one matrix but there are {p} outputs. If it is the mass matrix, pass "
                f"{option('E', name)}. If it is a quadratic term, number it by its output, as in "
                f"M1, or leave it out with {option(role, None)}."
            )
        return entries

    def value(self, name: str) -> Any:
        if name not in self._values:
            with unreadable(f"variable {name}: "):
                self._values[name] = value = self.variables[name].read()
                for matrix in value if isinstance(value, list) else [value]:
                    # Compressing the rows of such a matrix would itself take the memory.
                    if (
                        sp.issparse(matrix)
                        and matrix.shape[0] > max(self.n, matrix.nnz) + _MAX_EMPTY_ROWS
                    ):
                        raise Unreadable(
                            f"it claims to be {size(matrix.shape)} with {matrix.nnz:,} "
                            f"entries. The limit is {_MAX_EMPTY_ROWS:,} empty rows."
                        )
        return self._values[name]

    def number(self, name: str) -> float:
        """The value of a variable that holds one number."""
        return float(np.asarray(dense(self.value(name))).item())

    def squares(self, *usual: str) -> list[str]:
        """Those of the names that a matrix of the model's size has."""
        return [name for name in usual if any(map(self.is_square, self._spelled(name)))]

    def is_square(self, name: str) -> bool:
        shape: tuple[int, ...] = getattr(self.value(name), "shape", ())
        return len(shape) == 2 and shape[0] == shape[1] == (self.n or shape[0])

    def _is_free(self, name: str, role: str) -> bool:
        if role in _DYNAMICS and name.lower() in self._shared:
            return self.is_square(name)
        return name.lower() not in self._claimed

    def _spelled(self, name: str) -> list[str]:
        """The variables of that name. If the user wrote it exactly, no other spelling counts."""
        if name in self.variables and name in [
            v for v in self.chosen.values() if isinstance(v, str)
        ]:
            return [name]
        return [other for other in self.variables if other.lower() == name.lower()]

    def _numbered(self, stem: str, meaning: str) -> dict[int, Any]:
        """M1, M2, …, and M1_L with M1_weights for a factored one."""
        entries: dict[int, Any] = {}
        for name in self.variables:
            found = re.fullmatch(rf"{re.escape(stem)}_?(\d+)(_L)?", name, re.I)
            if not found or name in self.roles or name.lower() in self._claimed:
                continue
            k, value = int(found[1]), self.value(name)
            if k == 0 or k in entries:
                raise Unreadable(f"{name} does not fit: outputs are numbered from 1, once each.")
            self.roles[name] = f"{meaning} {k}" + ", factored" * bool(found[2])
            if found[2]:
                weights = self._spelled(name[:-1] + "weights")
                self.roles |= dict.fromkeys(weights[:1], f"weights of {name}")
                value = Factored(value, self.value(weights[0]) if weights else None)
            entries[k] = value if found[2] or not _is_empty(value) else None
        return entries

    def _split(self, name: str, value: Any) -> list[Any]:
        n = self.n
        if isinstance(value, list):
            self.roles[name] += "s, one cell each"
            return [None if _is_empty(cell) else cell for cell in value]
        if value.ndim == 3:
            last = value.shape[:2] == (n, n) and (value.shape[2] != n or self.matlab)
            self.roles[name] += f"s, along the {'last' if last else 'first'} axis"
            return list(np.moveaxis(value, 2, 0) if last else value)
        if n > 1 and value.ndim == 2 and value.shape[1] == n * n or n == 1 < value.shape[0]:  # noqa: RUF021
            self.roles[name] += "s, in Kronecker form"
            require_count(value.shape[0], "outputs")
            return _kronecker_rows(sp.coo_array(value), n)
        return [value]


def _kronecker_rows(M: Matrix, n: int) -> list[Any]:
    """Row k of the paper's p×n² matrix is vec(M_k)."""
    rows = [M.row == k for k in range(M.shape[0])]
    return [
        sp.coo_array((M.data[own], np.divmod(M.col[own], n)), shape=(n, n)) if own.any() else None
        for own in rows
    ]


def _is_empty(value: Any) -> bool:
    return not value if isinstance(value, list) else 0 in value.shape
