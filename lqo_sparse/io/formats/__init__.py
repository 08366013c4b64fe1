"""The table of file formats, and the detector that goes through it.

To add a format, write a module here with a function that recognises it from a `Head`, and a reader
for `load`, for `read_matrices` or for both. Then add a row to `FORMATS`. `base.py` has the types,
and `harwell_boeing.py` is an example with both readers.

Some files have no row, because they are found by their names and not by their content: row labels
(`row_labels.py`) and input decks (`inp/`, `nastran/bulk.py`).
"""

from pathlib import Path

from . import ansys, delimited, harwell_boeing, matrix_market, numpy_arrays, petsc, unsupported
from .abaqus import loads, matrix_input, substructure
from .base import Format, Head
from .matlab import header, version_4, version_5, version_7_3
from .nastran import dmig, op4

MATRIX_MARKET = Format(
    "Matrix Market",
    matrix_market.matches,
    contents=matrix_market.contents,
    matrix=matrix_market.read_matrix,
    writer=matrix_market.WRITER,
    suffixes="mtx|mm",
)
#: CalculiX's matrices and Abaqus's FORMAT=COORDINATE are triplets, and so belong to this row.
DELIMITED = Format(
    "delimited text",
    delimited.matches,
    contents=delimited.contents,
    matrix=delimited.read_table,
    suffixes="txt|csv|tsv",
)
MATLAB_4 = Format("MATLAB 4", version_4.matches, contents=version_4.contents, suffixes="mat")

#: The first row that matches is the file's format, so the weaker tests come later.
FORMATS = (
    # Files that must be converted or fetched first.
    Format("Git LFS pointer", unsupported.is_lfs_pointer, refusal=unsupported.lfs_pointer),
    Format("web page", unsupported.is_web_page, refusal=unsupported.web_page),
    Format("pickle", unsupported.is_pickle, refusal=unsupported.pickle),
    Format("Octave", unsupported.is_octave, refusal=unsupported.octave),
    Format("gzipped binary", unsupported.is_gzipped_binary, refusal=unsupported.gzipped_binary),
    # Binary formats with a signature.
    Format("MATLAB 7.3", header.is_hdf5, contents=version_7_3.contents, suffixes="mat"),
    Format(
        "MATLAB 5",
        version_5.matches,
        contents=version_5.contents,
        writer=version_5.WRITER,
        suffixes="mat",
    ),
    Format(
        "NumPy .npz",
        numpy_arrays.is_npz,
        contents=numpy_arrays.npz_contents,
        writer=numpy_arrays.WRITER,
        suffixes="npz",
    ),
    Format("NumPy .npy", numpy_arrays.is_npy, contents=numpy_arrays.npy_contents, suffixes="npy"),
    Format(
        "PETSc binary",
        petsc.matches,
        contents=petsc.contents,
        matrix=petsc.read_matrix,
        choices=petsc.choices,
        suffixes="petsc",
    ),
    Format("Ansys .full", ansys.is_full_file, refusal=ansys.full_file),
    Format("Nastran OP4", op4.matches, refusal=op4.refusal),
    # Text with a header or with keywords.
    Format(
        "Harwell-Boeing",
        harwell_boeing.matches,
        contents=harwell_boeing.contents,
        matrix=harwell_boeing.read_matrix,
        suffixes="[rc][sur]a|hb|rb",
    ),
    MATRIX_MARKET,
    Format("Abaqus substructure", substructure.matches, collection=substructure.read_substructure),
    Format("Abaqus loads", loads.matches, matrix=loads.read_matrix),
    Format("Nastran DMIG", dmig.matches, collection=dmig.read_punch),
    Format("Nastran without DMIG", dmig.is_other_nastran_file, refusal=dmig.other_nastran_file),
    # Text that holds only numbers.
    Format("Abaqus MATRIX INPUT", matrix_input.matches, matrix=matrix_input.read_matrix),
    DELIMITED,
    # Binary files with no whole signature.
    Format("truncated MATLAB", header.has_title, contents=header.incomplete_header),
    MATLAB_4,
)
#: The formats that `save` writes, by the suffix that selects each.
WRITERS = {row.writer.suffix: row.writer for row in FORMATS if row.writer}


def detect(head: Head) -> Format | None:
    """Return a file's format, or None. Raise for one that is recognised but cannot be read."""
    found = next((row for row in FORMATS if row.matches(head)), None)
    if found and found.refusal:
        raise found.refusal(head)
    return found


def export_format(path: Path) -> Format | None:
    """Return a file's format if `read_matrices` reads it, and otherwise None."""
    found = detect(Head(path))
    return found if found and found.is_export else None
