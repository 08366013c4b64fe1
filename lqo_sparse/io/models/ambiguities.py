"""Warnings for a file that was read in the usual way, but may have meant another model.

An unused variable is suspected of being a mass or a damping matrix because of its name, such as
`fullE` or `damp`, or because of its entries. A mass is symmetric and positive definite, and does
not cancel a constant vector as a stiffness does. A damping is symmetric and semidefinite. Only the
name of a very large variable counts, and a file that `save` wrote is not examined.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import scipy.sparse as sp

from ...errors import InputError, warn
from ...model.arrays import Matrix, checked
from ...model.system import LQOSystem
from ..advice import option
from ..errors import Unreadable, unreadable
from ..variables import Variable
from .file_sets import ModelFiles
from .manifest import is_saved, is_saved_name
from .roles import Selector
from .structs import conversion_note

# An unused variable is read only up to this many entries, or this many times those of A or K.
# More would find a dense mass matrix of an odd name in larger models, and slow every load.
_MAX_ENTRIES_READ, _TIMES_THE_MODEL = 2**20, 10
_MAX_EXAMINED = 50  # variables, the likeliest names first. More would slow a file of snapshots.
# rows whose eigenvalues are computed. More would cost time, and decide few cases.
_SAMPLE_ROWS = 200
# Scaled to a unit diagonal, a mass matrix has a condition number far below this, and a Gramian has
# one above it.
_MAX_CONDITION = 1e6
# The entries of a stiffness nearly cancel, and those of a mass sum to more than this share of the
# trace.
_MIN_SUM_OVER_TRACE = 0.2
# Matrices agree within this share of their largest entry, as files print few digits.
_ROUNDING = 1e-6
# For each role, the names that are certain, and the names that are likely enough to excuse a lack
# of symmetry.
_NAMES = {
    "E": (r"(?i:.*mass.*|e([\W\d_].*|.|mat.*)?)|.*[a-z_]E", r"[EMm].*|.*M"),
    "damping": (r"(?i:.*damp.*|[cde]([\W\d_].*|.|mat.*)?)|.*[a-z_][CDE]", r"[CD].*"),
}
_MIN_WITH_MASS = 0.5  # the share of the states. With less, a local output would pass for a mass.
_OTHER_NAMES = re.compile(r"quad|stiff|^K", re.I)


def warn_of_ambiguities(
    selector: Selector, system: LQOSystem, files: ModelFiles, second: bool
) -> None:
    """Give each warning that applies. `second` is whether the model is of second order."""
    role = "damping" if second else "E"
    saved = is_saved(selector, files.comment)
    messages = [*_misnamed(selector, files, second), *_unused_scalars(selector, system, second)]
    if selector.n == 1 and not saved:
        messages += _larger_model(selector)
    if selector.n > 1 and role not in selector.chosen and role not in selector.taken:
        messages += _left_out(selector, role, saved, files)
        if not second and not saved:
            messages += _mass_as_output(selector, system)
    for message in messages:
        warn(message, UserWarning)


def _misnamed(selector: Selector, files: ModelFiles, second: bool) -> Iterator[str]:
    """Yield a warning for each file that seems to belong to the model but is not named like it."""
    for name, matrix in files.misnamed.items():
        role = (
            {"D": "damping", "E": "damping", "M": "mass"}.get(matrix, "C") if second else matrix[0]
        )
        if role not in selector.chosen and name not in selector.roles:
            yield (
                f"{name} is not a file that is named like the others, and is left out. If it is "
                f"{matrix}, name it like them, as an unpacked file. If not, move it away."
            )


def _unused_scalars(selector: Selector, system: LQOSystem, second: bool) -> Iterator[str]:
    """Yield a warning for each single number that was left out, but could have a role."""

    def nonzero(name: str) -> float | None:
        with suppress(Unreadable):
            return None if name in selector.roles else selector.number(name)
        return None

    one = system.p == system.m == 1
    fitting = {"D": "feedthrough"} if one else {}
    if selector.n == 1 and not second:
        fitting |= {"E": "mass", "M": "quadratic output"} if system.p == 1 else {"E": "mass"}
    for role, meaning in fitting.items():
        if role not in (*selector.chosen, *selector.taken) and nonzero(name := role.lower()):
            yield (
                f"{name} is a single number beside upper-case matrices, and is left out. Pass "
                f"{option(role, name)} if it is the {meaning}, or {option(role, None)} if not."
            )
    name = "D" if "B" in selector.variables or "D" in selector.variables else "d"
    if not one and "D" not in (*selector.chosen, *selector.taken) and nonzero(name):
        yield (
            f"{name} is a single number, and is left out. If it is the feedthrough, save it as "
            f"{system.p}×{system.m}. If not, pass {option('D', None)}."
        )
    if step := nonzero("Ts"):
        yield (
            f"Ts = {step:g} looks like a sample time, but the model is read as continuous. "
            "If it is discrete, convert it first."
        )


def _larger_model(selector: Selector) -> Iterator[str]:
    """Yield a warning if a few constants in a workspace may have passed for a one-state model."""
    location, (role, name) = selector.location, next(iter(selector.taken.items()), ("A", ""))
    if location.asked_for or role in selector.chosen:
        return
    larger = [path for path, inner in location.others(2**62) if location.required.states(inner) > 1]
    other = f"For the larger one, pass {option('struct', larger[0])}." if larger else ""
    if other := other or conversion_note(location.variables, location.path).strip():
        yield (
            f"{name} is a single number, so the model has one state. If that is right, pass "
            f"{option(role, name)}. {other}"
        )


def _mass_as_output(selector: Selector, system: LQOSystem) -> Iterator[str]:
    """Yield a warning if the matrix that was read as the quadratic output looks like a mass."""
    name = selector.taken.get("M")
    if "M" in selector.chosen or name is None or system.p > 1 or not selector.is_square(name):
        return
    if not _is_identity(M := sp.csr_array(system.M[0])) and _is_like_a_mass(M):
        linear = "C" in selector.taken or selector.chosen.get("C") is not None
        outputs = f" and name an output with {option('C', 'NAME')}" * (not linear)
        yield (
            f"{name} is read as the quadratic output x'{name}x, but looks like a mass matrix. Pass "
            f"{option('M', name)} if it is an output. If it is the mass, pass "
            f"{option('E', name)}{outputs}."
        )


def _left_out(selector: Selector, role: str, saved: bool, files: ModelFiles) -> Iterator[str]:
    """Yield a warning if an unused matrix looks like the model's E, or like its damping."""
    used = [
        selector.value(name).real
        for r, name in selector.taken.items()
        if r in ("A", "stiffness", "mass")
    ]
    most = max(
        _MAX_ENTRIES_READ, _TIMES_THE_MODEL * max((X.size for X in used), default=selector.n)
    )
    certain, likely = (re.compile(names).fullmatch for names in _NAMES[role])
    fits: Callable[[Matrix], bool] = _is_like_a_mass if role == "E" else _is_like_a_damping

    def is_candidate(name: str, variable: Variable) -> bool:
        if not certain(name) and _OTHER_NAMES.search(name):
            return False
        with suppress(Unreadable, InputError), unreadable(""):
            if variable.dimensions.entries <= most:
                X = sp.csr_array(checked(name, variable.read()))
                if not X.count_nonzero() or any(_agree(s * X, Y) for Y in used for s in (1, -1)):
                    return False
                if _is_identity(X):
                    return role != "E" and bool(certain(name))
                return bool(certain(name) or ((likely(name) or _agree(X, X.T)) and fits(X)))
        return bool(certain(name) or likely(name))  # It was not read, so only its name counts.

    found = [
        (place, name, variable)
        for place, name, variable in _unused(selector, most)
        if variable.dimensions.shape == (selector.n, selector.n)
        and name not in files.misnamed
        and not (saved and is_saved_name(place))
    ]
    found.sort(key=lambda one: (not certain(one[1]), not likely(one[1])))
    candidates = (
        place for place, name, variable in found[:_MAX_EXAMINED] if is_candidate(name, variable)
    )
    if places := list(islice(candidates, 3)):
        meaning = "mass matrix" if role == "E" else "damping matrix"
        others = f" (as {'do' if places[2:] else 'does'} {' and '.join(places[1:])})"
        yield (
            f"{places[0]} is left out, but looks like a {meaning}{others * bool(places[1:])}. Pass "
            f"{option(role, places[0])} if it is, or {option(role, None)} if there is none."
        )


