"""Turning the flags into a model, a band, a solver and checked output paths."""

import inspect
import os
import re
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from .. import gallery
from ..errors import FileError, InputError, warn
from ..io.errors import Unreadable, unreadable
from ..io.exports.file_sets import is_export
from ..io.formats import export_format
from ..io.models.loading import DAMPING, ROLES, read
from ..io.models.saving import require_model_path
from ..io.spectra.reading import motions, read_spectrum
from ..io.writing import require_writable
from ..model.arrays import file_path
from ..model.band import Band
from ..model.damping import checked_structure
from ..model.system import LQOSystem
from ..solvers import Dask, Mumps, Solver
from ..solvers.backends.dask.cluster import connect
from . import exports
from .report import require_figure_path
from .summary import Model

_OUTPUTS = {
    "output": require_model_path,
    "plot": require_figure_path,
    "csv": require_writable,
    "checkpoint": require_writable,
}


def model(options: Namespace) -> Model:
    """Return the model, once it is certain that each output can be written and is not an input."""
    outputs = {
        flag: check(getattr(options, flag))
        for flag, check in _OUTPUTS.items()
        if getattr(options, flag, None) is not None
    }
    if len({path.resolve() for path in outputs.values()}) < len(outputs):
        raise FileError(f"{' and '.join('--' + flag for flag in outputs)} need different files.")
    reading = _read(options)
    spectra = [file_path("--psd", options.psd)] if getattr(options, "psd", None) else []
    for path in outputs.values():
        for source in *reading.files, *spectra:
            if path.exists() and (path.samefile(source) or path.samefile(source.parent)):
                raise FileError(
                    f"{path} is the input, which is never overwritten. Give another path."
                )
    for path in spectra:
        _check_quantity(path, reading.forces)
    return reading


def _check_quantity(path: Path, forces: tuple[bool, ...]) -> None:
    """Warn if the spectrum of a motion, as a shaker's table is, drives an input that is a force."""
    found = motions(path)
    for motion, is_force in zip(
        found * len(forces) if len(found) == 1 else found, forces, strict=False
    ):
        if motion and is_force:
            return warn(
                f"{path.name} is the spectrum of {motion}, but it is applied to a force, as if it "
                "were in that force's unit squared per Hz. To shake the supports, the load must be "
                "minus the mass times a rigid motion: give that as the input, and the spectrum as "
                "an acceleration in the model's own units.",
                UserWarning,
            )


def band(options: Namespace) -> Band | None:
    return options.band if options.psd is None else read_spectrum(options.psd)


def reduced(path: str) -> LQOSystem:
    """Load the reduced model of `error`. The flags do not apply to it, so no advice names them."""

    def without_flags(message: object) -> str:
        text, flags = re.subn(r" \(--[^)]*\)", "", str(message))
        call = f"lqo.save('new.mat', lqo.load({path!r}, ...))"
        return text + f" For this file that needs Python: {call}" * bool(flags)

    try:
        with warnings.catch_warnings(record=True) as caught:
            system = read(path).system
    except FileError as error:
        raise FileError(without_flags(error)) from error.__cause__
    for warning in caught:
        warn(f"{path}: {without_flags(warning.message)}", warning.category)
    return system


