"""Joining the matrices, the labels and the input deck of an export into one `Matrices`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ...model.arrays import Matrix, dense, real_if_exact
from ..errors import Unreadable
from ..folders import named_like
from ..formats import detect
from ..formats.base import Deck, Export, FileMatrix, Head
from ..formats.calculix.inner_nodes import LOG_SUFFIX, Log, read_log, relabelled
from ..formats.calculix.matrices import CALCULIX, CYCLIC, is_cyclic
from ..formats.row_labels import read_row_labels
from ..labels import Labels
from ..limits import require_room
from .alignment import aligned, placed, warn_if_truncated
from .file_sets import MatrixPath, labels_file
from .matrices import Matrices
from .matrix_reader import ExportReader
from .roles import Roles, only_candidate

_Sources = dict[str, MatrixPath]
_Others = dict[str, FileMatrix]  # the mass, and any damping and loads


def assemble(reader: ExportReader, roles: Roles, labels_path: Path | None) -> Matrices:
    """Read the matrices, and put them all on the unknowns of the stiffness."""
    sources, K, others = _read(reader, roles)
    path = sources["stiffness"].path
    if K.keys is None and labels_path:
        K = _labelled(reader, K, labels_path)
    elif K.keys is None:
        labels_path = labels_file(path) or labels_file(sources["mass"].path)
        if labels_path:
            K = _labelled(reader, K, labels_path)
            for role in others:  # Ansys may order each matrix by a mapping of its own.
                if (own := labels_file(sources[role].path)) and own != labels_path:
                    others[role] = _labelled(reader, others[role], own)
    elif labels_path:
        raise Unreadable(f"it names its own rows, so it takes no labels from {labels_path.name}.")
    elif not K.may_be_truncated:
        K = _with_unknowns_of(K, [others[role] for role in others if sources[role].path == path])

    matrices = _aligned(sources, K, others)
    mass, damping, loads = matrices["mass"], matrices.get("damping"), matrices.get("loads")
    keys, tied = K.keys, None
    if K.format == CALCULIX and keys is not None and labels_path:
        keys, tied = relabelled(keys, K.matrix, mass, _calculix_log(reader, labels_path))
    deck = K.read_deck(Export(path, K, labels_path, damping is not None)) if K.read_deck else Deck()
    return Matrices(
        _canonical(K.matrix),
        _canonical(mass),
        None if damping is None else _canonical(damping),
        real_if_exact(dense(loads)) if loads is not None and loads.shape[1] else None,
        None if keys is None else Labels(keys, deck.axes.nodes.tolist() if deck.axes else ()),
        reader.files,
        K.format,
        tied,
        *deck,
    )


def _read(reader: ExportReader, roles: Roles) -> tuple[_Sources, FileMatrix, _Others]:
    """Return where each matrix came from, the stiffness, and the other matrices."""
    sources = dict(roles.sources)
    K = reader.square(sources["stiffness"], "stiffness", None)

    def is_square(source: MatrixPath) -> bool:
        found = reader.matrix(source, "", K)
        rows, columns = found.matrix.shape
        return rows == columns and (rows == K.matrix.shape[0] or found.may_be_truncated)

    if squares := list(filter(is_square, roles.possible_damping)):
        sources["damping"] = only_candidate(squares, "damping")
    others = {
        role: reader.matrix(source, "B", K) if role == "loads" else reader.square(source, role, K)
        for role, source in sources.items()
        if role != "stiffness"
    }
    reader.release()
    return sources, K, others


def _labelled(reader: ExportReader, found: FileMatrix, path: Path) -> FileMatrix:
    """Return the matrix with the row labels that this file gives."""
    with reader.reading(path):
        detect(Head(path))  # This raises for a missing or empty file, a web page and the like.
        keys, n = read_row_labels(path), found.matrix.shape[0]
        if found.format == CALCULIX and is_cyclic(found.matrix, len(keys)):
            raise Unreadable(CYCLIC)
        if len(keys) != n:
            raise Unreadable(
                f"it names {len(keys):,} unknowns, but the matrix has {n:,}. One of them is "
                "truncated, or they do not belong together. Export both again."
            )
    return replace(found, keys=keys)


def _with_unknowns_of(K: FileMatrix, others: list[FileMatrix]) -> FileMatrix:
    """Add empty rows for the unknowns that only the other matrices have, as a free mass does."""
    assert K.keys is not None
    keys = np.unique(np.concatenate([X.keys for X in (K, *others) if X.keys is not None]))
    if len(keys) == len(K.keys):
        return K
    return replace(K, matrix=placed(K.matrix, np.searchsorted(keys, K.keys), len(keys)), keys=keys)


def _aligned(sources: _Sources, K: FileMatrix, others: _Others) -> dict[str, Matrix]:
    """Return the other matrices in the row order of the stiffness.

    If there is no file of loads, they are those in the file of the stiffness or of the mass.
    """
    matrices, stiffness_name = {}, str(sources["stiffness"])
    for role, found in others.items():
        matrices[role] = aligned(str(sources[role]), found, K, stiffness_name, role != "loads")
        if role != "loads":
            warn_if_truncated(str(sources[role]), found, K, role == "mass")
    if K.loads is not None:
        matrices.setdefault("loads", K.loads)
    if "loads" not in matrices and others["mass"].loads is not None:
        loads = replace(others["mass"], matrix=others["mass"].loads)
        matrices["loads"] = aligned(str(sources["mass"]), loads, K, stiffness_name, False)
    if "loads" in matrices:
        require_room(matrices["loads"].shape)
    return matrices


def _calculix_log(reader: ExportReader, labels_path: Path) -> Log | None:
    for path in named_like(labels_path, (LOG_SUFFIX,)):
        if path.stat().st_size:  # It is empty for a mesh of solids.
            with reader.reading(path):
                return read_log(path)
    return None


def _canonical(X: Matrix) -> Matrix:
    """Return a CSR array with no duplicates or stored zeros, which is real if it can be."""
    X = sp.csr_array(real_if_exact(X))
    X.sum_duplicates()
    X.eliminate_zeros()
    return X
