"""What the readers of MATLAB's versions share, chiefly the variables that are not matrices."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from ....model.arrays import Array
from ...errors import Unreadable
from ...variables import Dimensions, Variable, Variables, unusable

TRUNCATED = "it is truncated: it ends in the middle of a variable. Copy or download it again."
NOT_NUMERIC = "it is text, a struct or a MATLAB object, and not a matrix."
# For each class of model, its matrices and the MATLAB function that returns them.
_UNPACKED_BY = {
    **dict.fromkeys(("ss", "dss", "tf", "zpk", "idss", "uss", "genss"), ("A,B,C,D,E", "dssdata")),
    "sparss": ("A,B,C,D,E", "sparssdata"),
    "mechss": ("M,E,K,B,Cp,Cv,D", "mechssdata"),
}


def struct_variable(fields: Callable[[], Variables], entries: int) -> Variable:
    """Return a struct's variable. `entries` is how many numbers are unpacked to list its fields."""
    return unusable(
        NOT_NUMERIC,
        read_dimensions=partial(Dimensions, None, entries),
        fields=fields,
        numeric=False,
    )


def struct_array(count: int) -> Variable:
    """Return the variable for an array of structs, with advice on how to save one of them."""
    conversion_advice = (
        f"{{name}} is an array of {count:,} structs, and only a single struct is read. Save one "
        "by itself in MATLAB or Octave: one = {name}(1); save('-v7', 'one.mat', 'one')."
    )
    return unusable(NOT_NUMERIC, numeric=False, conversion_advice=conversion_advice)


def object_variable(class_name: str) -> Variable:
    """Return the variable for an object, with advice on how to convert it if it is a model."""
    if class_name not in _UNPACKED_BY:
        return unusable(NOT_NUMERIC, numeric=False)
    names, function = _UNPACKED_BY[class_name]
    quoted = ", ".join(map(repr, names.split(",")))
    conversion_advice = (
        f"{{name}} is an object of class {class_name}, and objects are not read. Save its "
        f"matrices where it was made, in MATLAB or Octave: [{names}] = {function}({{name}}); "
        f"save('-v7', 'matrices.mat', {quoted})."
    )
    return unusable(NOT_NUMERIC, numeric=False, conversion_advice=conversion_advice)


def decode_name(characters: Array) -> str:
    """Return the text before the first NUL."""
    return characters.tobytes().split(b"\0")[0].decode("utf-8", "replace")


def from_octave(path: Path, kind: str) -> Unreadable:
    """Return the error for one of Octave's own formats, with the line that converts the file."""
    stem = path.name.removesuffix(".gz").removesuffix(".mat")
    old, new = (str(p).replace("'", "''") for p in (path, path.with_name(stem + "_v7.mat")))
    return Unreadable(
        f"it is in Octave's {kind} format. Convert it in Octave: s = load('{old}'); "
        f"save('-v7', '{new}', '-struct', 's')."
    )
