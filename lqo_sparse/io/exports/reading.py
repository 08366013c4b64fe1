"""The public `read_matrices`, which finds an export's files, reads them and assembles them."""

import os

from ...errors import FileError
from ..errors import Unreadable, unreadable
from .assembly import assemble
from .file_sets import matrix_path
from .matrices import Matrices
from .matrix_reader import ExportReader
from .roles import find_roles

_Path = str | os.PathLike[str]


def read_matrices(
    stiffness: _Path,
    mass: _Path | None = None,
    damping: _Path | None = None,
    *,
    labels: _Path | None = None,
) -> Matrices:
    """Read the stiffness, mass and damping that a finite-element code exported.

    The formats are those of Ansys (as text), Abaqus, CalculiX, Nastran (DMIG) and PETSc, and
    Matrix Market, Harwell-Boeing, triplets and dense CSV. They are recognised by their content,
    and text may be gzipped.

    Parameters
    ----------
    stiffness : str or path-like
        The file of the stiffness. If no mass is given, it may be any file of the export or their
        folder, and the others are found by their names, as `job.mas` is from `job.sti`. One of
        a file's several matrices is given as in `"wing.pch:KAAX"`.
    mass : str or path-like, optional
        The file of the mass. If it is given, no damping is looked for.
    damping : str or path-like, optional
        The file of the damping.
    labels : str or path-like, optional
        A file with each row's node and direction, in lines such as `1 1171 UY`, `1171.2` or
        `1171:UY`. By default it is the `.mapping` or `.dof` file that is named like the
        stiffness or the mass.

    Returns
    -------
    Matrices
        An object with the attributes `stiffness`, `mass`, `damping`, `loads` and `labels`. Its
        methods `at` and `mean_square` give forces and outputs by node and direction.

    Raises
    ------
    FileError
        If a file is missing, truncated, over a size limit or in another format, or if the
        matrices and labels do not belong together. For Ansys's `.full` and Nastran's OP4, the
        message gives the lines that read them with another package.

    Warns
    -----
    UserWarning
        If a file with no header may have lost lines or repeats some, if a PETSc matrix may or
        may not be one triangle, or if the matrices are those of a slice of a ring. Also if they
        lack a part of the model: a structural damping, or according to the input deck a dashpot,
        a preload, a contact or a constraint.

    See Also
    --------
    second_order, load

    Notes
    -----
    Keep the code's input deck beside its export, under the same name. The matrices show no trace
    of local axes, constraints and preloads, so these are known only from the deck.

    Examples
    --------
    Two masses on springs, as CalculiX writes them, with a force on the second:

    >>> import pathlib, tempfile
    >>> import lqo_sparse as lqo
    >>> files = {
    ...     "job.sti": ["1 1 2000", "1 2 -1000", "2 2 1000"],
    ...     "job.mas": ["1 1 1.5", "2 2 0.5"],
    ...     "job.dof": ["11.2", "12.2"],
    ... }
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name, lines in files.items():
    ...         with open(pathlib.Path(folder, name), "w") as file:
    ...             for line in lines:
    ...                 print(line, file=file)
    ...     fe = lqo.read_matrices(folder)
    >>> list(fe.labels)
    ['11:UY', '12:UY']
    >>> force, output = fe.at("12:UY"), fe.mean_square("11-12")
    >>> system = lqo.second_order(
    ...     fe.mass, None, fe.stiffness, force, quadratic=output, damping_ratio=0.02
    ... )
    >>> system.n
    4
    """
    paths = {"stiffness": stiffness, "mass": mass, "damping": damping, "labels": labels}
    given = {role: matrix_path(role, path) for role, path in paths.items() if path is not None}
    first = given.get("stiffness") or matrix_path("stiffness", stiffness)
    labels_path = given.pop("labels").path if "labels" in given else None
    try:
        with unreadable(""):
            reader = ExportReader(first.path)
            return assemble(reader, find_roles(reader, given), labels_path)
    except Unreadable as error:
        raise FileError(f"Cannot read {stiffness}: {error}") from error.__cause__
