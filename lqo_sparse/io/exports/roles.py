"""Deciding which file, or which matrix in a file, is the stiffness, mass, damping and loads."""

from pathlib import Path
from typing import NamedTuple

from ...errors import warn
from ..advice import unclear_role
from ..errors import Unreadable
from .file_sets import MatrixPath, files_by_role
from .matrix_reader import UNKNOWN_FORMAT, ExportReader

_Candidates = dict[str, list[MatrixPath]]


class Roles(NamedTuple):
    """Where the matrices of an export are."""

    sources: dict[str, MatrixPath]  #: of the stiffness and the mass, and any damping and loads
    #: Files named C, D or E beside a B. One is the damping if it is square, and else an output.
    possible_damping: list[MatrixPath]


def find_roles(reader: ExportReader, given: dict[str, MatrixPath]) -> Roles:
    """Complete the paths that the user gave, from the names of files and of matrices in them."""
    found = _by_file_names(reader, given)
    stiffness_path = found["stiffness"][0].path
    with reader.reading(stiffness_path):
        collection = reader.collection(stiffness_path)
        roles = collection.roles if collection else {}
    for role in "mass", "damping", "loads", "loss", "unknown":
        if inside := [MatrixPath(stiffness_path, name) for name in roles if roles[name] == role]:
            found.setdefault(role, inside)
    if "mass" in given or "damping" in given:
        found = {role: found[role] for role in ("stiffness", "mass", "loads") if role in found}
    possible_damping = found.pop("maybe damping", []) * ("damping" not in found)
    if not found.pop("model", None) and possible_damping:
        found["damping"], possible_damping = possible_damping, []
    found |= {role: [given[role]] for role in ("mass", "damping") if role in given}
    if "mass" not in found:
        raise Unreadable(_missing_mass(reader, stiffness_path))
    if (unknown := found.pop("unknown", None)) and "damping" not in found:
        warn(
            f"{unknown[0]} is left out, as its name or its shape leaves its role in doubt. If "
            "it is the damping, give it as damping=. If not, give the paths of the stiffness "
            "and the mass.",
            UserWarning,
        )
    for loss in found.pop("loss", ()):
        warn(
            f"{loss} is a structural damping, and is left out. To use it, read it as damping=, "
            "and give second_order the complex stiffness + 1j * damping. To go without, give "
            "the paths of the stiffness and the mass.",
            UserWarning,
        )
    return Roles(
        {role: only_candidate(some, role) for role, some in found.items()}, possible_damping
    )


def only_candidate(candidates: list[MatrixPath], role: str) -> MatrixPath:
    """Return the one candidate for a role, or raise if there are several."""
    if len(candidates) > 1:
        advice = "Move one away" if role == "loads" else "Give the path of each matrix"
        raise Unreadable(f"both {candidates[0]} and {candidates[1]} could be the {role}. {advice}.")
    return candidates[0]


def _by_file_names(reader: ExportReader, given: dict[str, MatrixPath]) -> _Candidates:
    """Return the files that are named like the given one, by role. There is always a stiffness."""
    first, mass = given["stiffness"], given.get("mass")
    is_folder = first.path.is_dir()
    has_collection = not is_folder and (row := reader.format_of(first.path)) and row.collection
    collection = reader.collection(first.path) if has_collection and not mass else None
    if collection and {"stiffness", "mass"} <= set(collection.roles.values()):
        return {"stiffness": [first]}
    try:
        files = files_by_role(first.path)
    except Unreadable:
        if not mass or is_folder:
            raise
        files = {}
    found = {role: [MatrixPath(file) for file in paths] for role, paths in files.items()}
    if mass and found.get("mass") == [first] and found["stiffness"] == [mass]:
        raise Unreadable("by their names, the stiffness and the mass are swapped.")
    if mass and (found.get("stiffness"), found.get("mass")) != ([first], [mass]):
        found = {}
    if first.name or not found:
        found["stiffness"] = [first]
    return found


def _missing_mass(reader: ExportReader, path: Path) -> str:
    """Return the message for a stiffness whose mass was not found."""
    if (file_format := reader.format_of(path)) is None:
        return UNKNOWN_FORMAT
    if collection := reader.collection(path):
        return collection.missing_mass(path)
    if file_format.choices and (names := file_format.choices(path)):
        return unclear_role(path, names, "stiffness")
    return (
        "no stiffness and mass beside it are named alike, as job.sti and job.mas, or K.csv and "
        "M.csv are. Give the paths of both, as in read_matrices(stiffness, mass)."
    )
