"""Building a model from a finite-element export and the flags --force and --sense."""

import os
import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import read_matrices, second_order
from ..errors import FileError, InputError
from ..io.exports.matrices import Matrices
from ..io.formats.inp.node_list import read_nodes
from ..io.labels import direction_name, unpacked
from ..io.models.loading import DAMPING, ROLES
from ..model.arrays import Array, file_path
from ..model.system import Derived, LQOSystem
from ..prepare.problem import Problem
from ..text import count
from .summary import Model

_KINDS = (
    "NODE:DIRECTION, velocity:NODE:DIRECTION, strain-energy, kinetic-energy, mean-square, "
    "mean-square:100-200:UZ,305 and mean-square:@FILE"
)
_FILE = re.compile(r"@(.+?)(:(?:[1-6]|U[XYZ]|ROT[XYZ]))?", re.I)
_LOAD = "load vector"
_MOTIONS = "displacement", "velocity"
_ROTATION = re.compile(r":(ROT|[456]$)")
# The longest list of nodes that an output's name repeats. More would widen every table.
_NAMED = 40


class _Port(NamedTuple):
    """An input or an output."""

    flag: str  #: the flag and its value, as the user typed them
    name: str
    role: str  #: its keyword in `second_order`
    value: Any
    unknowns: Array  #: the unknowns that it acts on, or sees
    files: tuple[Path, ...] = ()


def model(options: Namespace) -> Model:
    """Build the model. For `info`, zeros stand in for a missing force, sensor or damping."""
    fe, only_info = _matrices(options), options.command == "info"
    n, damping = fe.stiffness.shape[0], fe.damping
    added = {name: value for name in DAMPING if (value := getattr(options, name)) is not None}
    undamped = damping is None and not added and not np.iscomplexobj(fe.stiffness)
    inputs = [port for word in options.force or () for port in _forces(fe, word)]
    outputs = [_sensor(fe, word) for word in options.sense or ()]
    if not only_info:
        _require(options.model, fe, not inputs, not outputs, undamped)
    B = np.column_stack([port.value for port in inputs] or [np.zeros(n)])
    for role in {port.role for port in outputs} or {"C"}:
        blank = None if role.startswith("quadratic") else np.zeros(n)
        added[role] = [port.value if port.role == role else blank for port in outputs] or [blank]
    added |= {"damping_ratio": 0} if undamped else {}
    try:
        system = second_order(fe.mass, damping, fe.stiffness, B, **added)
    except InputError as error:
        raise FileError(f"Cannot use {options.model}: {error}") from None
    _require_free(system, inputs + outputs)
    files = [*fe._files, *(file for port in outputs for file in port.files)]
    forces = tuple(not port.name.startswith(_LOAD) for port in inputs)  # A load may be inertial.
    return Model(system, {}, [], files, fe, _names(inputs), _names(outputs), forces)


def own_flags(options: Namespace) -> list[str]:
    """Return the given flags that only an export takes."""
    return [f"--{flag}" for flag in ("force", "sense", "labels") if getattr(options, flag, None)]


def variable_flags(options: Namespace) -> list[str]:
    """Return the given flags that no export takes."""
    roles = [role for role in ROLES if role not in ("mass", "damping")]
    given = [role for role in roles if getattr(options, f"role_{role}") is not None]
    given += ["struct"] * (options.struct is not None)
    return ["--" + flag.replace("_", "-") for flag in given]


def _matrices(options: Namespace) -> Matrices:
    if extra := variable_flags(options):
        raise InputError(
            f"{extra[0]} names a variable, and {own_flags(options)[0]} is for a finite-element "
            f"export, which has none. Leave out {' and '.join(extra)}: MODEL is the stiffness, and "
            "--force and --sense give the inputs and the outputs."
        )
    undamped = (options.role_damping or "").lower() == "none"
    paths = options.model, options.role_mass, None if undamped else options.role_damping
    try:
        fe = read_matrices(*paths, labels=options.labels)
    except FileError as error:
        if not re.search(r"read_matrices|damping=|paths? of", str(error)):
            raise
        flags = "Here MODEL is the stiffness, and --mass and --damping take the other paths."
        raise FileError(f"{error} {flags}") from error.__cause__
    return replace(fe, damping=None) if undamped else fe


def _require(name: str, fe: Matrices, no_force: bool, no_sensor: bool, undamped: bool) -> None:
    """Ask for all that is missing at once, with a place that this export has."""
    place = _example(fe)
    own = " or --force load for its own loads" * (fe.loads is not None and bool(fe.loads.any()))
    missing = {
        f"an input, such as --force {place}{own}": no_force,
        f"an output, such as --sense {place} or --sense strain-energy": no_sensor,
        "a damping, such as --damping-ratio 0.02 (or --loss-factor, --rayleigh or --damping)": (
            undamped
        ),
    }
    if needs := "".join(f"\n    {words}" for words, lacking in missing.items() if lacking):
        raise InputError(f"{name} holds only a structure's matrices. Add:{needs}")


def places(fe: Matrices) -> str:
    """Return a summary of the places that --force and --sense can name."""
    if fe.labels is None:
        return f"rows 0 to {fe.mass.shape[0] - 1}, as the files have no labels"
    nodes, directions = map(np.unique, unpacked(fe.labels.keys))
    span = f"{count(len(nodes), 'node')} from {nodes[0]} to {nodes[-1]}"
    return f"{span}, with {', '.join(map(direction_name, directions))}"


