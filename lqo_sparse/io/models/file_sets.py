"""Finding the variables at a path: those of one file, or of a set of files with a matrix each."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..advice import USE_READ_MATRICES
from ..errors import Unreadable, unreadable
from ..formats import FORMATS, MATLAB_4, MATRIX_MARKET, detect
from ..formats.base import Contents, Head
from ..formats.matrix_market import is_named_like_market, market_header
from ..limits import require_count
from ..variables import Variable, Variables, unusable
from .manifest import LISTED_IN
from .tables import with_tables

# Files with these suffixes always count as a part of the model. See `_stems` for the others.
_USUAL_SUFFIX = re.compile(r"(\.(mtx|mm|npz|npy|txt|mat))?(\.gz)?$", re.I)
_SUFFIXES = "|".join(row.suffixes for row in FORMATS if row.suffixes)
_ANY_SUFFIX = re.compile(rf"\.({_SUFFIXES})(\.gz)?$", re.I)


@dataclass(frozen=True)
class ModelFiles:
    """The variables that were found at a path, and the files that they are in."""

    variables: Variables
    files: list[Path]  #: all that belong to the model
    matlab: bool = False
    comment: str = ""  #: the free text that the format has room for
    optional: dict[str, Path] = field(default_factory=dict)  #: files that belong to it only if used
    misnamed: dict[str, str] = field(default_factory=dict)  #: the matrix that each seems to be


def open_model_files(
    path: Path, state_matrix_names: Sequence[str], names: dict[str, Any]
) -> ModelFiles:
    """List the variables. `names` are the user's choices for the roles."""
    if path.is_dir():
        return _file_set(path, None, state_matrix_names, names)
    variables, matlab, comment = _contents(path)
    if "" in variables:
        return _file_set(path.parent, path, state_matrix_names, names)
    if len(variables) == 1 and (only := next(iter(variables.items())))[1].numeric:
        with suppress(Unreadable, OSError):
            found = _file_set(path.parent, path, state_matrix_names, names)
            # Of model_a.mat and model_b.mat, each may hold an A of its own.
            if len(found.variables) > 1 and (
                only[0] in found.variables or only[0] not in state_matrix_names
            ):
                return found
    return ModelFiles(variables, [path], matlab, comment)


def _contents(path: Path, in_a_set: bool = False) -> Contents:
    """List one file's variables.

    A file of no known format goes to the Matrix Market reader if its name or its place in a set
    suggests that format, because that reader's message says which first line is missing.
    """
    found = detect(head := Head(path))
    expects_text = in_a_set and not _is_mat(path)
    if found is MATLAB_4 and expects_text:
        found = None
    if found is None and (expects_text or is_named_like_market(head)):
        found = MATRIX_MARKET
    if found is None:
        raise Unreadable(
            "it is not a MATLAB, Matrix Market or NumPy file, nor a known finite-element export."
        )
    if found.contents is None:
        raise Unreadable(
            f"it is an export whose rows go by node and direction. {USE_READ_MATRICES}"
        )
    return found.contents(head)


class _NamePattern(NamedTuple):
    """What the file names of one model have before and after the matrix's name."""

    before: str
    after: str

    def members(self, stems: dict[Path, str]) -> dict[Path, str]:
        """Return the files that fit the pattern, each with the name of its matrix."""
        shape = re.compile(rf"{re.escape(self.before)}(\w+){re.escape(self.after)}")
        return {file: m[1] for file, stem in stems.items() if (m := shape.fullmatch(stem))}

    def crosses(self, other: "_NamePattern", stem: str) -> bool:
        """Return whether the patterns take different parts of the stem for the matrix's name."""
        before, after = (max(map(len, parts)) for parts in zip(self, other, strict=True))
        return before + after >= len(stem)


def _file_set(
    folder: Path, given: Path | None, state_matrix_names: Sequence[str], names: dict[str, Any]
) -> ModelFiles:
    """Collect the files whose names differ from the state matrix's only in the matrix's name."""
    entries = [entry for entry in sorted(folder.iterdir()) if not entry.name.startswith(".")]
    # PETSc leaves A.dat.info beside A.dat.
    entries = [e for e in entries if e.suffix != ".info" or not e.with_suffix("").is_file()]
    stems = _stems([file for file in entries if file.is_file()], given, state_matrix_names)
    require_count(len(stems), "files")
    # A .mat file is often a copy or a workspace, so it yields to the others unless it was given.
    matlab = given is not None and _is_mat(given)
    first = {file: stem for file, stem in stems.items() if _is_mat(file) == matlab}
    if pattern := _pattern(first, given, state_matrix_names) or _pattern(
        stems, given, state_matrix_names
    ):
        chosen = pattern.members(stems)
    else:
        chosen = stems if given is None else {given: stems.get(given, given.name)}
    places: dict[str, list[Path]] = {}
    for file in sorted(chosen, key=lambda file: file not in first):
        if file in first or not first.keys() & places.get(chosen[file], []):
            places.setdefault(chosen[file], []).append(file)
    variables = {name: _member(name, files, bool(pattern)) for name, files in places.items()}
    optional = {name: files[0] for name, files in places.items() if _is_mat(files[0])}
    misnamed: dict[str, str] = {}
    if pattern:
        others = [entry for entry in entries if entry not in chosen]
        misnamed = _misnamed(others, pattern, variables)
        for file in others:  # The user can choose these by their whole file names.
            if file.name in misnamed or (not given and stems.get(file, file.name) != file.name):
                variables[file.name], optional[file.name] = _member(file.name, [file], True), file
    paths = {name: files[0] for name, files in places.items() if len(files) == 1} | optional
    variables = with_tables(variables, paths, names)
    files = [file for file in chosen if not _is_mat(file)]
    comment = "\n".join(_comments(file) for file in files if chosen[file] in LISTED_IN)
    # Only MATLAB and NumPy have 3-D arrays, whose order of axes is all that depends on this.
    numpy = any(file.suffix.lower() in (".npy", ".npz") for file in files)
    return ModelFiles(variables, files, bool(optional) and not numpy, comment, optional, misnamed)


