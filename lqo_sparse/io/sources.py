"""From a path to its variables, by what the file holds rather than by its name."""

import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import warn
from . import archives, market, matlab
from .matlab_hdf5 import is_from_matlab, version_7_3
from .variables import Unreadable, Variable, Variables, refusing, require_count

_EXTENSION = re.compile(r"(\.(mtx|mm|npz|npy|txt))?(\.gz)?$", re.I)
_HDF5 = b"\x89HDF\r\n\x1a\n"
_IMPOSTORS = {
    rb"version https://git-lfs": "it is a Git LFS pointer, not the data. Run 'git lfs pull'.",
    rb"(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|head|!--)": (
        "it is a web page, not a model. Download the raw file instead."
    ),
    rb"# created by octave": "it is in Octave's text format. Save it with 'save -v7'.",
    rb"\x80[\x02-\x05]": "it is a pickle, which is never loaded. Save the model with lqo.save.",
}


class Source(NamedTuple):
    variables: Variables
    files: list[Path]  #: all that belong to the model
    matlab: bool = False


def open_source(path: Path, anchors: Iterable[str]) -> Source:
    """`anchors` are the names that the state or stiffness matrix may have."""
    if path.is_dir():
        return _siblings(path, None, anchors)
    head = _head(path)
    if head[126:128] in (b"IM", b"MI") and all(head[:4]) and not market.is_market(head):
        order = "<" if head[126:128] == b"IM" else ">"
        hdf5 = head[512:520] == _HDF5 or head[124:126] == (b"\0\2" if order == "<" else b"\2\0")
        return Source(version_7_3(path) if hdf5 else matlab.version_5(path, order), [path], True)
    if head[:8] == _HDF5 and not is_from_matlab(path):
        raise Unreadable(
            "it is a plain HDF5 file, which does not say whether its matrices are stored by rows "
            "or by columns. Read them with h5py, and pass them to lqo.LQOSystem."
        )
    if _HDF5 in (head[:8], head[512:520]):
        return Source(version_7_3(path), [path], True)
    if head.startswith(b"PK"):
        variables = archives.archive(path)
        return (
            _siblings(path.parent, path, anchors) if "" in variables else Source(variables, [path])
        )
    if head.startswith(b"MATLAB"):
        raise Unreadable("it is truncated or damaged: its MATLAB header is incomplete.")
    if (
        head.startswith((b"\x93NUMPY", b"\x1f\x8b"))
        or market.is_market(head)
        or path.suffix == ".mtx"
    ):
        return _siblings(path.parent, path, anchors)
    if b"\0" in head[:4]:
        return Source(matlab.version_4(path), [path], True)
    raise Unreadable("it is not a MATLAB, Matrix Market or NumPy file.")


def _head(path: Path) -> bytes:
    if not path.is_file():
        raise Unreadable("it is not a regular file." if path.exists() else "there is no such file.")
    with open(path, "rb") as file:
        head = file.read(1024)
    if not head:
        raise Unreadable("the file is empty.")
    for pattern, reason in _IMPOSTORS.items():
        if re.match(pattern, head, re.I):
            raise Unreadable(reason)
    return head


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


def _siblings(folder: Path, given: Path | None, anchors: Iterable[str]) -> Source:
    """The files whose names differ from that of the state matrix only in the matrix's name."""
    entries = [entry for entry in sorted(folder.iterdir()) if not entry.name.startswith(".")]
    stems = {file: _EXTENSION.sub("", file.name, 1) for file in entries if file.is_file()}
    require_count(len(stems), "files")
    if pattern := _pattern(stems, given, list(anchors)):
        chosen = pattern.members(stems)
    else:
        chosen = stems if given is None else {given: stems.get(given, given.name)}
    variables: Variables = {}
    for file, name in chosen.items():
        twins = [other.name for other in chosen if chosen[other] == name]
        clash = refusing(f"it is in both {' and '.join(twins)}. Remove one.")
        variables[name] = Variable(partial(_one_matrix, file)) if len(twins) == 1 else clash
    if pattern:
        others = [entry.name for entry in entries if entry not in chosen]
        variables |= _misnamed(others, pattern, variables)
    return Source(variables, list(chosen))


def _misnamed(others: list[str], pattern: _Pattern, variables: Variables) -> Variables:
    """Warn of files that look like a matrix which the model reads without, and would not miss."""
    optional = re.compile(rf"{re.escape(pattern.before)}([CDEM]\d*)\b", re.I)
    present = {name.lower() for name in variables}
    names = [n for n in others if (found := optional.match(n)) and found[1].lower() not in present]
    reason = "is not a file that is named like the others"
    for name in names:
        warn(f"{name} {reason}, and is left out.", UserWarning)
    return dict.fromkeys(names, refusing(f"it {reason}."))


def _pattern(stems: dict[Path, str], given: Path | None, anchors: list[str]) -> _Pattern | None:
    names = "|".join(map(re.escape, anchors))
    patterns = {
        _Pattern(stem[: found.start()], stem[found.end() :])
        for stem in stems.values()
        for found in re.finditer(rf"(?<![^\W_])({names})(?![^\W_])", stem, re.I)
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


def _one_matrix(path: Path) -> Any:
    head = _head(path)
    if head.startswith(b"\x93NUMPY"):
        with open(path, "rb") as file:
            return archives.read_npy(file)
    if not head.startswith(b"PK"):
        return market.read_market(path)
    variables = archives.archive(path)
    if len(variables) != 1:
        raise Unreadable(f"{path.name} must hold one matrix, but holds {len(variables)}.")
    return variables.popitem()[1].read()
