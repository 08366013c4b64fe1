"""The one detector finds each sample's format, and every row of the table has a sample."""

import gzip
import io
import pickle

import h5py
import numpy as np
import pytest
import scipy.io

import lqo_sparse as lqo
from lqo_sparse.io import formats
from lqo_sparse.io.errors import Unreadable
from lqo_sparse.io.formats import FORMATS, detect
from lqo_sparse.io.formats.base import FileMatrix, Format, Head

from .. import writers as w
from ..writers import K, M, holds, put, read


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def hdf5(file):
    with h5py.File(file, "w") as opened:
        opened["A"] = K
        opened["A"].attrs["MATLAB_class"] = "double"


MATLAB_5 = written(lambda file: scipy.io.savemat(file, {"A": K}))
SAMPLES = {
    "Git LFS pointer": "version https://git-lfs.github.com/spec/v1\n",
    "web page": "<!DOCTYPE html>\n",
    "pickle": pickle.dumps([1.0]),
    "Octave": "# Created by Octave 8\n",
    "gzipped binary": gzip.compress(MATLAB_5),
    "MATLAB 7.3": written(hdf5),
    "MATLAB 5": MATLAB_5,
    "NumPy .npz": written(lambda file: np.savez(file, A=K)),
    "NumPy .npy": written(lambda file: np.save(file, K)),
    "PETSc binary": w.petsc(K),
    "Ansys .full": np.array([100, 0, 4, 0], "<i4").tobytes(),
    "Nastran OP4": "       8       8       6       2KAA     1P,3E23.16\n",
    "Harwell-Boeing": w.harwell_boeing(np.tril(K)),
    "Matrix Market": w.market(K),
    "Abaqus substructure": "*USER ELEMENT, NODES=1, LINEAR\n",
    "Abaqus loads": "*CLOAD, REAL\n10, 1, 2.5\n",
    "Nastran DMIG": w.dmig("KAAX", np.triu(K)),
    "Nastran without DMIG": "BEGIN BULK\nGRID,1,,0.,0.,0.\n",
    "Abaqus MATRIX INPUT": w.matrix_input(np.tril(K)),
    "delimited text": w.csv(K),
    "truncated MATLAB": MATLAB_5[:60],
    "MATLAB 4": written(lambda file: scipy.io.savemat(file, {"A": K}, format="4")),
}
#: These have no signature. They come last in the table, and take what no other format has.
FALLBACKS = {"Abaqus MATRIX INPUT", "delimited text", "truncated MATLAB", "MATLAB 4"}
PUBLIC = {
    "exports/*.mtx": {"Abaqus MATRIX INPUT", "delimited text"},
    "exports/*.matrix": {"Harwell-Boeing"},
    "exports/*.txt": {"Matrix Market"},
    "exports/*.pch": {"Nastran DMIG"},
    "exports/*.petsc": {"PETSc binary"},
    "exports/*.full": {"Ansys .full"},
    "exports/*.op4": {"Nastran OP4"},
    "formats/v4*": {"MATLAB 4"},
    "formats/v73*": {"MATLAB 7.3"},
    "formats/octave*": {"MATLAB 5"},
}


def matching(path):
    head = Head(path)
    return [row.name for row in FORMATS if row.matches(head)]


def test_every_format_has_a_sample_and_a_use():
    assert [row.name for row in FORMATS] == list(SAMPLES)
    assert all(bool(row.refusal) != bool(row.contents or row.is_export) for row in FORMATS)


@pytest.mark.parametrize("row", FORMATS, ids=lambda row: row.name)
def test_a_sample_is_of_exactly_one_format(tmp_path, row):
    path = put(tmp_path, {"sample": SAMPLES[row.name]})
    first, *others = matching(path)
    assert first == row.name and set(others) <= FALLBACKS
    if row.refusal:
        with pytest.raises(Unreadable):
            detect(Head(path))
    else:
        assert detect(Head(path)) is row


@pytest.mark.parametrize("pattern", PUBLIC)
def test_a_public_sample_is_of_exactly_one_format(models, pattern):
    found = [matching(path) for path in models.glob(pattern)]
    assert {first for first, *_ in found} == PUBLIC[pattern]
    assert {name for _, *others in found for name in others} <= FALLBACKS


@pytest.mark.parametrize("name", ["Harwell-Boeing", "Matrix Market", "Nastran DMIG"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_is_recognised_encoded_and_gzipped(tmp_path, name, encoding):
    path = put(tmp_path, {"sample": gzip.compress(SAMPLES[name].encode(encoding))})
    assert detect(Head(path)).name == name


@pytest.mark.parametrize("title", ["MATLAB export", "PK model", "x" * 126 + "MI"])
def test_a_title_is_not_taken_for_a_signature(tmp_path, title):
    path = put(tmp_path, {"K.csv": f"{title}\n{w.csv(K)}", "M.csv": w.csv(M)})
    assert holds(read(path))
    system = lqo.load(path, B=np.ones(8), C=np.ones(8), damping_ratio=0.02)
    assert system.n == 16


def test_one_row_adds_a_format(tmp_path, monkeypatch):
    def matrix(request):
        return FileMatrix(np.diag(np.loadtxt(request.path, skiprows=1)), "diagonal")

    row = Format("diagonal", lambda head: head.top.startswith("DIAGONAL"), matrix=matrix)
    monkeypatch.setattr(formats, "FORMATS", (row, *FORMATS))
    fe = read(put(tmp_path, {"K.diag": "DIAGONAL\n4\n9\n", "M.diag": "DIAGONAL\n1\n2\n"}))
    assert holds(fe, np.diag([4, 9]), np.diag([1, 2])) and "diagonal" in repr(fe)
