"""From a path to its variables: those of one file, or of a set with one matrix each."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from .exports.variables import with_tables
from .formats import contents
from .market import market_header
from .saved import LISTED_IN
from .variables import Unreadable, Variable, Variables, refusing, require_count, unreadable

_EXTENSION = re.compile(r"(\.(mtx|mm|npz|npy|txt|mat))?(\.gz)?$", re.I)
_EXPORTED = re.compile(r"\.(csv|tsv|[rc][sur]a|hb|rb|petsc)(\.gz)?$", re.I)


@dataclass(frozen=True)
class Source:
    variables: Variables
    files: list[Path]  #: all that belong to the model
    matlab: bool = False
    note: str = ""  #: the free text that the format has room for
    spare: dict[str, Path] = field(default_factory=dict)  #: files that belong to it only if used
    misnamed: dict[str, str] = field(default_factory=dict)  #: files, and what each seems to be


def open_source(path: Path, anchors: Sequence[str], names: dict[str, Any]) -> Source:
    """`anchors` are what the state or stiffness matrix may be called, and `names` the user's."""
    if path.is_dir():
        return _siblings(path, None, anchors, names)
    variables, matlab, note = contents(path)
    if "" in variables:
        return _siblings(path.parent, path, anchors, names)
    if len(variables) == 1 and (only := next(iter(variables.items())))[1].numeric:
        with suppress(Unreadable, OSError):
            found = _siblings(path.parent, path, anchors, names)
            # Of model_a.mat and model_b.mat, each may hold an A of its own.
            if len(found.variables) > 1 and (only[0] in found.variables or only[0] not in anchors):
                return found
    return Source(variables, [path], matlab, note)


class _Pattern(NamedTuple):
    """What the file names of one model have before and after the matrix's name."""

    before: str
    after: str

    def members(self, stems: dict[Path, str]) -> dict[Path, str]:
        shape = re.compile(rf"{re.escape(self.before)}(\w+){re.escape(self.after)}")
        return {file: m[1] for file, stem in stems.items() if (m := shape.fullmatch(stem))}

    def crosses(self, other: "_Pattern", stem: str) -> bool:
        """Whether the two take different parts of the stem for the matrix's name."""
        before, after = (max(map(len, parts)) for parts in zip(self, other, strict=True))
        return before + after >= len(stem)


def _siblings(
    folder: Path, given: Path | None, anchors: Sequence[str], names: dict[str, Any]
) -> Source:
    """The files whose names differ from that of the state matrix only in the matrix's name."""
    entries = [entry for entry in sorted(folder.iterdir()) if not entry.name.startswith(".")]
    # PETSc leaves A.dat.info beside A.dat.
    entries = [e for e in entries if e.suffix != ".info" or not e.with_suffix("").is_file()]
    stems = _stems([file for file in entries if file.is_file()], given, anchors)
    require_count(len(stems), "files")
    # A .mat file is often a copy or a workspace, so it yields to the others unless it was given.
    matlab = given is not None and _is_mat(given)
    first = {file: stem for file, stem in stems.items() if _is_mat(file) == matlab}
    if pattern := _pattern(first, given, anchors) or _pattern(stems, given, anchors):
        chosen = pattern.members(stems)
    else:
        chosen = stems if given is None else {given: stems.get(given, given.name)}
    places: dict[str, list[Path]] = {}
    for file in sorted(chosen, key=lambda file: file not in first):
        if file in first or not first.keys() & places.get(chosen[file], []):
            places.setdefault(chosen[file], []).append(file)
    variables = {name: _member(name, files, bool(pattern)) for name, files in places.items()}
    spare = {name: files[0] for name, files in places.items() if _is_mat(files[0])}
    misnamed: dict[str, str] = {}
    if pattern:
        others = [entry for entry in entries if entry not in chosen]
        misnamed = _misnamed(others, pattern, variables)
        for file in others:  # these go by their whole names
            if file.name in misnamed or (not given and stems.get(file, file.name) != file.name):
                variables[file.name], spare[file.name] = _member(file.name, [file], True), file
    paths = {name: files[0] for name, files in places.items() if len(files) == 1} | spare
    variables = with_tables(variables, paths, names)
    files = [file for file in chosen if not _is_mat(file)]
    note = "\n".join(_comments(file) for file in files if chosen[file] in LISTED_IN)
    # Only MATLAB and NumPy have 3-D arrays, whose order of axes is all that depends on this.
    numpy = any(file.suffix.lower() in (".npy", ".npz") for file in files)
    return Source(variables, files, bool(spare) and not numpy, note, spare, misnamed)


