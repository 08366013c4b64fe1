"""The public exports give the frequencies that are known for them."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

import lqo_sparse as lqo
from lqo_sparse.io.exports.file_sets import is_export

from ..writers import read

#: The rigid-body modes, the lowest other frequencies in Hz, and how closely the file gives them.
FREQUENCIES = {
    "bridge_K.mapping": (0, [0.8338536, 0.9024569, 1.0602471], 1e-6),
    "rotorAnsysMassMatrixSparse.txt": (6, [104.63701055], 1e-8),
    "rotorDiscTestSTIF1.mtx": (6, [10 * 104.63701326], 1e-8),  # published for K × 0.01
    "CAX8R_MASS2.mtx": (0, [12.853666, 15.771504], 1e-7),
    "maewing1.pch": (6, [7.808, 10.041, 14.725], 4e-3),
}


@pytest.mark.parametrize("name", FREQUENCIES)
def test_frequencies(models, name):
    fe, (rigid, known, digits) = read(models / "exports" / name), FREQUENCIES[name]
    free, shift = fe.stiffness.diagonal() < 1e30, known[0] ** 2
    K, M = (X[free][:, free] for X in (fe.stiffness, fe.mass))
    if K.shape[0] > 1000:
        squares = np.sort(eigsh(K.tocsc(), 3, M, sigma=0, v0=np.ones(K.shape[0]))[0])
    else:
        inverses = la.eigvalsh(M.toarray(), (K + 40 * shift * M).toarray())[::-1]
        squares = 1 / inverses[rigid : rigid + len(known)] - 40 * shift
    assert np.sqrt(squares) / (2 * np.pi) == pytest.approx(known, rel=digits)
    assert is_export(models / "exports" / name)
    with pytest.raises(lqo.FileError, match=r"read_matrices.*--force"):
        lqo.load(models / "exports" / name)


def test_the_bridge_has_its_labels_and_its_load(models):
    fe = read(models / "exports/bridge_M.matrix")
    assert fe.labels[:2] == ["1002:UX", "1002:ROTY"] and np.count_nonzero(fe.loads) == 398
    assert fe.labels[fe.at("1171:uy").argmax()] == "1171:UY"
    assert (fe.mass.diagonal() == 0).sum() == 4848 and len(fe._files) == 3


def test_the_speaker_is_what_its_bytes_say(models):
    fe = read(models / "exports/speaker107c.petsc")
    for letter, X in zip("kmc", (fe.stiffness, fe.mass, fe.damping), strict=True):
        data = (models / f"exports/speaker107{letter}.petsc").read_bytes()
        count = int.from_bytes(data[12:16])
        lengths, columns = np.split(np.frombuffer(data, ">i4", 107 + count, 16).astype(int), [107])
        values = np.frombuffer(data[-8 * count :], ">f8").astype(float)
        assert not (
            X - sp.coo_array((values, (np.arange(107).repeat(lengths), columns)), X.shape)
        ).nnz


@pytest.mark.parametrize("reader", [lqo.load, lqo.read_matrices])
def test_binary_formats_name_their_readers(models, reader):
    with pytest.raises(lqo.FileError, match=r"(?s)Ansys \.full.*ansys-mapdl-reader.*load_km"):
        reader(models / "exports/ansys_beam.full")
    with pytest.raises(lqo.FileError, match=r"(?s)Nastran OP4.*pyyeti.*op4.read"):
        reader(models / "exports/inboard.op4")


def test_folders(models):
    assert read(models / "triple_chain").damping.shape == (301, 301)
    with pytest.raises(lqo.FileError, match="several models"):
        read(models / "exports")
    others = "building_mtx", "building.mat", "rail_371_mm/rail_371_c60.E", "navier_stokes", "none"
    assert not any(is_export(models / name) for name in others)
