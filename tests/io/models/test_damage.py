"""Damaged files, hostile sizes and failed writes."""

import errno
import gzip
import io
import os
import re
import shutil
import sys
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lqo_sparse as lqo

from ...support import python, same_system
from ..files import write
from .test_loading import LINEAR, A, B, C, M, cells

# In a process of its own, under a cap on memory, so that a crash or a hang fails one test.
CAPPED = """
import resource, sys, numpy as np, psutil, h5py, lqo_sparse as lqo
from pathlib import Path
cap = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
def outcome(path):
    try:
        return lqo.load(path)
    except lqo.LQOError as error:
        assert "MemoryError" not in str(error), error
        return error
"""
FUZZ = """
path, rng = Path(sys.argv[1]), np.random.default_rng(0)
clean, refused = path.read_bytes(), 0
for trial in range(250):
    data = bytearray(clean[: rng.integers(len(clean))] if trial % 5 == 0 else clean)
    for place in rng.integers(len(clean), size=trial % 5):
        data[place] = rng.choice([0, 255, 57, rng.integers(256)])
    path.write_bytes(data)
    refused += isinstance(outcome(path), lqo.LQOError)
print(refused)
"""
linux = pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")


def hdf5(path):
    file = h5py.File(path, "w", userblock_size=512)
    file["B"], file["C"] = B.T, C.T
    return file


@pytest.mark.slow
@linux
@pytest.mark.parametrize("kind", ["v4", "v5", "v7", "v7.3", "npz", "mtx"])
def test_damaged_copies_raise_only_our_error(tmp_path, kind):
    path, variables = tmp_path / "m.mat", {"A": A, "B": B, "C": C}
    if kind in ("npz", "mtx"):
        lqo.save(path := tmp_path / f"m.{kind}", LINEAR)
        path = path / "A.mtx" if kind == "mtx" else path
    elif kind == "v7.3":
        with hdf5(path) as file:
            file["A/data"], file["A/ir"], file["A/jc"] = A.data, A.indices, A.indptr
            file["A"].attrs["MATLAB_sparse"] = 3
    elif kind == "v4":
        scipy.io.savemat(path, variables, format="4")
    else:
        scipy.io.savemat(path, {"s": variables | {"M": cells(M, A)}}, do_compression=kind == "v7")
    assert int(python(CAPPED + FUZZ, path)) > 40


@linux
def test_hostile_sizes_are_refused_before_allocation(tmp_path):
    def folder(name, text):
        lqo.save(tmp_path / name, LINEAR)
        (tmp_path / name / "A.mtx").write_bytes(text)

    banner = b"%%MatrixMarket matrix coordinate real general\n"
    folder("entries", banner + b"3 3 1000000000000\n1 1 1\n")
    folder("rows", banner + b"900000000 900000000 1\n1 1 1\n")
    folder("index", banner + b"3 3 1\n4 1 1\n")
    folder("text bomb", gzip.compress(banner + b"3 3 1\n") + 300 * gzip.compress(b" " * 10**7))
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (40000, 40000)}
    )
    with zipfile.ZipFile(tmp_path / "bomb.npz", "w") as archive:
        archive.writestr("A.npy", header.getvalue())
    nested = {"A": A}
    for _ in range(60):
        nested = {"inner": nested}
    scipy.io.savemat(tmp_path / "nested.mat", nested)
    with hdf5(tmp_path / "other.h5") as file:
        file["A"] = A.toarray()
    with hdf5(tmp_path / "link.mat") as file:
        file["A"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "A")
    with hdf5(tmp_path / "vast.mat") as file:
        file.create_dataset("A", (10**6, 10**6), float, chunks=(10, 10))
    expected = {
        "entries": "limit",
        "rows": "limit",
        "index": "row index 4",
        "text bomb": "far more text",
        "bomb.npz": "memory",
        "nested.mat": "nested",
        "link.mat": "link",
        "vast.mat": "limit",
    }
    said = python(CAPPED + "for p in sys.argv[1:]: print(outcome(p))", *expected, cwd=tmp_path)
    for line, word in zip(said.splitlines(), expected.values(), strict=True):
        assert word in line.split(":", 1)[1]