def _example(fe: Matrices) -> str:
    """Return the softest unknown with a mass, which is unlikely to have a Dirichlet condition."""
    springs = abs(fe.stiffness.diagonal())
    usable = (fe.mass.diagonal() > 0) & (springs > 0) & (springs != 1) & fe._ordinary()
    row = int(np.where(usable, springs, np.inf).argmin())
    return str(row if fe.labels is None else fe.labels[row])


def _forces(fe: Matrices, word: str) -> list[_Port]:
    flag = f"--force {word}"
    if word.lower() not in ("load", "loads"):
        column, place = _unit(fe, flag, word)
        name = f"{'moment' if _ROTATION.search(place) else 'force'} at {place}"
        return [_Port(flag, name, "B", column, column != 0)]
    if fe.loads is None or not fe.loads.any():
        raise InputError(
            f"{flag}: the export holds no load, or only zeros. Give a place, as in "
            f"--force {_example(fe)}."
        )
    several = fe.loads.shape[1] > 1
    return [
        _Port(flag, _LOAD + f" {j}" * several, "B", column, column != 0)
        for j, column in enumerate(fe.loads.T, 1)
        if column.any()
    ]


def _sensor(fe: Matrices, word: str) -> _Port:
    flag, (kind, _, rest) = f"--sense {word}", word.partition(":")
    kind, everywhere = kind.lower().replace("_", "-"), np.ones(fe.mass.shape[0], bool)
    if kind in ("energy", "strain-energy") and not rest:
        return _Port(flag, "strain energy", "quadratic", fe.stiffness.real / 2, everywhere)
    if kind == "kinetic-energy" and not rest:
        return _Port(flag, "kinetic energy", "quadratic_velocity", fe.mass / 2, everywhere)
    if kind == "mean-square":
        return _mean_square(fe, flag, rest)
    if kind in _MOTIONS and rest:
        word = rest
    elif not re.match(r"\s*[-+]?\d", word):
        raise InputError(f"{flag} is not an output. The forms are {_KINDS}.")
    column, place = _unit(fe, flag, word)
    moving = kind == "velocity"
    names = ("rotation", "angular velocity") if _ROTATION.search(place) else _MOTIONS
    name = names[moving]
    return _Port(flag, f"{name} at {place}", "C_velocity" if moving else "C", column, column != 0)


def _unit(fe: Matrices, flag: str, word: str) -> tuple[Array, str]:
    """Return the unit column for one place, and that place as the export spells it."""
    with _naming_flag(flag):
        return fe.at(word)[:, 0], fe._name(next(fe._places([word])))


def _mean_square(fe: Matrices, flag: str, words: str) -> _Port:
    chosen, files = list[Any](), []
    with _naming_flag(flag):
        for word, file in _listed(words):
            if file is None:
                chosen.append(word)
                continue
            files.append(file)
            along = next(fe._places([f"0{word}"]))
            chosen += [along._replace(first=a, last=b, step=k) for a, b, k in read_nodes(file)]
        square = fe.mean_square(*chosen)
    over = words.replace("@", "") or "all nodes"
    over = over if len(over) <= _NAMED else count(square.L.shape[0], "unknown")
    seen = abs(sp.csr_array(square.L)).sum(axis=0) > 0
    return _Port(flag, f"mean square over {over}", "quadratic", square, seen, tuple(files))


def _listed(words: str) -> Iterator[tuple[str, Path | None]]:
    """Yield each place between the commas, or for @FILE:UZ the direction and the file.

    A file's name may hold commas too, so the longest name that exists counts.
    """
    pieces = words.split(",")
    while pieces:
        if not pieces[0].strip().startswith("@"):
            if word := pieces.pop(0).strip():
                yield word, None
            continue
        for taken in range(len(pieces), 0, -1):
            found = _FILE.fullmatch(",".join(pieces[:taken]).strip())
            if found and os.path.isfile(path := file_path("the file of nodes", found[1])):
                break
        else:
            raise FileError(
                f"There is no file {pieces[0].strip()[1:]!r}"
                + ", nor one whose name goes on after the comma" * (len(pieces) > 1)
                + "."
            )
        del pieces[:taken]
        yield found[2] or "", path


@contextmanager
def _naming_flag(flag: str) -> Iterator[None]:
    """Put the flag before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{flag}: {error}") from None


def _require_free(system: LQOSystem, ports: list[_Port]) -> None:
    """Raise if an input or an output is only on unknowns with Dirichlet conditions.

    Those are found on the model without its inputs and outputs, because a force on such an unknown
    could pass for a prescribed motion.
    """
    if not ports:
        return
    states = np.zeros(system.n)
    change = Problem(Derived(system._structure, states, states), rescale=False).prepared.change
    states = states + (change.nonzero if change else 1)
    for port in ports:
        if port.unknowns.any() and not states[: len(port.unknowns)][port.unknowns].any():
            effect = "would move nothing" if port.role == "B" else "would always be zero"
            raise InputError(
                f"{port.flag}: the export holds that place fixed, so the {port.name} {effect}. "
                "Choose one that is free to move."
            )


def _names(ports: list[_Port]) -> tuple[str, ...]:
    """Return the names. They head columns, so a repeated one gets its number."""
    names = [port.name for port in ports]
    return tuple(name + f" ({k + 1})" * (name in names[:k]) for k, name in enumerate(names))
