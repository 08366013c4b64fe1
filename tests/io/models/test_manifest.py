"""A saved model that has lost a part is never taken for another."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lqo_sparse as lqo

from ...released.write import every_part
from ...support import changed, same_system
from ..files import MASS, PLAIN, advice, quietly

WHOLE = every_part()
WITHOUT = {
    "E": "E",
    "D": "D",
    "offset": "offset",
    "C": "C",
    "M1": "M",
    "M3_L": "M",
    "M3_weights": "M",
}


@pytest.mark.parametrize("name", ["A", "B", *WITHOUT])
@pytest.mark.parametrize("with_the_mark", [False, True])
def test_a_folder_that_has_lost_a_file(tmp_path, name, with_the_mark):
    lqo.save(folder := tmp_path / "m", WHOLE)
    for lost in [name, "lqo_format"][: 1 + with_the_mark]:
        (folder / f"{lost}.mtx").unlink()
    with pytest.raises(lqo.FileError, match=rf"\b{name}\b") as caught:
        lqo.load(folder)
    if name in WITHOUT:
        ((options, _),) = advice(caught.value)
        assert same_system(quietly(folder, **options), changed(WHOLE, **{WITHOUT[name]: None}))


def test_what_is_lost_may_be_given(tmp_path):
    lqo.save(folder := tmp_path / "m", WHOLE)
    (folder / "E.mtx").rename(folder / "capacity.mtx")
    assert same_system(quietly(folder, E="capacity"), WHOLE)
    assert same_system(quietly(folder / "B.mtx", E=WHOLE.E), WHOLE)


def test_the_mark_alone_is_not_missed(tmp_path):
    lqo.save(folder := tmp_path / "m", system := changed(PLAIN, M=MASS))
    (folder / "lqo_format.mtx").unlink()
    assert same_system(quietly(folder), system)


def test_a_long_list_keeps_to_the_format(tmp_path):
    system = lqo.LQOSystem(-np.eye(2), [1, 2], M=[np.eye(2)] * 300)
    for name in "m.mat", "m.npz", "m":
        lqo.save(tmp_path / name, system)
    assert same_system(quietly(tmp_path / "m.mat"), system)
    assert np.array_equal(scipy.io.loadmat(tmp_path / "m.mat")["M300"], np.eye(2))
    assert np.array_equal(np.load(tmp_path / "m.npz")["M300"], np.eye(2))
    assert np.array_equal(scipy.io.mmread(tmp_path / "m/A.mtx"), -np.eye(2))
    assert max(map(len, (tmp_path / "m/A.mtx").read_text().splitlines())) <= 1024
    (tmp_path / "m/M300.mtx").unlink()
    with pytest.raises(lqo.FileError, match="M300"):
        lqo.load(tmp_path / "m")


@pytest.mark.parametrize("name", ["C", "D", "M3_L", "M3_weights"])
def test_a_folder_from_before_the_list(tmp_path, name):
    old = Path(__file__).parents[2] / "released/0.1.0/model_mtx"
    shutil.copytree(old, tmp_path / "m", ignore=shutil.ignore_patterns(f"{name}.mtx"))
    with pytest.raises(lqo.FileError, match=f"with {name}, which it has lost"):
        lqo.load(tmp_path / "m")


def test_an_archive_that_has_lost_a_member(tmp_path):
    lqo.save(tmp_path / "m.npz", WHOLE)
    with zipfile.ZipFile(tmp_path / "m.npz") as whole:
        names = set(whole.namelist())
        for lost in names - {"lqo_format.npy"}:
            with zipfile.ZipFile(tmp_path / "less.npz", "w") as less:
                less.comment = b"" if lost.startswith("E_") else whole.comment
                for name in names - {lost}:
                    less.writestr(name, whole.read(name))
            with pytest.raises(lqo.FileError, match=r"lost|missing|how it is stored"):
                lqo.load(tmp_path / "less.npz")


def test_a_matlab_file_that_has_lost_a_variable(tmp_path):
    lqo.save(path := tmp_path / "m.mat", changed(WHOLE, E=sp.eye(4)))
    data, start = path.read_bytes(), 128
    while start < len(data):
        end = start + 8 + int.from_bytes(data[start + 4 : start + 8], "little")
        for less in [data[:start], data[:start] + data[end:]][: 1 + (start > 128)]:
            path.write_bytes(less)
            with pytest.raises(lqo.FileError, match="which it has lost"):
                lqo.load(path)
        start = end