@linux
def test_a_vast_sparse_matrix_is_never_made_dense(tmp_path):
    vast, paths = sp.eye(20_000, format="csc"), []
    model = {"A": A, "B": B, "C": C, "M1_L": C}
    names = ["D", "d", "offset", "M1_weights", "lqo_format", "E", "M2", "B", "C"]
    cases = [model | {name: vast} for name in names]
    cases += [{"A": -1, "B": vast[:1], "C": vast[:, :1], "D": vast}, {"A": -1, "B": 1, "M": vast}]
    for k, variables in enumerate([*cases, model | {"Ts": vast}]):
        (tmp_path / str(k)).mkdir()
        paths.append(write(tmp_path / str(k), ("v7", "npz", "v7.3")[k % 3], variables))
    *said, timed = python(CAPPED + "for p in sys.argv[1:]: print(outcome(p))", *paths).splitlines()
    for line in said:
        assert re.search("20000×20000|one number|400,000,000 entries", line)
    assert len(said) == len(cases) and timed.startswith("LQOSystem")


def test_a_list_of_numbers_is_measured_before_it_is_made_dense():
    vast = sp.coo_array(([1.0], ([0], [0])), shape=(10**8, 10**8))
    with pytest.raises(lqo.InputError, match="one number per row of L"):
        lqo.Factored(C, vast)
    assert list(lqo.Factored(C, sp.csr_array([[0], [2]])).weights) == [0, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 1\n", "Git LFS"),
        (b"\n<!DOCTYPE html><html></html>", "web page"),
        (b"MATLAB 5.0 MAT-file", "truncated"),
        (b"some notes", "not a MATLAB"),
    ],
)
def test_impostors(tmp_path, content, message):
    (tmp_path / "m.mat").write_bytes(content)
    with pytest.raises(lqo.FileError, match=message):
        lqo.load(tmp_path / "m.mat")


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"A": sp.csr_matrix(A)}, "pickle"),
        ({"A": A.toarray() * 1j}, "complex"),
        ({"lqo_format": 3}, "Upgrade"),
    ],
)
def test_refused_archives(tmp_path, extra, message):
    np.savez(tmp_path / "m.npz", **{"A": A.toarray(), "B": B, "C": C} | extra)
    with pytest.raises(lqo.FileError, match=message):
        lqo.load(tmp_path / "m.npz")


@pytest.mark.parametrize("name", ["m.mat", "m.npz", "m.mtx"])
def test_a_full_disk_leaves_the_old_file_whole(tmp_path, monkeypatch, name):
    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    lqo.save(tmp_path / name, LINEAR)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(lqo.FileError, match="No space"):
        lqo.save(tmp_path / name, lqo.gallery.flow(100))
    assert same_system(lqo.load(tmp_path / name), LINEAR)
    assert os.listdir(tmp_path) == [name]


def test_a_folder_of_other_files_is_never_replaced(tmp_path):
    lqo.save(tmp_path / "m", LINEAR)
    shutil.copy(tmp_path / "m/A.mtx", tmp_path / "m/thesis.tex")
    with pytest.raises(lqo.FileError, match="holds more than a model"):
        lqo.save(tmp_path / "m", LINEAR)
    assert (tmp_path / "m/thesis.tex").exists()


def test_plain_hdf5_is_not_taken_for_matlab(tmp_path):
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file["A"], file["B"], file["C"] = A.toarray(), B, C
    with pytest.raises(lqo.FileError, match="plain HDF5"):
        lqo.load(tmp_path / "m.h5")


@pytest.mark.parametrize("name", ["A.mtx", "C.mtx"])
def test_text_that_is_cut_anywhere_is_refused(tmp_path, name):
    lqo.save(folder := tmp_path / "m", lqo.LQOSystem(A, B, [[1, 0, -2.5e-7]]))
    whole = (folder / name).read_text().rstrip()
    for end in range(len(whole)):
        (folder / name).write_text(whole[:end])
        with pytest.raises(lqo.FileError):
            lqo.load(folder)
    (folder / name).write_text(whole)
    assert lqo.load(folder).C[0, 2] == -2.5e-7
