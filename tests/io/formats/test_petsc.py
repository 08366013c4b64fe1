"""PETSc's symmetric storage, of which a file holds half and does not say so."""

import numpy as np
import pytest
import scipy.sparse as sp

import lqo_sparse as lqo

from .. import writers as w
from ..writers import K, M, holds, put, read


def sbaij(X, block, integer=">i4"):
    """The blocks on and above the diagonal that are not empty, with their zeros."""
    used = np.triu(abs(X).reshape(len(X) // block, block, -1, block).sum(axis=(1, 3))) > 0
    rows, columns = np.nonzero(np.kron(used, np.ones((block, block))))
    head = [1211216, *X.shape, len(rows), *np.bincount(rows, minlength=len(X)), *columns]
    return np.array(head, integer).tobytes() + X[rows, columns].astype(">f8").tobytes()


def in_blocks(block):
    node = np.eye(block) + np.eye(block, k=1) / 4 + np.eye(block, k=-1) / 4
    return np.kron(K, node), np.kron(M, np.eye(block))


@pytest.mark.parametrize("integer", [">i4", ">i8"])
@pytest.mark.parametrize("block", [2, 3, 6])
def test_it_is_completed(tmp_path, block, integer):
    stiffness, mass = in_blocks(block)
    parts = {"K.dat": stiffness, "M.dat": mass, "D.dat": stiffness / 64}
    fe = read(put(tmp_path, {name: sbaij(X, block, integer) for name, X in parts.items()}))
    assert holds(fe, stiffness, mass) and np.array_equal(fe.damping.toarray(), stiffness / 64)


@pytest.mark.parametrize("block", [1, 4])
def test_where_it_could_be_a_triangular_matrix_a_warning_says_so(tmp_path, block):
    with pytest.warns(UserWarning, match="SBAIJ, and its mirror image is added"):
        assert holds(
            lqo.read_matrices(put(tmp_path, {"K.dat": sbaij(K, block), "M.dat": w.petsc(M)}))
        )


def test_so_is_a_damping_of_a_few_dashpots(tmp_path):
    D = np.zeros((8, 8))
    D[np.ix_([1, 6], [1, 6])] = [[3, -3], [-3, 3]]
    files = {"K.dat": w.petsc(K), "M.dat": w.petsc(M), "D.dat": sbaij(D, 1)}
    with pytest.warns(UserWarning, match="D.dat holds only an upper triangle"):
        assert np.array_equal(lqo.read_matrices(put(tmp_path, files)).damping.toarray(), D)
    feedback = np.triu(D, 1)
    fe = read(put(tmp_path, files | {"D.dat": w.petsc(feedback)}))
    assert np.array_equal(fe.damping.toarray(), feedback)


def test_other_matrices_stay_as_they_are(tmp_path):
    stiffness, mass = in_blocks(3)
    coupled = stiffness.copy()
    coupled[12:, :12] = 0  # as a fluid acts on a structure
    for X in stiffness, coupled, sp.block_diag([K] * 3).toarray():
        assert holds(read(put(tmp_path, {"K.dat": w.petsc(X), "M.dat": w.petsc(mass)})), X, mass)


def test_a_first_order_model_is_warned_of(tmp_path):
    files = {"A.dat": sbaij(-in_blocks(3)[0], 3), "B.dat": w.petsc(np.ones(24))}
    with pytest.warns(UserWarning, match="A.dat has only the upper triangle of its 3×3 blocks"):
        lqo.load(put(tmp_path, files), C="B")
