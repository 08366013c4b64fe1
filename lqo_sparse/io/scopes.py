"""Where in a file the model is: among its own variables, or in one of its structs."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from .advice import listing, option
from .variables import (
    MAX_DEPTH,
    Unreadable,
    Variable,
    Variables,
    require_count,
    spelled,
    unreadable,
)


class _Likeness(NamedTuple):
    """How much some variables look like a model. The earlier fields count for more."""

    whole: bool
    large: bool  #: of more than one state
    single: bool
    inputs: bool
    named: bool


class Wanted(NamedTuple):
    """The names by which a model is known. A matrix that the user gave has none."""

    squares: list[str]  #: of the state or stiffness matrix
    inputs: str | None

    @property
    def anchors(self) -> list[str]:
        return self.squares or [self.inputs or "B"]

    def states(self, variables: Variables) -> int:
        """The model's size by the headers, or 0."""
        inputs = _shapes(variables, [self.inputs] if self.inputs else [])
        exact = (variables[name] for name in self.squares if name in variables)
        B = variables.get(self.inputs or "")
        if B and B.is_single and any(variable.is_single for variable in exact):
            return 1
        shapes = [(*shape, 1, 1)[:2] for shape in _shapes(variables, self.squares)]
        sides = {rows for rows, columns in shapes if rows == columns}
        if sides == {1} and self.inputs and not any(_is_for_one(B, variables) for B in inputs):
            return 0
        return max(sides, default=0)

    def likeness(self, variables: Variables) -> _Likeness:
        n = self.states(variables)
        inputs = self.inputs is None or bool(_shapes(variables, [self.inputs]))
        named = any(spelled(variables, name) for name in self.anchors)
        exact = variables.keys() & self.anchors and self.inputs in (None, *variables)
        if not self.squares:
            return _Likeness(named, named, False, named, named)
        return _Likeness(
            inputs and (n > 1 or (n == 1 and bool(exact))), n > 1, n == 1, inputs, named
        )


def _is_for_one(B: tuple[int, ...], variables: Variables) -> bool:
    """Whether a B of this shape suits one state: a row, or a column that suits no other matrix."""
    squares = (v.outline.shape for name, v in variables.items() if name.upper() != "D")
    return B[:1] in ((), (1,)) or (B[1:] == (1,) and (B[0], B[0]) not in squares)


def _shapes(variables: Variables, names: Iterable[str]) -> list[tuple[int, ...]]:
    """A header that tells nothing is taken for a matrix's, so that reading names the fault."""
    found = [variables[other] for name in names for other in spelled(variables, name)]
    return [(2, 2) if v.outline.shape is None else v.outline.shape for v in found if v.numeric]


class Scope(NamedTuple):
    """The variables that hold the model, within those of the whole file."""

    path: str
    variables: Variables
    file: Variables
    wanted: Wanted
    asked_for: bool = False
    obstacle: str = ""  #: sentences on a variable that may hold the model out of reach

    @property
    def states(self) -> int:
        return self.wanted.states(self.variables)

    def place(self, name: str) -> str:
        """A variable's name in the file."""
        return f"{self.path}.{name}" if self.path and name in self.variables else name

    def reaching(self, names: Iterable[str]) -> Variables:
        """Those of the names that lead elsewhere in the file, as `fem.mass` does."""
        with unreadable(""):
            found = {n: _at(self.file, n) for n in names if not spelled(self.variables, n)}
        return {name: variable for name, variable in found.items() if variable}

    def others(self, most: int) -> Iterator[tuple[str, Variables]]:
        """The file's other scopes, but for structs with over `most` numbers to unpack."""

        def worth(path: str, struct: Variable) -> bool:
            return struct.outline.entries <= most or f"{self.path}.".startswith(f"{path}.")

        with suppress(Unreadable), unreadable(""):  # damage to what is not in use is no fault
            for level in _levels(self.file, worth):
                yield from ((path, inner) for path, inner in level.items() if path != self.path)


def model_scope(file: Variables, struct: str | None, wanted: Wanted) -> Scope:
    """The struct that was asked for, or the outermost place that is most like a model."""
    if struct is not None:
        variable = _at(file, struct)
        if variable and variable.sealed:
            raise Unreadable(obstacle({struct: variable}).strip())
        if not variable or not variable.fields:
            raise Unreadable(f"it has no struct {struct!r}. {listing(file)}")
        variables = variable.fields()
        return Scope(struct, variables, file, wanted, True, obstacle(variables, struct))
    best, path, rivals, note = wanted.likeness(file), "", {"": file}, ""
    for level in _levels(file):
        for place, variables in level.items():
            note = note or obstacle(variables, place)
            if (likeness := wanted.likeness(variables)) > best:
                best, path, rivals = likeness, place, level
        if best.whole:
            break
    looks = {place: wanted.likeness(variables) for place, variables in rivals.items()}
    models = [p for p, look in looks.items() if look.large or (look.single and look == best)]
    if len(models) > 1:
        raise Unreadable(
            f"it holds several models, in the structs {', '.join(models)}. "
            f"Choose one, as with {option('struct', path)}."
        )
    return Scope(path, rivals[path], file, wanted, False, note)


def obstacle(variables: Variables, path: str = "") -> str:
    """What to say of a variable that may hold a model out of reach, or nothing."""
    sealed = {name: variable.sealed for name, variable in variables.items() if variable.sealed}
    for name in sorted(sealed, key=lambda name: "dssdata" not in sealed[name]):
        return sealed[name].replace("{name}", f"{path}.{name}".lstrip(".")) + " "
    return ""


def _at(variables: Variables, path: str) -> Variable | None:
    """The variable that a name with dots leads to."""
    *structs, name = path.split(".", MAX_DEPTH)
    for struct in structs:
        fields = variables[struct].fields if struct in variables else None
        variables = fields() if fields else {}
    return variables.get(name)


def _levels(
    file: Variables, worth: Callable[[str, Variable], bool] = lambda path, struct: True
) -> Iterator[dict[str, Variables]]:
    """The file's variables, then the fields of its structs, then those of theirs, by path."""
    level = {"": file}
    for _ in range(MAX_DEPTH + 1):
        yield level
        inner = {f"{p}.{n}".lstrip("."): v for p, scope in level.items() for n, v in scope.items()}
        structs = {path: v.fields for path, v in inner.items() if v.fields and worth(path, v)}
        if not structs:
            return
        require_count(100 * len(structs), "fields")
        level = {path: fields() for path, fields in structs.items()}
    raise Unreadable(f"its structs are nested more than {MAX_DEPTH} deep, which is the limit.")
