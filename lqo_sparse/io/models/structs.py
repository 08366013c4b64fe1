"""Finding where in a file the model is: among its top-level variables, or in a MATLAB struct."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from ..advice import listing, option
from ..errors import Unreadable, unreadable
from ..limits import MAX_DEPTH, require_count
from ..variables import Variable, Variables, matching_names

_FIELDS_PER_STRUCT = 100  # what a struct counts as against the limit, since listing one is slow


class _Score(NamedTuple):
    """How much some variables look like a model. The earlier fields count for more."""

    whole: bool  #: It has a state matrix and inputs.
    large: bool  #: It has more than one state.
    single: bool  #: It has one state.
    inputs: bool  #: It has a B, or the user gave one.
    named: bool  #: Some variable has the name of the state matrix.


class RequiredNames(NamedTuple):
    """The names of the variables that a model must have. A matrix that the user gave needs none."""

    squares: list[str]  #: the names that the state or stiffness matrix may have
    inputs: str | None

    @property
    def state_matrix_names(self) -> list[str]:
        """The names to look for in file names: those of A or K, or else that of B."""
        return self.squares or [self.inputs or "B"]

    def states(self, variables: Variables) -> int:
        """Return the number of states according to the headers, or 0."""
        inputs = _shapes(variables, [self.inputs] if self.inputs else [])
        exact = (variables[name] for name in self.squares if name in variables)
        B = variables.get(self.inputs or "")
        if B and B.is_scalar and any(variable.is_scalar for variable in exact):
            return 1
        shapes = [(*shape, 1, 1)[:2] for shape in _shapes(variables, self.squares)]
        sides = {rows for rows, columns in shapes if rows == columns}
        if sides == {1} and self.inputs and not any(_fits_one_state(B, variables) for B in inputs):
            return 0
        return max(sides, default=0)

    def score(self, variables: Variables) -> _Score:
        n = self.states(variables)
        inputs = self.inputs is None or bool(_shapes(variables, [self.inputs]))
        named = any(matching_names(variables, name) for name in self.state_matrix_names)
        exact = variables.keys() & self.state_matrix_names and self.inputs in (None, *variables)
        if not self.squares:
            return _Score(named, named, False, named, named)
        return _Score(inputs and (n > 1 or (n == 1 and bool(exact))), n > 1, n == 1, inputs, named)


def _fits_one_state(B: tuple[int, ...], variables: Variables) -> bool:
    """Return whether B is a row, or a column whose length no square matrix has."""
    squares = (v.dimensions.shape for name, v in variables.items() if name.upper() != "D")
    return B[:1] in ((), (1,)) or (B[1:] == (1,) and (B[0], B[0]) not in squares)


def _shapes(variables: Variables, names: Iterable[str]) -> list[tuple[int, ...]]:
    """Return these variables' shapes. A damaged one gets 2×2, so that it is read and fails."""
    found = [variables[other] for name in names for other in matching_names(variables, name)]
    return [
        (2, 2) if v.dimensions.shape is None else v.dimensions.shape for v in found if v.numeric
    ]


class Location(NamedTuple):
    """The variables that hold the model, within those of the whole file."""

    path: str
    variables: Variables
    file: Variables
    required: RequiredNames
    asked_for: bool = False
    conversion_note: str = ""  #: advice on an object or a struct array that may hold the model

    @property
    def states(self) -> int:
        return self.required.states(self.variables)

    def place(self, name: str) -> str:
        """Return a variable's full name in the file."""
        return f"{self.path}.{name}" if self.path and name in self.variables else name

    def reaching(self, names: Iterable[str]) -> Variables:
        """Return the variables whose names lead elsewhere in the file, as fem.mass does."""
        with unreadable(""):
            found = {n: _at(self.file, n) for n in names if not matching_names(self.variables, n)}
        return {name: variable for name, variable in found.items() if variable}

    def others(self, most: int) -> Iterator[tuple[str, Variables]]:
        """Yield the file's other groups of variables, without structs of over `most` numbers."""

        def is_searched(path: str, struct: Variable) -> bool:
            return struct.dimensions.entries <= most or f"{self.path}.".startswith(f"{path}.")

        with suppress(Unreadable), unreadable(""):  # Damage to an unused struct does not matter.
            for level in _levels(self.file, is_searched):
                yield from ((path, inner) for path, inner in level.items() if path != self.path)


def locate_model(file: Variables, struct: str | None, required: RequiredNames) -> Location:
    """Return the struct that was asked for, or the outermost place that is most like a model."""
    if struct is not None:
        variable = _at(file, struct)
        if variable and variable.conversion_advice:
            raise Unreadable(conversion_note({struct: variable}).strip())
        if not variable or not variable.fields:
            raise Unreadable(f"it has no struct {struct!r}. {listing(file)}")
        variables = variable.fields()
        return Location(struct, variables, file, required, True, conversion_note(variables, struct))
    best, path, alternatives, note = required.score(file), "", {"": file}, ""
    for level in _levels(file):
        for place, variables in level.items():
            note = note or conversion_note(variables, place)
            if (score := required.score(variables)) > best:
                best, path, alternatives = score, place, level
        if best.whole:
            break
    scores = {place: required.score(variables) for place, variables in alternatives.items()}
    models = [p for p, other in scores.items() if other.large or (other.single and other == best)]
    if len(models) > 1:
        raise Unreadable(
            f"it holds several models, in the structs {', '.join(models)}. "
            f"Choose one, as with {option('struct', path)}."
        )
    return Location(path, alternatives[path], file, required, False, note)


def conversion_note(variables: Variables, path: str = "") -> str:
    """Return the advice for an object or a struct array that may hold the model, or ""."""
    conversion_advice = {
        name: variable.conversion_advice
        for name, variable in variables.items()
        if variable.conversion_advice
    }
    for name in sorted(
        conversion_advice, key=lambda name: "dssdata" not in conversion_advice[name]
    ):
        return conversion_advice[name].replace("{name}", f"{path}.{name}".lstrip(".")) + " "
    return ""


def _at(variables: Variables, path: str) -> Variable | None:
    """Return the variable that a name with dots leads to."""
    *structs, name = path.split(".", MAX_DEPTH)
    for struct in structs:
        fields = variables[struct].fields if struct in variables else None
        variables = fields() if fields else {}
    return variables.get(name)


def _levels(
    file: Variables, is_searched: Callable[[str, Variable], bool] = lambda path, struct: True
) -> Iterator[dict[str, Variables]]:
    """Yield the file's variables, then the fields of its structs, and so on, each by its path."""
    level = {"": file}
    for _ in range(MAX_DEPTH + 1):
        yield level
        inner = {
            f"{p}.{n}".lstrip("."): v for p, location in level.items() for n, v in location.items()
        }
        structs = {path: v.fields for path, v in inner.items() if v.fields and is_searched(path, v)}
        if not structs:
            return
        require_count(_FIELDS_PER_STRUCT * len(structs), "fields")
        level = {path: fields() for path, fields in structs.items()}
    raise Unreadable(f"its structs are nested more than {MAX_DEPTH} deep, which is the limit.")
