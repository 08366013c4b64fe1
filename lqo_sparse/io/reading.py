"""From a file's variables to a system."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import FileError, InputError, warn
from ..model.arrays import dense, file_path
from ..model.second_order import second_order
from ..model.system import LQOSystem
from ..solvers.mass import check_mass
from .roles import Picker, listing, model_scope, option, unreadable
from .sources import open_source
from .variables import FORMAT_NAME, FORMAT_VERSION, Unreadable, require_room

FIRST_ORDER = ("A", "E", "M")
SECOND_ORDER = ("mass", "damping", "stiffness", "quadratic", "C_velocity", "quadratic_velocity")
ROLES = (*FIRST_ORDER, "B", "C", "D", "offset", *SECOND_ORDER)


class Reading(NamedTuple):
    """A system, and how its file was understood."""

    system: LQOSystem
    roles: dict[str, str]  #: what each variable was read as
    left_out: list[str]
    files: list[Path]


def load(
    path: str | os.PathLike[str],
    *,
    struct: str | None = None,
    rayleigh: tuple[float, float] | None = None,
    **names: Any,
) -> LQOSystem:
    """Read a model from a MATLAB file, an `.npz` file, or files that hold one matrix each.

    Parameters
    ----------
    path : path
        A file, a folder, or any one of a set such as `model.A` and `model.B`.
    struct : str, optional
        The MATLAB struct that holds the model, where there are several.
    rayleigh : (a, b), optional
        For a second-order model, adds a·mass + b·stiffness to the damping.
    **names
        The variable for a role, as in `C="Clin"`. None leaves a variable out, and a matrix is
        used as it is. The roles are A, B, C, M, E, D and offset; and for a second-order model
        mass, damping, stiffness, quadratic, C_velocity and quadratic_velocity.
    """
    return read(path, struct=struct, rayleigh=rayleigh, **names).system


def read(
    path: str | os.PathLike[str],
    *,
    struct: str | None = None,
    rayleigh: tuple[float, float] | None = None,
    **names: Any,
) -> Reading:
    """`load`, with an account of what was read."""
    if unknown := sorted(set(names) - set(ROLES)):
        raise InputError(
            f"{unknown[0]} is not a role in a model. The roles are: {', '.join(ROLES)}."
        )
    usual = {"A": "A", "stiffness": "K"}
    anchors = [name for role in usual if isinstance(name := names.get(role, usual[role]), str)]
    try:
        with unreadable(""):
            source = open_source(file_path("path", path), anchors or ["B"])
            scope, variables = model_scope(source.variables, struct, anchors or ["B"])
        picker = Picker(variables, names, source.matlab)
        _check_version(picker)
        if _is_second_order(picker, rayleigh):
            system = _second_order(picker, rayleigh)
        else:
            system = _first_order(picker)
        check_mass(system.E)
        _warn_of_sample_time(picker)
    except Unreadable as error:
        raise FileError(f"Cannot read {path}: {error}") from error.__cause__
    except InputError as error:
        raise FileError(f"Cannot use {path}: {error}") from None
    prefix = scope + "." * bool(scope)
    left_out = [prefix + name for name in variables if name not in (*picker.roles, FORMAT_NAME)]
    left_out += [name for name in source.variables if scope and name != scope.split(".")[0]]
    roles = {prefix + name: role for name, role in picker.roles.items()}
    return Reading(system, roles, left_out, source.files)


def _check_version(picker: Picker) -> None:
    if FORMAT_NAME in picker.variables:
        with unreadable(f"variable {FORMAT_NAME}: "):
            version = picker.number(FORMAT_NAME)
        if not version <= FORMAT_VERSION:
            raise Unreadable(
                f"it has format version {version:g}, and this lqo-sparse reads up to "
                f"{FORMAT_VERSION}. Upgrade lqo-sparse to read the newer format."
            )


def _warn_of_sample_time(picker: Picker) -> None:
    with suppress(KeyError, Unreadable, TypeError, ValueError):  # any other Ts is no sample time
        if step := picker.number("Ts"):
            warn(
                f"Ts = {step:g} looks like a sample time, but the model is read as continuous. "
                "If it is discrete, convert it first.",
                UserWarning,
            )


def _is_second_order(picker: Picker, rayleigh: object) -> bool:
    first, second = (
        [role for role in roles if picker.chosen.get(role) is not None]
        for roles in (FIRST_ORDER, SECOND_ORDER)
    )
    second += ["rayleigh"] * (rayleigh is not None)
    if first and second:
        raise Unreadable(
            f"{first[0]} belongs to a first-order model and {second[0]} to a second-order one."
        )
    if first or second:
        return bool(second)
    A, K = picker.find("A", "A"), picker.find("stiffness", "K")
    if A and K and (M := picker.find("M", "M")):
        if np.shape(picker.value(K)) != np.shape(picker.value(M)):
            return False
        raise Unreadable(
            f"it has both {A} and {K}, so {M} could be a quadratic output or a mass. Pass "
            f"{option('A', A)} for the first-order model, or {option('stiffness', K)} for the "
            "second-order one."
        )
    return bool(K and not A)


def _first_order(picker: Picker) -> LQOSystem:
    A = picker.require("A", "state matrix", "A")
    picker.n = max(np.shape(A), default=1)
    E = picker.take("E", "mass matrix", "E")
    B = picker.thin("B", "input matrix", 0, "B", needed=True)
    C = picker.thin("C", "linear outputs", 1, "C")
    M = picker.quadratic("M", "quadratic output", "M", _rows(C))
    _require_output(picker, "M", C, M)
    return LQOSystem(A, B, C, M, E=E, **_constants(picker))


def _second_order(picker: Picker, rayleigh: tuple[float, float] | None) -> LQOSystem:
    stiffness = picker.require("stiffness", "stiffness matrix", "K")
    picker.n = n = max(np.shape(stiffness), default=1)
    mass = picker.require("mass", "mass matrix", "M")

    def is_square(name: str) -> bool:
        found = picker.find("", name)
        return found is not None and picker.is_square(found)

    # Only a matrix of the stiffness's size can be the damping. A smaller D is the feedthrough.
    damping = picker.take("damping", "damping matrix", *picker.squares("D", "E"))
    if damping is None and not {"damping", "C"} & picker.chosen.keys() and is_square("C"):
        raise Unreadable(
            f"C is {n}×{n}, so it could be the damping or the outputs. "
            f"Pass {option('damping', 'C')} or {option('C', 'C')}."
        )
    if damping is None and rayleigh is None:
        raise Unreadable(
            "it has a mass and a stiffness but no damping, so its H2 norm is infinite. For a "
            f"vibrating structure, pass {option('damping', 'NAME')} or rayleigh=(a, b) "
            "(--rayleigh A,B). For M x' + K x = B u, as in heat flow, save A = −K and E = M."
        )
    if is_square("D"):
        picker.chosen = {"D": None, **picker.chosen}
    B = picker.thin("B", "input matrix", 0, "B", needed=True)
    outputs = {
        "C": picker.thin("C", "outputs on displacements", 1, "C", "Cp"),
        "C_velocity": picker.thin("C_velocity", "outputs on velocities", 1, "Cv"),
    }
    p = _rows(outputs["C"]) or _rows(outputs["C_velocity"])
    for role, of in ("quadratic", "displacements"), ("quadratic_velocity", "velocities"):
        outputs[role] = picker.quadratic(role, f"on {of}: quadratic output", None, p)
    _require_output(picker, "quadratic", *outputs.values())
    return second_order(
        mass, damping, stiffness, B, rayleigh=rayleigh, **outputs, **_constants(picker)
    )


def _constants(picker: Picker) -> dict[str, Any]:
    stray = "D" not in picker.chosen and picker.find("D", "D") == "d" and "B" in picker.roles
    if stray and np.size(d := dense(picker.value("d"))) == 1 and np.any(d):
        raise Unreadable(
            f"d is a single number beside upper-case matrices. Pass {option('D', 'd')} if it is "
            f"the feedthrough, or {option('D', None)} if not."
        )
    return {
        "D": picker.take("D", "feedthrough", "D"),
        "offset": picker.take("offset", "constant added to the outputs", "offset"),
    }


def _require_output(picker: Picker, quadratic: str, *outputs: Any) -> None:
    if all(output is None for output in outputs):
        raise Unreadable(
            f"the model has no output. {listing(picker.variables)} Name a linear one with "
            f"{option('C', 'NAME')}, or a quadratic one with {option(quadratic, 'NAME')}."
        )
    for output in outputs:
        if isinstance(output, list):
            require_room((len(output), picker.n))


def _rows(C: Any) -> int | None:
    return None if C is None else np.shape(C)[0] if len(np.shape(C)) == 2 else 1
