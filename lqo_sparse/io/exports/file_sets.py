"""Finding the files of one export, whose names differ only in the word for the matrix."""

import os
import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...errors import LQOError
from ...model.arrays import file_path
from ..errors import NeedsConversion, Unreadable, unreadable
from ..folders import files_in, named_like, plain_name, plain_stem
from ..formats import export_format
from ..formats.ansys import is_from_ansys
from ..formats.row_labels import LABEL_SUFFIXES
from ..text.encoding import opened

_WORDS = {
    "stiffness": ("stiffness", "stiff", "stif", "sti", "k", "kk"),
    "mass": ("mass", "mas", "m", "mm"),
    "damping": ("damping", "damp", "dmpv", "dam"),
    "maybe damping": ("c", "d", "e", "cc", "dd"),  # These may also be outputs or a feedthrough.
    "loss": ("dmps",),
    "loads": ("load", "loads", "rhs"),
    "model": ("a", "b"),  # With these, the set is a model for `load`.
}
# Only a finite-element code gives a file such a name.
_NATIVE = re.compile(r"\.(sti|mas|dof|mapping)$|(stif|mass|dmpv|load)\d+\.mtx$")
FileSet = dict[str, list[Path]]


class MatrixPath(NamedTuple):
    """A file, or one of the matrices in it."""

    path: Path
    name: str = ""

    def __str__(self) -> str:
        return self.path.name + f":{self.name}" * bool(self.name)


def matrix_path(argument: str, value: object) -> MatrixPath:
    """Parse a path that may end in a matrix's name, as wing.pch:KAAX does."""
    path = file_path(argument, value)
    file, colon, name = path.name.rpartition(":")
    if colon and file and not os.path.exists(path) and os.path.isfile(path.with_name(file)):
        return MatrixPath(path.with_name(file), name)
    return MatrixPath(path)


def is_export(path: str | os.PathLike[str]) -> bool:
    """Return whether the path is for `read_matrices` and not `load`, without reading a matrix."""
    try:
        with unreadable(""):
            file, name = matrix_path("path", path)
            if file.is_dir():
                files = files_in(file)
                sets = _sets(files, files)
                return all(map(_has_no_inputs, sets)) if sets else bool(_collections(files))
            if name or plain_name(file).endswith(LABEL_SUFFIXES):
                return file.is_file()
            if (file_format := export_format(file)) is None or file_format.collection:
                return file_format is not None
            if sets := _sets([file], files_in(file.parent), whole=False):
                if any("model" in found and "stiffness" in found for found in sets):
                    return False
                if any(_has_stiffness_and_mass(found) for found in sets):
                    return True
            with opened(file) as text:
                native = is_from_ansys(text.readline(100)) or _NATIVE.search(plain_name(file))
            return bool(native) and not any("model" in found for found in sets)
    except (Unreadable, LQOError) as error:
        return isinstance(error, NeedsConversion)


def files_by_role(given: Path) -> FileSet:
    """Return an export's files from any one of them or their folder, or none for a lone file."""
    if given.is_dir():
        files = files_in(given)
        sets = _sets(files, files) or [{"stiffness": [file]} for file in _collections(files)]
        if not sets:
            raise Unreadable(
                "the folder has no stiffness and mass that are named alike, as job.sti and job.mas "
                "or K.csv and M.csv are. Give the paths of both."
            )
    else:
        files = files_in(given.parent)
        labelled = [
            file for file in files if file != given and plain_stem(file) == plain_stem(given)
        ]
        sets = _sets(labelled if plain_name(given).endswith(LABEL_SUFFIXES) else [given], files)
    if len(sets) > 1:
        examples = ", ".join(found["stiffness"][0].name for found in sets[:4])
        advice = "a file of one" if given.is_dir() else "the paths of the stiffness and the mass"
        raise Unreadable(f"it could stand for several models ({examples}). Give {advice}.")
    return sets[0] if sets else {}


def labels_file(matrix: Path) -> Path | None:
    """Return the file of labels that is named like a matrix's file, if there is one."""
    return next(iter(named_like(matrix, LABEL_SUFFIXES)), None)


def _sets(members: list[Path], files: list[Path], whole: bool = True) -> list[FileSet]:
    """Return the sets that one of the members is in. A `whole` one has a stiffness and a mass."""
    named, stems = defaultdict(list), {plain_stem(file): file for file in files}
    for file in files:
        named[plain_name(file)].append(file)
    words = [word for role, words in _WORDS.items() if role != "model" for word in words]
    patterns = {
        (name[: found.start()], name[found.start() + len(word) :])
        for name in {
            plain_name(file) for file in members if not plain_name(file).endswith(LABEL_SUFFIXES)
        }
        for word in words
        for found in re.finditer(f"(?={word})", name)
    }
    sets: list[FileSet] = []
    given = set(members)
    for before, after in sorted(patterns):
        found = {
            role: paths
            for role, words in _WORDS.items()
            if (paths := [file for word in words for file in named.get(before + word + after, ())])
        }
        # Of K.csv and K.csv.gz, the one that was given counts.
        found = {role: sorted(given & {*paths}) or paths for role, paths in found.items()}
        if "." in after and (inputs := stems.get(f"{before}b{after.rpartition('.')[0]}")):
            found["model"] = [inputs]  # B may be in another format.
        if (_has_stiffness_and_mass(found) or not whole) and found not in sets:
            sets.append(found)
    return sets


def _has_stiffness_and_mass(found: FileSet) -> bool:
    return "stiffness" in found and "mass" in found


def _has_no_inputs(found: FileSet) -> bool:
    """Return whether the set has no A or B, and is in a format that `read_matrices` reads."""
    return "model" not in found and export_format(found["stiffness"][0]) is not None


def _collections(files: list[Path]) -> list[Path]:
    """Return the files that each hold all the matrices of a structure."""
    found = []
    for file in files:
        with suppress(Unreadable), unreadable(""):
            if (file_format := export_format(file)) and file_format.collection:
                found.append(file)
    return found
