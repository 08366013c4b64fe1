"""The public `save`, which writes a system as named variables."""

import os
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ...errors import FileError
from ...model.arrays import Matrix, file_path
from ...model.quadratic import Factored
from ...model.structure import Structure
from ...model.system import MAX_ZEROS, LQOSystem, is_viscous, require_system
from ..formats import WRITERS
from ..formats.base import Writer
from ..writing import replacing, require_writable, staged, synced
from .manifest import FORMAT_NAME, LISTED_IN, PLAIN, STRUCTURE, is_saved_name, variable_list


def save(path: str | os.PathLike[str], system: LQOSystem) -> None:
    """Write a system to a file, from which `load` gives the same system back.

    Parameters
    ----------
    path : str or path-like
        Its suffix selects the format: `.mat` for MATLAB version 5, `.npz` for NumPy, and `.mtx`
        or none for a folder with one Matrix Market file per variable.
    system : LQOSystem
        The model, full or reduced.

    Raises
    ------
    FileError
        If the suffix is another, the path cannot be written, or a matrix is over the 2 GB that
        `.mat` allows. An existing folder is replaced only if it holds nothing but a saved model.
    InputError
        If `system` is not an `LQOSystem`.

    See Also
    --------
    load

    Notes
    -----
    The variables are `A`, `B`, `C` and `D`, and where present `E`, `offset` and the quadratic
    terms. Those are `M` for one output and `M1`, `M2`, … for several, and a `Factored` term is
    `M1_L` with `M1_weights`. In an `.npz` file, a sparse `A` is `A_data`, `A_indices`,
    `A_indptr`, `A_shape` and `A_format`.

    A structure with a damping ratio, a loss factor or a complex stiffness has no `A`. In place
    of `A` and `E` it gets `K`, `loss` (the imaginary part of the stiffness), `mass`, `damping`,
    `rayleigh`, `damping_ratio` and `loss_factor`. The variable `lqo_format` holds the version of
    the format, which is 2 for such a structure and otherwise 1.

    The file's comments list the variables, so that `load` notices a lost one. The write is
    atomic: if it fails, an existing file is left as it was.

    Examples
    --------
    >>> import os, tempfile
    >>> import lqo_sparse as lqo
    >>> system = lqo.LQOSystem([[-1.0]], [1.0], [2.0])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = os.path.join(folder, "rom.mat")
    ...     lqo.save(path, system)
    ...     print(lqo.load(path).C)
    [[2.]]
    """
    variables, path = _variables(require_system("system", system)), require_model_path(path)
    writer = _writer(path)
    for name, matrix in variables.items():
        if (12 * matrix.nnz if sp.issparse(matrix) else matrix.nbytes) >= writer.max_bytes:
            raise FileError(
                f"Cannot write {path}: {name} is over the format's {writer.max_bytes / 2**30:g} "
                "GB. Use .npz."
            )
    comments = variable_list(list(variables)[::-1], writer.comment_width)
    if not writer.folder:
        with replacing(path) as file:
            writer.write(file, variables, comments)
        return
    with staged(path) as folder:
        folder.mkdir()
        for name, matrix in variables.items():
            with synced(folder / f"{name}{writer.suffix}") as file:
                writer.write(file, {name: matrix}, comments if name in LISTED_IN else [])


def require_model_path(path: str | os.PathLike[str]) -> Path:
    """Return the path, or raise if a model cannot be saved there."""
    path = file_path("path", path)
    writer = _writer(path)
    if writer.folder and path.exists():
        files = list(path.iterdir()) if path.is_dir() else [path]
        only_saved = all(f.suffix == writer.suffix and is_saved_name(f.stem) for f in files)
        if files and not (only_saved and any(file.stem == FORMAT_NAME for file in files)):
            raise FileError(
                f"Cannot write the folder {path}: it exists, and holds more than a model that was "
                "saved here. Give a new name."
            )
    return require_writable(path, folder=writer.folder)


def _writer(path: Path) -> Writer:
    """Return the writer that the path's suffix selects."""
    if writer := WRITERS.get(path.suffix.lower() or ".mtx"):
        return writer
    suffixes = ", ".join(suffix for suffix, writer in WRITERS.items() if not writer.folder)
    raise FileError(
        f"Cannot write {path}: the suffix picks the format, and must be {suffixes}, or .mtx for a "
        "folder of Matrix Market files."
    )


def _variables(system: LQOSystem) -> dict[str, Matrix]:
    """Return the matrices by name, in the order in which they are written."""
    structure = None if is_viscous(system) else system._structure
    variables = _of_structure(structure) if structure else {"A": system.A}
    C = system._C if system.p * system.n > MAX_ZEROS else system.C
    variables |= {"B": system.B, "C": C, "D": system.D}
    if not structure and system.E is not None:
        variables["E"] = system.E
    if system.offset.any():
        variables["offset"] = system.offset[:, None]
    for k, M in enumerate(system.M, 1):
        if isinstance(M, Factored):
            variables |= {f"M{k}_L": M.L, f"M{k}_weights": M.weights[:, None]}
        elif M is not None:
            variables["M" if system.p == 1 else f"M{k}"] = M
    # First, so that a file cut short between two variables is known by its missing A.
    version = np.array([[STRUCTURE if structure else PLAIN]], float)
    return {FORMAT_NAME: version} | dict(reversed(variables.items()))


def _of_structure(structure: Structure) -> dict[str, Matrix]:
    """Return a structure's matrices. Zeros are written too, so that a lost one is noticed."""
    zero = sp.csr_array(structure.mass.shape)
    return {
        "K": structure.stiffness,
        "loss": zero if structure.loss is None else structure.loss,
        "mass": structure.mass,
        "damping": zero if structure.rayleigh else structure.damping,
        "rayleigh": np.reshape(structure.rayleigh or (0.0, 0.0), (2, 1)),
        "damping_ratio": np.array([[structure.damping_ratio]]),
        "loss_factor": np.array([[structure.loss_factor]]),
    }