def _stems(files: list[Path], given: Path | None, anchors: Sequence[str]) -> dict[Path, str]:
    """The names without their extensions.

    Files such as E.csv are often copies or results. They count like any other only where the model
    needs one of their kind.
    """
    stems = {file: _EXTENSION.sub("", file.name, 1) for file in files}
    taken = set(stems.values())
    bare = {file: stem for file in files if (stem := _EXPORTED.sub("", file.name)) != file.name}
    if given in bare and bare[given] in taken:
        return stems
    bare = {file: stem for file, stem in bare.items() if stem not in taken}
    return stems | bare if any(map(_naming([*anchors, "B"]).search, bare.values())) else stems


def _naming(names: Sequence[str]) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])({'|'.join(map(re.escape, names))})(?![^\W_])", re.I)


def _comments(file: Path) -> str:
    with suppress(Unreadable), unreadable(""):  # any fault is named when the matrix is read
        return "\n".join(market_header(file).comments)
    return ""


def _is_mat(file: Path) -> bool:
    return file.suffix.lower() == ".mat"


def _member(name: str, files: list[Path], in_a_set: bool) -> Variable:
    if len(files) > 1:
        return refusing(f"it is in both {' and '.join(file.name for file in files)}. Remove one.")
    path = files[0]

    def inner() -> Variable:
        variables = contents(path, market=True).variables
        if len(variables) == 1 or name in variables:
            return variables.get(name) or variables.popitem()[1]
        raise Unreadable(f"{path.name} must hold one matrix, but holds {len(variables)}.")

    if not in_a_set and path.suffix.lower() in (".mat", ".npz"):
        with suppress(Unreadable), unreadable(""):
            variables = contents(path).variables
            if len(variables) > 1 or not all(v.numeric for v in variables.values()):
                cure = f"{path.name} holds more than a matrix. If it is the model, give its path."
                return refusing(cure, numeric=False, sealed=cure)
    return Variable(lambda: inner().read(), lambda: inner().outline)


def _misnamed(others: list[Path], pattern: _Pattern, variables: Variables) -> dict[str, str]:
    """Files that look like a matrix which the model reads without, and would not miss."""
    optional = re.compile(rf"{re.escape(pattern.before)}([CDEM]\d*)\b", re.I)
    present = {name.upper() for name in variables}
    found = {file.name: m[1].upper() for file in others if (m := optional.match(file.name))}
    return {name: matrix for name, matrix in found.items() if matrix not in present}


def _pattern(stems: dict[Path, str], given: Path | None, anchors: Sequence[str]) -> _Pattern | None:
    patterns = {
        _Pattern(stem[: found.start()], stem[found.end() :])
        for stem in stems.values()
        for found in _naming(anchors).finditer(stem)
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
    if best and given and (rivals := [p for p in sets if p.crosses(best, stems[given])]):
        # As in case_a_A, where the matrix is the part that is spelled exactly.
        exact = [p for p in (best, *rivals) if set(anchors) & set(sets[p].values())]
        if len(exact) != 1:
            raise Unreadable(
                "two parts of its name could each name the matrix. Put the files of one model "
                "in a folder of their own."
            )
        return exact[0]
    return best
