"""MATLAB's variables that are not matrices, and how to get a model out of each."""

from collections.abc import Callable
from functools import partial

from .variables import Outline, Variable, Variables, refusing

NOT_NUMERIC = "it is text, a struct or a MATLAB object, and not a matrix."
_UNPACKED_BY = {
    **dict.fromkeys(("ss", "dss", "tf", "zpk", "idss", "uss", "genss"), ("A,B,C,D,E", "dssdata")),
    "sparss": ("A,B,C,D,E", "sparssdata"),
    "mechss": ("M,E,K,B,Cp,Cv,D", "mechssdata"),
}


def structure(fields: Callable[[], Variables], entries: int) -> Variable:
    """A struct. `entries` is how many numbers must be unpacked to list its fields."""
    return refusing(NOT_NUMERIC, peek=partial(Outline, None, entries), fields=fields, numeric=False)


def struct_array(count: int) -> Variable:
    sealed = (
        f"{{name}} is an array of {count:,} structs, and only a single struct is read. Save one "
        "by itself in MATLAB or Octave: one = {name}(1); save('-v7', 'one.mat', 'one')."
    )
    return refusing(NOT_NUMERIC, numeric=False, sealed=sealed)


def instance(class_name: str) -> Variable:
    if class_name not in _UNPACKED_BY:
        return refusing(NOT_NUMERIC, numeric=False)
    names, function = _UNPACKED_BY[class_name]
    quoted = ", ".join(map(repr, names.split(",")))
    sealed = (
        f"{{name}} is an object of class {class_name}, and objects are not read. Save its "
        f"matrices where it was made, in MATLAB or Octave: [{names}] = {function}({{name}}); "
        f"save('-v7', 'matrices.mat', {quoted})."
    )
    return refusing(NOT_NUMERIC, numeric=False, sealed=sealed)
