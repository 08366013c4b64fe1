"""The public `load`, which builds a system from the variables of a file."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import FileError, InputError
from ...model.arrays import checked, dense, file_path, square
from ...model.damping import checked_structure
from ...model.second_order import second_order
from ...model.system import LQOSystem
from ..advice import NO_INPUTS, listing, option
from ..errors import NeedsConversion, Unreadable, unreadable
from ..exports.file_sets import is_export
from ..limits import require_room
from .ambiguities import warn_of_ambiguities
from .file_sets import open_model_files
from .manifest import FORMAT_NAME, STRUCTURE, check_saved
from .roles import Selector
from .structs import RequiredNames, locate_model

FIRST_ORDER = ("A", "E", "M")
SECOND_ORDER = ("mass", "damping", "stiffness", "quadratic", "C_velocity", "quadratic_velocity")
#: These keywords of `load` take numbers, and not the names of variables.
DAMPING = ("rayleigh", "damping_ratio", "loss_factor")
ROLES = (*FIRST_ORDER, "B", "C", "D", "offset", *SECOND_ORDER)


class Reading(NamedTuple):
    """A system, and how its file was interpreted."""

    system: LQOSystem
    roles: dict[str, str]  #: what each variable was read as
    left_out: list[str]
    files: list[Path]


def load(
    path: str | os.PathLike[str],
    *,
    struct: str | None = None,
    rayleigh: tuple[float, float] | None = None,
    damping_ratio: float | None = None,
    loss_factor: float | None = None,
    **names: Any,
) -> LQOSystem:
    """Read a model from a MATLAB file, an `.npz` file, or a set of files with one matrix each.

    The files of a set may be Matrix Market, Harwell-Boeing, PETSc binary, triplets, dense CSV,
    `.npy`, `.npz` or `.mat`. Formats are recognised by their content, and text may be gzipped.
    A finite-element export that has no input matrix is read by `read_matrices`.

    Parameters
    ----------
    path : str or path-like
        A file, a folder, or any one file of a set such as `model.A` and `model.B`.
    struct : str, optional
        The MATLAB struct that holds the model. It is needed only if several structs hold one.
    rayleigh : (float, float), optional
        For a second-order model, add a·mass + b·stiffness to the damping.
    damping_ratio : float, optional
        For a second-order model, give every mode this fraction of critical damping.
    loss_factor : float, optional
        For a second-order model, multiply the stiffness by 1 + i·loss_factor.
    **names : str, matrix or None
        The variable for a role, as in `C="Clin"`, or `E="fem.M"` for a field of a struct. None
        leaves a variable out, and a matrix is used as it is. The roles are `A`, `B`, `C`, `M`,
        `E`, `D` and `offset`. A second-order model has `mass`, `damping`, `stiffness`,
        `quadratic`, `C_velocity` and `quadratic_velocity` in place of `A`, `E` and `M`.

    Returns
    -------
    LQOSystem
        The model. If it is of second order, its state is (q, q').

    Raises
    ------
    FileError
        If the file is missing, damaged, over a size limit or in another format, if its matrices
        make no model, or if it could be read in two ways. The message then gives the keyword
        that settles it.
    InputError
        If a keyword is not a role.

    Warns
    -----
    UserWarning
        If the file may have been misread. That is so if an unused variable looks like a mass or
        a damping matrix, if the quadratic output looks like a mass matrix, or if a single number
        that could have a role is left out. Naming the variable for that role, or None, settles
        it. A sample time `Ts` also gets a warning, as every model is read as continuous in time.

    See Also
    --------
    save, read_matrices

    Notes
    -----
    By default each role takes the variable of its own name, in either case. `M` may be one
    matrix, a cell array, a 3-D array, the p×n² Kronecker form, or `M1`, `M2`, … by output. A `B`
    or `C` that fits only when transposed is transposed.

    A file with `K` and no `A` is a second-order model. Its mass is `M`, its damping is an n×n `D`
    or `E`, and its outputs are `C` or `Cp` on displacements and `Cv` on velocities. It must have
    some damping, in the file or from a keyword.

    If `save` stored `rayleigh`, `damping_ratio` or `loss_factor`, the keyword replaces the stored
    value. A pickle is never loaded.

    Examples
    --------
    >>> import os, tempfile
    >>> import numpy as np
    >>> import lqo_sparse as lqo
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = os.path.join(folder, "model.npz")
    ...     np.savez(path, A=-np.eye(3), B=np.ones((3, 1)), Clin=np.ones((2, 3)))
    ...     system = lqo.load(path, C="Clin")
    >>> system.n, system.m, system.p
    (3, 1, 2)
    """
    damping = {"rayleigh": rayleigh, "damping_ratio": damping_ratio, "loss_factor": loss_factor}
    return read(path, struct=struct, **damping, **names).system


def read(path: str | os.PathLike[str], *, struct: str | None = None, **names: Any) -> Reading:
    """Do what `load` does, and return an account of what was read too."""
    added = {name: value for name in DAMPING if (value := names.pop(name, None)) is not None}
    if unknown := sorted(set(names) - set(ROLES)):
        raise InputError(
            f"{unknown[0]} is not a role in a model. The roles are: {', '.join(ROLES)}."
        )
    try:
        second = _order_asked_for(names, added)
        required = _required_names(names, second)
        with unreadable(""):
            source = open_model_files(file_path("path", path), required.state_matrix_names, names)
            location = locate_model(source.variables, struct, required)
        selector = Selector(location, names, source.matlab)
        if is_saved_structure := check_saved(selector, source.comment) == STRUCTURE:
            system = _saved_structure(selector, added)
        else:
            if added and selector.find("A", "A") and not selector.find("stiffness", "K"):
                raise Unreadable(
                    f"{next(iter(added))} is for a structure, but it has a first-order A and no "
                    f"stiffness K. Leave that out, or pass {option('stiffness', 'NAME')}."
                )
            second = _is_second_order(selector) if second is None else second
            system = _second_order(selector, added) if second else _first_order(selector)
    except Unreadable as error:
        if "B" not in names and not isinstance(error, NeedsConversion) and is_export(path):
            raise FileError(f"Cannot read {path}: {NO_INPUTS}") from None
        raise FileError(f"Cannot read {path}: {error}") from error.__cause__
    except InputError as error:
        raise FileError(f"Cannot use {path}: {error}") from None
    if not is_saved_structure:
        warn_of_ambiguities(selector, system, source, bool(second))
    roles = {location.place(name): role for name, role in selector.roles.items()}
    places = [
        *map(location.place, location.variables),
        *(source.variables if location.path else ()),
    ]
    used = {*roles, location.place(FORMAT_NAME), location.path.split(".")[0]}
    files = [*source.files, *(source.optional[name] for name in roles.keys() & source.optional)]
    return Reading(system, roles, [place for place in places if place not in used], files)


def _order_asked_for(names: dict[str, Any], added: dict[str, Any]) -> bool | None:
    """Return whether the options are those of a second-order model, or None if they do not say."""
    first, second = (
        [role for role in roles if names.get(role) is not None]
        for roles in (FIRST_ORDER, SECOND_ORDER)
    )
    second += added
    if first and second:
        raise Unreadable(
            f"{first[0]} belongs to a first-order model and {second[0]} to a second-order one."
        )
    return bool(second) if first or second else None


def _required_names(names: dict[str, Any], second: bool | None) -> RequiredNames:
    A, K, B = names.get("A", "A"), names.get("stiffness", "K"), names.get("B", "B")
    square = [A, K] if second is None else [K] if second else [A]
    return RequiredNames(
        [X for X in square if isinstance(X, str)], B if isinstance(B, str) else None
    )


def _is_second_order(selector: Selector) -> bool:
    """Return whether the file has a K and no A. Raise if M could go with either of them."""
    A, K = selector.find("A", "A"), selector.find("stiffness", "K")
    if A and K and (M := selector.find("M", "M")) and selector.shape(K) == selector.shape(M):
        raise Unreadable(
            f"it has both {A} and {K}, so {M} could be a quadratic output or a mass. For the "
            f"first-order model, pass {option('M', M)} if it is an output, {option('E', M)} if it "
            f"is the mass, or {option('A', A)} with {option('M', None)} if it is neither. For the "
            f"second-order one, pass {option('stiffness', K)}."
        )
    return bool(K and not A)


def _first_order(selector: Selector) -> LQOSystem:
    A = selector.require("A", "state matrix", "A")
    n = selector.sized_by(A)
    E = selector.mass = selector.take_with_shape("E", "mass matrix", (n, n))
    return _with_inputs_and_outputs(selector, A, E)


def _saved_structure(selector: Selector, added: dict[str, Any]) -> LQOSystem:
    """Build a structure from version 2 of `save`'s format. B, C and M are on the whole state."""
    if given := [role for role in ("A", "E", *SECOND_ORDER) if role in selector.chosen]:
        raise Unreadable(f"lqo.save wrote it as a whole structure, so {given[0]} cannot be given.")
    stiffness = selector.require("stiffness", "stiffness matrix", "K")
    n = selector.sized_by(stiffness)
    mass = selector.require("mass", "mass matrix", "mass")
    damping = selector.take_with_shape("damping", "damping matrix", (n, n))
    loss = square("loss", selector.require("loss", "stiffness's imaginary part", "loss"), n, "K")
    stored = {}
    for name in DAMPING:
        value = selector.take_with_shape(
            name, name.replace("_", " "), (2 if name == "rayleigh" else 1, 1)
        )
        stored[name] = checked(name, dense(value)).squeeze().tolist()
    stiffness = square("K", stiffness) + 1j * loss
    structure = checked_structure(mass, damping, stiffness, **stored | added)
    selector.n = 2 * n
    return _with_inputs_and_outputs(selector, structure, None)


def _with_inputs_and_outputs(selector: Selector, A: Any, E: Any) -> LQOSystem:
    B = selector.input_or_output("B", "input matrix", 0, "B", needed=True)
    C = selector.input_or_output("C", "linear outputs", 1, "C")
    M = selector.quadratic("M", "quadratic output", "M", _rows(C))
    p = _outputs(selector, "M", [C], [M])
    return LQOSystem(A, B, C, M, E=E, **_constants(selector, p, B))


def _second_order(selector: Selector, added: dict[str, Any]) -> LQOSystem:
    stiffness = selector.require("stiffness", "stiffness matrix", "K")
    n = selector.sized_by(stiffness)
    heat = " For heat flow, save A = −K in place of K, and the capacity as E."
    mass = selector.require("mass", "mass matrix", "M", heat)

    damped = bool(added) or np.iscomplexobj(stiffness)
    # Only a matrix of the stiffness's size can be the damping. A smaller D is the feedthrough.
    damping = selector.take("damping", "damping matrix", *selector.squares("D", "E"))
    if damping is None and not {"damping", "C"} & selector.chosen.keys() and selector.squares("C"):
        raise Unreadable(
            f"C is {n}×{n}, so it could be the damping or the outputs. "
            f"Pass {option('damping', 'C')} or {option('C', 'C')}"
            f"{', the latter with a damping of its own' * (not damped)}."
        )
    if damping is None and not damped:
        raise Unreadable(
            "it has a mass and a stiffness but no damping, so its H2 norm is infinite. "
            f"{listing(selector.variables)} For a vibrating structure, pass "
            f"damping_ratio=0.02 (--damping-ratio 0.02), {option('damping', 'NAME')}, "
            "loss_factor= (--loss-factor) or rayleigh=(a, b) (--rayleigh A,B). For M x' + K x = "
            "B u, as in heat flow, save A = −K and E = M in place of K and M."
        )
    if selector.squares("D"):
        selector.chosen.setdefault("D", None)
    B = selector.input_or_output("B", "input matrix", 0, "B", needed=True)
    outputs = {
        "C": selector.input_or_output("C", "outputs on displacements", 1, "C", "Cp"),
        "C_velocity": selector.input_or_output("C_velocity", "outputs on velocities", 1, "Cv"),
    }
    p = _rows(outputs["C"]) or _rows(outputs["C_velocity"])
    for role, of in ("quadratic", "displacements"), ("quadratic_velocity", "velocities"):
        outputs[role] = selector.quadratic(role, f"on {of}: quadratic output", None, p)
    terms = list(outputs.values())
    constants = _constants(selector, _outputs(selector, "quadratic", terms[:2], terms[2:]), B)
    return second_order(mass, damping, stiffness, B, **added, **outputs, **constants)


def _constants(selector: Selector, p: int, B: Any) -> dict[str, Any]:
    """Return D and the offset as keywords."""
    m = np.shape(B)[1] if len(np.shape(B)) == 2 else 1
    require_room((p, m))
    name = None if "D" in selector.chosen else selector.find("D", "D")
    unrelated = name and p * m > 1 and selector.number(name)  # only 0 stands for a whole matrix
    return {
        "D": None if unrelated else selector.take_with_shape("D", "feedthrough", (p, m), ()),
        "offset": selector.take_with_shape("offset", "constant added to the outputs", (p, 1), ()),
    }


def _outputs(selector: Selector, role: str, linear: list[Any], quadratic: list[Any]) -> int:
    """Return the number of outputs, or raise if there is none. `role` is the quadratic ones'."""
    if all(output is None for output in (*linear, *quadratic)):
        raise Unreadable(
            f"the model has no output. {listing(selector.variables)} Name a linear one with "
            f"{option('C', 'NAME')}, or a quadratic one with {option(role, 'NAME')}. "
            f"{option('C', selector.taken.get('B', 'B'))} takes the inputs' transpose."
        )
    lengths = [len(M) for M in quadratic if isinstance(M, list)]
    require_room((max(lengths, default=0), selector.n))
    stacked = [len(M) for M in quadratic if isinstance(M, tuple) or getattr(M, "ndim", 0) in (1, 3)]
    return max(1, *lengths, *stacked, *(_rows(C) or 0 for C in linear))


def _rows(C: Any) -> int | None:
    return None if C is None else np.shape(C)[0] if len(np.shape(C)) == 2 else 1
