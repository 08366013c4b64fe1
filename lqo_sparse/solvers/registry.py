"""The list of built-in back ends, and the look-up of a back end or a plug-in by name."""

from importlib.metadata import entry_points

from ..errors import InputError
from .backends.amg import AMG
from .backends.banded import Banded
from .backends.cholmod import Cholmod
from .backends.dense import Dense
from .backends.frontal import Frontal
from .backends.mumps import Mumps
from .backends.pardiso import Pardiso
from .backends.superlu import SuperLU
from .base import Solver

# A new built-in back end is added to both lists below. The first exports its class from
# `lqo.solvers`. The second gives it to `solver=`, to "auto", to studies and to the tests.
__all__ = ["AMG", "Banded", "Cholmod", "Dense", "Frontal", "Mumps", "Pardiso", "SuperLU"]
BUILT_IN: dict[str, type[Solver]] = {
    backend.name: backend
    for backend in (Frontal, SuperLU, Banded, Cholmod, Pardiso, Mumps, AMG, Dense)
}
ENTRY_POINT_GROUP = "lqo_sparse.solvers"


def available() -> list[str]:
    """List the names that `solver=` accepts on this machine, besides "auto".

    Returns
    -------
    list of str
        The built-in back ends whose libraries are installed, followed by the plug-ins that other
        packages have registered. None of them is imported.

    Examples
    --------
    >>> "superlu" in available()
    True
    """
    return [name for name, backend in BUILT_IN.items() if backend.installed()] + plugin_names()


def plugin_names() -> list[str]:
    """List the back ends that other packages have registered, without importing them."""
    return sorted(entry_points(group=ENTRY_POINT_GROUP).names - set(BUILT_IN) - {"auto"})


def resolve(solver: str | Solver) -> Solver | None:
    """Return the solver that the user asked for, or None for "auto"."""
    if isinstance(solver, str):
        if solver == "auto":
            return None
        if solver in BUILT_IN:
            solver = BUILT_IN[solver]()
        elif solver in plugin_names():
            solver = _load_plugin(solver)
    if not isinstance(solver, Solver):
        hint = " For a function, use lqo.solvers.Custom(function)." if callable(solver) else ""
        names = ", ".join(["auto", *BUILT_IN, *plugin_names()])
        raise InputError(f"Unknown solver {solver!r}. The names are: {names}.{hint}")
    if not solver.installed():
        raise InputError(f"The solver {solver.name} is not installed. To get it: {solver.install}")
    return solver


def _load_plugin(name: str) -> Solver:
    entry = entry_points(group=ENTRY_POINT_GROUP)[name]
    try:
        found = entry.load()
        solver = found if isinstance(found, Solver) else found()
    except Exception as error:
        raise InputError(f"The solver plug-in {name} ({entry.value}) failed: {error}") from error
    if not isinstance(solver, Solver):
        raise InputError(f"The plug-in {name} ({entry.value}) is not an lqo_sparse.solvers.Solver.")
    return solver