def _read(options: Namespace) -> Model:
    """Return the gallery model, the export or the model file that MODEL names."""
    name, _, arguments = options.model.partition(":")
    name, own = name.replace("-", "_"), exports.own_flags(options)
    added = {flag: getattr(options, flag, None) for flag in DAMPING}
    if name in gallery.__all__ and (options.command == "demo" or not os.path.exists(options.model)):
        if own:
            raise _no_export(options.model, own)
        system = _damped(_from_gallery(name, arguments), added)
        return Model(system, {}, [], [], forces=(system._structure is not None,) * system.m)
    variables = exports.variable_flags(options)
    if is_export(options.model) and (own or not variables):
        return exports.model(options)
    if name.isidentifier() and not os.path.exists(os.path.expanduser(options.model)):
        raise FileError(
            f"There is no file or gallery model {options.model}. "
            f"The gallery has: {', '.join(gallery.__all__)}."
        )
    path = file_path("MODEL", options.model)
    is_matrix = _is_export_format(path)
    if own and is_matrix and options.role_mass:
        return exports.model(options)
    if own and os.path.exists(path):
        raise _no_export(options.model, own, is_matrix)
    given = {role: getattr(options, f"role_{role}") for role in ROLES}
    names = {role: None if v.lower() == "none" else v for role, v in given.items() if v is not None}
    try:
        return Model(*read(options.model, struct=options.struct, **added, **names))
    except FileError:
        # Names of any kind make an export once --mass pairs them.
        if is_matrix and not variables and os.path.isfile(options.role_mass or ""):
            return exports.model(options)
        raise


def _is_export_format(path: Path) -> bool:
    """Return whether the path is a file in a format that `read_matrices` reads."""
    with suppress(Unreadable), unreadable(""):
        return path.is_file() and export_format(path) is not None
    return False


def _no_export(name: str, flags: list[str], is_matrix: bool = False) -> InputError:
    paired = " If it is a stiffness matrix, add --mass with the path of its mass." * is_matrix
    return InputError(
        f"{flags[0]} is for the matrices that a finite-element code exports, and {name} is taken "
        f"for a model with inputs and outputs of its own. Leave out {' and '.join(flags)}.{paired}"
    )


def _damped(system: LQOSystem, added: dict[str, Any]) -> LQOSystem:
    """Return a gallery model with the damping of the flags added to its own."""
    if all(value is None for value in added.values()):
        return system
    if (own := system._structure) is None:
        raise InputError("The damping flags are for structures, and this model is first-order.")
    structure = checked_structure(own.mass, own.damping, own.stiffness, **added)
    return LQOSystem(structure, system.B, system._C, system.M)


def _from_gallery(name: str, arguments: str) -> Any:
    """Build a gallery model from arguments such as "n=100,dim=3"."""
    build = getattr(gallery, name)
    parameters, values = inspect.signature(build).parameters, {}
    for argument in filter(None, arguments.split(",")):
        key, _, text = argument.rpartition("=")
        key = key.strip() or "n"
        try:
            number, whole = float(text), parameters[key].annotation is int
        except (KeyError, ValueError):
            takes = ",".join(f"{key}={p.default}" for key, p in parameters.items())
            raise InputError(f"Cannot read {argument!r}. The form is {name}:{takes}") from None
        values[key] = int(number) if whole and number.is_integer() else number
    return build(**values)


def solver(options: Namespace) -> str | Solver:
    """Return the solver. Under an MPI launcher, only the first rank returns from `Mumps`."""
    flags = {name: getattr(options, name) for name in ("processes", "out_of_core", "low_rank")}
    given = {name: value for name, value in flags.items() if value is not None}
    if given and options.solver not in ("auto", Mumps.name):
        flag = "--" + next(iter(given)).replace("_", "-")
        raise InputError(f"{flag} is for the solver mumps. Leave out --solver {options.solver}.")
    return Mumps(**given) if given or options.solver == Mumps.name else options.solver


def cluster(options: Namespace) -> AbstractContextManager[Any]:
    """Open a client of the Dask scheduler that the user named, or yield None."""
    return nullcontext() if options.scheduler is None else connect(options.scheduler)


@contextmanager
def keywords(options: Namespace) -> Iterator[dict[str, Any]]:
    """Yield the keywords that every call on the large model takes."""
    with cluster(options) as client:
        solver = options.solver if client is None else Dask(client, options.solver)
        names = "input_scale", "output_weights", "workers", "memory"
        yield {"solver": solver, "progress": True} | {
            n: getattr(options, n) for n in names if n in options
        }