def _stems(
    files: list[Path], given: Path | None, state_matrix_names: Sequence[str]
) -> dict[Path, str]:
    """Return each file's name without its suffix.

    Files such as E.csv are often copies or results. They lose their suffix, and so count as a part
    of the model, only if A, K or B is in such a file too.
    """
    stems = {file: _USUAL_SUFFIX.sub("", file.name, 1) for file in files}
    taken = set(stems.values())
    stripped = {file: _ANY_SUFFIX.sub("", file.name) for file in files}
    stripped = {
        file: stem for file, stem in stripped.items() if stem not in (file.name, stems[file])
    }
    if given in stripped and stripped[given] in taken:
        return stems
    stripped = {file: stem for file, stem in stripped.items() if stem not in taken}
    return (
        stems | stripped
        if any(map(_as_whole_word([*state_matrix_names, "B"]).search, stripped.values()))
        else stems
    )


def _as_whole_word(names: Sequence[str]) -> re.Pattern[str]:
    """Return a pattern that finds one of the names where no letter or digit adjoins it."""
    return re.compile(rf"(?<![^\W_])({'|'.join(map(re.escape, names))})(?![^\W_])", re.I)


def _comments(file: Path) -> str:
    """Return the comments of a Matrix Market file, or "" for any other file."""
    with suppress(Unreadable), unreadable(""):  # any fault is named when the matrix is read
        return "\n".join(market_header(file).comments)
    return ""


def _is_mat(file: Path) -> bool:
    return file.suffix.lower() == ".mat"


def _member(name: str, files: list[Path], in_a_set: bool) -> Variable:
    """Return the variable for one matrix of a set. Its file is opened only when it is needed."""
    if len(files) > 1:
        return unusable(f"it is in both {' and '.join(file.name for file in files)}. Remove one.")
    path = files[0]

    def inner() -> Variable:
        variables = _contents(path, in_a_set=True).variables
        if len(variables) == 1 or name in variables:
            return variables.get(name) or variables.popitem()[1]
        raise Unreadable(f"{path.name} must hold one matrix, but holds {len(variables)}.")

    if not in_a_set and path.suffix.lower() in (".mat", ".npz"):
        with suppress(Unreadable), unreadable(""):
            variables = _contents(path).variables
            if len(variables) > 1 or not all(v.numeric for v in variables.values()):
                advice = f"{path.name} holds more than a matrix. If it is the model, give its path."
                return unusable(advice, numeric=False, conversion_advice=advice)
    return Variable(lambda: inner().read(), lambda: inner().dimensions)


def _misnamed(others: list[Path], pattern: _NamePattern, variables: Variables) -> dict[str, str]:
    """Return the files that look like an optional matrix, whose absence would go unnoticed."""
    optional = re.compile(rf"{re.escape(pattern.before)}([CDEM]\d*)\b", re.I)
    present = {name.upper() for name in variables}
    found = {file.name: m[1].upper() for file in others if (m := optional.match(file.name))}
    return {name: matrix for name, matrix in found.items() if matrix not in present}


def _pattern(
    stems: dict[Path, str], given: Path | None, state_matrix_names: Sequence[str]
) -> _NamePattern | None:
    """Return the pattern of the model's file names, or None. Raise if there are several models."""
    patterns = {
        _NamePattern(stem[: found.start()], stem[found.end() :])
        for stem in stems.values()
        for found in _as_whole_word(state_matrix_names).finditer(stem)
    }
    sets = {
        pattern: found
        for pattern in sorted(patterns, key=lambda p: (-len("".join(p)), p))
        if len(found := pattern.members(stems)) > 1 and (given is None or given in found)
    }
    if given is None and len(sets) > 1:
        examples = ", ".join(next(iter(found)).name for found in list(sets.values())[:4])
        raise Unreadable(f"the folder holds several models ({examples}). Give a file of one.")
    best = next(iter(sets), None)
    if best and given and (alternatives := [p for p in sets if p.crosses(best, stems[given])]):
        # As in case_a_A, where the matrix is the part that is spelled exactly.
        exact = [
            p for p in (best, *alternatives) if set(state_matrix_names) & set(sets[p].values())
        ]
        if len(exact) != 1:
            raise Unreadable(
                "two parts of its name could each name the matrix. Put the files of one model "
                "in a folder of their own."
            )
        return exact[0]
    return best
