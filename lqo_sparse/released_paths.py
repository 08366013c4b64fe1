"""The module paths of earlier releases, which must still import because pickles name them."""

import sys
from types import ModuleType
from typing import Any

_BACK_ENDS = "amg", "banded", "cholmod", "custom", "dask", "dense", "pardiso", "superlu"
#: Modules with a public name in them: from the released path to the present one.
_MOVED = {
    "system": "model.system",
    "quadratic": "model.quadratic",
    "structures": "model.second_order",
    "surrogate.gramian": "h2.gramian_factor",
    "response.simulation": "response.time.simulation",
    "io.exports.labels": "io.labels",
    "io.exports.axes": "io.axes",
    **{f"solvers.{name}": f"solvers.backends.{name}" for name in _BACK_ENDS},
}
#: Modules whose private classes a pickled `Surrogate` of version 0.2.0 holds.
_REMOVED = [
    *(f"model.{name}" for name in ("instant", "problem", "scaling")),
    *(f"surrogate.{name}" for name in ("approximation", "basis", "form", "passive", "products")),
    *(f"surrogate.{name}" for name in ("projection", "realisation", "residual", "span")),
    *(f"surrogate.band.{name}" for name in ("aims", "small", "stage")),
]


class _Record:
    """Stands for an object of a removed class. It keeps the attributes, or a tuple's `fields`."""

    fields: tuple[Any, ...]

    def __new__(cls, *fields: Any) -> "_Record":
        record = super().__new__(cls)
        record.fields = fields
        return record


class _Removed(ModuleType):
    def __getattr__(self, name: str) -> type[_Record]:
        if name.startswith("__"):
            raise AttributeError(name)
        return _Record


def register() -> None:
    """Call this once the package's modules have been imported."""
    package = __package__
    for old, new in _MOVED.items():
        parent, _, name = f"{package}.{old}".rpartition(".")
        sys.modules[f"{parent}.{name}"] = module = sys.modules[f"{package}.{new}"]
        if parent in sys.modules:  # `surrogate` is a function, and no longer a package too
            setattr(sys.modules[parent], name, module)
    for old in _REMOVED:
        sys.modules[f"{package}.{old}"] = _Removed(f"{package}.{old}")
    vars(sys.modules[f"{package}.model.structure"])["Places"] = _Record
