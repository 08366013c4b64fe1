"""First-order models from files with one matrix each."""

import io
import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.io.exports.file_sets import is_export
from lqo_sparse.io.models.loading import read

from ...support import same_system
from .. import writers as w
from ..files import quietly
from ..writers import K, M, put

A = -K - np.triu(K, 1)
PORTS = {
    "few entries": (np.eye(8, 1), np.eye(2, 8, 3)),
    "a full column": (np.arange(1.0, 9)[:, None], np.ones((1, 8))),
    "three inputs": (np.eye(8, 3), np.eye(3, 8) + np.eye(3, 8, 4)),
}


def by_scipy(X):
    scipy.io.hb_write(text := io.StringIO(), sp.csc_matrix(X))
    return text.getvalue()


WRITERS = {
    ".txt": w.triplets,
    ".0": lambda X: w.triplets(X, base=0),
    ".rua": by_scipy,
    ".dat": w.petsc,
    ".csv": w.csv,
}


@pytest.mark.parametrize("ports", PORTS)
@pytest.mark.parametrize("suffix", WRITERS)
def test_formats(tmp_path, suffix, ports):
    B, C = PORTS[ports]
    model = {"A": A, "B": B, "C": C, "E": M}
    path = put(tmp_path, {name + suffix: WRITERS[suffix](X) for name, X in model.items()})
    put(tmp_path, {f"{name}{suffix}.info": "-matload_block_size 1\n" for name in model})
    for given in tmp_path, path, path.with_stem("C"):
        assert same_system(quietly(given), lqo.LQOSystem(**model)) and not is_export(given)


def test_formats_mixed_and_other_names(tmp_path):
    B, C = PORTS["few entries"]
    files = {
        "A.mtx": w.market(-K),
        "B.csv": w.csv(B),
        "out.txt": w.triplets(C),
        "E.rsa": by_scipy(M),
    }
    assert same_system(quietly(put(tmp_path, files), C="out"), lqo.LQOSystem(-K, B, C, E=M))


def test_a_copy_as_csv_does_not_disturb_a_folder(tmp_path):
    lqo.save(tmp_path / "m", system := lqo.LQOSystem(A, *PORTS["few entries"]))
    put(tmp_path / "m", {"B.csv": "1\n", "results.csv": "1,2\n"})
    assert same_system(quietly(tmp_path / "m"), system)


def test_one_petsc_file(tmp_path):
    path = put(tmp_path, {"all.dat": w.petsc(A) + w.petsc(M[0]) + w.petsc(M[1])})
    assert same_system(quietly(path, A="Mat1", B="Vec1", C="Vec2"), lqo.LQOSystem(A, M[0], M[1]))


def test_a_cascade_is_never_mirrored(tmp_path):
    B, C = PORTS["few entries"]
    text = w.calculix(-K)
    path = put(tmp_path, {"A.txt": text, "B.txt": w.triplets(B), "C.txt": w.triplets(C)})
    with pytest.raises(lqo.FileError, match="triangle is in doubt") as caught:
        lqo.load(path)
    banner, sizes = re.findall("'(.*?)'", str(caught.value))[:2]
    path.write_text(f"{banner}\n{sizes}\n{text}")
    assert same_system(quietly(path), lqo.LQOSystem(-K, B, C))


@pytest.mark.parametrize(
    ("ports", "message"),
    [
        ({"B.txt": w.triplets(np.ones((8, 1)))}, "dense 8×3 matrix or 8 triplets"),
        ({"C.txt": w.triplets(np.eye(8, 1, -4))}, "may be transposed"),
    ],
)
def test_a_line_with_the_size_settles_the_shape(tmp_path, ports, message):
    files = {"A.txt": w.market(-K), "B.txt": w.csv(M[:, :1]), "C.txt": w.csv(M[:1])}
    with pytest.raises(lqo.FileError, match=message) as caught:
        lqo.load(put(tmp_path, files | ports))
    line = re.findall("'(.*?)'", str(caught.value))[0]
    assert (
        quietly(put(tmp_path, files | {name: f"{t}{line}\n" for name, t in ports.items()})).m == 1
    )


def test_ports_are_padded_only_where_e_is_zero(tmp_path):
    E = np.diag(np.arange(8) < 6) * 1.0
    scipy.io.savemat(path := tmp_path / "m.mat", {"A": A, "E": E, "B": M[:6, :2], "C": M[:6, :1]})
    system, roles, *_ = read(path)
    assert same_system(system, lqo.LQOSystem(A, E @ M[:, :2], M[:1] @ E, E=E))
    assert "last 2 rows" in roles["B"] and re.search("transposed.*last 2 columns", roles["C"])
    for rows in 5, 7:
        scipy.io.savemat(path, {"A": A, "E": E, "B": M[:rows, :2], "C": M[:1]})
        with pytest.raises(lqo.FileError, match=f"B has {rows} rows"):
            lqo.load(path)


def test_the_public_flow_is_padded(models):
    system = lqo.load(models / "navier_stokes", A="fullA", E="MM")
    B = scipy.io.mmread(models / "navier_stokes/NSE_RE_100_lvl1_B.mtx")
    assert np.array_equal(system.B, np.pad(B, [(0, 453), (0, 0)])) and system.C.shape == (7, 3595)


def test_a_structure_in_triplets(tmp_path):
    (B, C), damper = PORTS["few entries"], np.diag(np.eye(8)[2])
    model = {"K": K, "M": M, "D": damper, "B": B, "Cv": C}
    put(tmp_path, {f"{name}.txt": w.triplets(X) for name, X in model.items()})
    assert same_system(quietly(tmp_path), lqo.second_order(M, damper, K, B, C_velocity=C))