def _unused(selector: Selector, most: int) -> Iterator[tuple[str, str, Variable]]:
    """Yield the full name, own name and variable of each unused one that no other model has."""
    location = selector.location
    declined = {role.lower() for role, choice in selector.chosen.items() if choice is None}
    for name, variable in location.variables.items():
        if name not in selector.roles and re.sub(r"(?<=m)_?\d+$", "", name.lower()) not in declined:
            yield name, name, variable
    for path, variables in location.others(most):
        for name, variable in variables.items() if location.required.states(variables) < 2 else ():
            place = f"{path}.{name}".lstrip(".")
            if place not in selector.variables:
                yield place, name, variable


def _agree(X: Matrix, Y: Matrix) -> bool:
    return bool(abs(X - sp.csr_array(Y, dtype=float)).max() <= _ROUNDING * abs(X).max())


def _is_identity(X: Matrix) -> bool:
    return bool((X.diagonal() == 1).all() and X.count_nonzero() == X.shape[0])


def _sample_eigenvalues(X: Matrix) -> np.ndarray:
    """Return the eigenvalues of the symmetric part of a leading block, with a unit diagonal.

    Rows with a zero on the diagonal are left out. A negative diagonal entry gives just −1.
    """
    diagonal = X.diagonal()
    rows = np.flatnonzero(diagonal > 0)[:_SAMPLE_ROWS]
    if not len(rows) or (diagonal < 0).any():
        return np.array([-1.0])
    scales = np.sqrt(diagonal[rows])
    with np.errstate(all="ignore"):
        block = np.clip(X[rows][:, rows].toarray() / scales / scales[:, None], -2, 2)
    return np.linalg.eigvalsh((block + block.T) / 2)


def _is_like_a_mass(X: Matrix) -> bool:
    """Return whether it is well conditioned, positive on most states, and unlike a stiffness."""
    eigenvalues, diagonal = _sample_eigenvalues(X), X.diagonal()
    definite = eigenvalues[0] * _MAX_CONDITION > abs(eigenvalues[-1])
    return bool(
        definite
        and (diagonal > 0).mean() > _MIN_WITH_MASS
        and X.sum() > _MIN_SUM_OVER_TRACE * diagonal.sum()
    )


def _is_like_a_damping(X: Matrix) -> bool:
    """Return whether it is semidefinite. It need not be definite, as a few dampers are not."""
    return bool(_sample_eigenvalues(X)[0] > -_ROUNDING * _SAMPLE_ROWS)
