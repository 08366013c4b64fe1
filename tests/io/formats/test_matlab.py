"""What MATLAB and Octave really write: unrelated numbers, objects, and formats of their own."""

import gzip
import re
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.io.models.loading import read

from ...support import changed, same_system
from ..files import (
    FORMATS,
    HEAVY,
    MASS,
    PLAIN,
    ROD,
    STIFFNESS,
    STRUCTURED,
    B,
    C,
    N,
    advice,
    append,
    element,
    fill,
    quietly,
    write,
)

NUMBERS = dict.fromkeys(["a", "b", "c", "e", "k", "m", "m1", "m2", "K", "E", "M"], 3.0)


@pytest.mark.parametrize("kind", ["v4", *STRUCTURED, "npz"])
def test_unrelated_numbers_do_not_spoil_a_model(tmp_path, kind):
    assert same_system(quietly(write(tmp_path, kind, NUMBERS | ROD)), PLAIN)
    more = {"E": MASS, "D": 2.0, "d": 5.0}
    assert same_system(quietly(write(tmp_path, kind, NUMBERS | ROD | more)), changed(HEAVY, D=2))
    beam = {"A": 1e-4, "K": STIFFNESS, "M": MASS, "D": MASS, "B": B, "C": C}
    expected = lqo.second_order(MASS, MASS, STIFFNESS, B, C=C)
    assert same_system(quietly(write(tmp_path, kind, NUMBERS | beam)), expected)


@pytest.mark.parametrize("kind", STRUCTURED)
@pytest.mark.parametrize("unrelated", [NUMBERS, {"A": 1.0, "d": 2.0}, {"K": C}, {"K": STIFFNESS}])
def test_unrelated_variables_do_not_hide_a_struct(tmp_path, kind, unrelated):
    path = write(tmp_path, kind, unrelated | {"options": {"k": 3.0}, "sys": ROD | {"E": MASS}})
    assert same_system(quietly(path), HEAVY)


def test_other_things_with_usual_names(tmp_path):
    things = {
        "e": np.ones((N, 1)),
        "m": "text",
        "k": np.arange(5),
        "c": {"colour": 1},
        "b": C[:, :3],
    }
    assert same_system(quietly(write(tmp_path, "v7", ROD | things)), PLAIN)
    with pytest.raises(lqo.FileError, match="no state matrix A, only the single number a"):
        lqo.load(write(tmp_path, "v7", {"a": -2.0, "Amat": -STIFFNESS, "B": B, "C": C}))


@pytest.mark.parametrize("case", [str.upper, str.lower])
@pytest.mark.parametrize("inside", [False, True])
def test_a_model_of_one_state(tmp_path, case, inside):
    def loaded(parts):
        parts = {case(name): value for name, value in parts.items()}
        return quietly(write(tmp_path, "v7", {"s": parts, "k": 1} if inside else parts))

    parts = {"A": -2, "B": [[3, 1]], "C": 4, "E": 5, "M": [[6]], "D": [[7, 8]]}
    assert same_system(loaded(parts), lqo.LQOSystem(**parts))
    assert same_system(loaded(parts | {"B": [[3], [1]]}), lqo.LQOSystem(**parts))
    spring = loaded({"K": 2, "M": 3, "D": 4, "B": 5, "C": 6})
    assert same_system(spring, lqo.second_order(3, 4, 2, 5, C=6))


@pytest.mark.parametrize("inputs", [1, 3, N])
def test_outputs_where_the_inputs_are(tmp_path, inputs):
    B = np.random.default_rng(0).random((N, inputs))
    path = write(tmp_path, "v7", {"A": -STIFFNESS, "B": B})
    with pytest.raises(lqo.FileError, match="no output") as caught:
        lqo.load(path)
    assert advice(caught.value)[-1][0] == {"C": "B"}
    assert same_system(quietly(path, C="B"), lqo.LQOSystem(-STIFFNESS, B, B.T))
    path = write(tmp_path, "v7", {"K": STIFFNESS, "M": MASS, "D": MASS, "B": B})
    expected = lqo.second_order(MASS, MASS, STIFFNESS, B, C_velocity=B.T)
    assert same_system(quietly(path, C_velocity="B"), expected)


@pytest.mark.parametrize("kind", ["v4", *STRUCTURED])
@pytest.mark.parametrize("pattern", ["{}.mat", "rod_{}.mat"])
@pytest.mark.parametrize("inner", [None, "data"])
def test_one_mat_file_per_matrix(tmp_path, kind, pattern, inner):
    for name, X in (ROD | {"E": MASS}).items():
        write(tmp_path, kind, {inner or name: X}).rename(tmp_path / pattern.format(name))
    for path in tmp_path, tmp_path / pattern.format("A"), tmp_path / pattern.format("C"):
        assert same_system(quietly(path), HEAVY)


def test_mat_files_beside_a_model_leave_it_alone(tmp_path):
    folder = write(tmp_path, "mtx folder", ROD)
    scipy.io.savemat(folder / "A.mat", {"A": -MASS})
    lqo.save(folder / "rom.mat", HEAVY)
    reading = read(folder)
    assert same_system(reading.system, PLAIN) and folder / "rom.mat" not in reading.files
    for name in "abe":
        scipy.io.savemat(tmp_path / f"case_{name}.mat", {"A": -STIFFNESS})
    assert same_system(quietly(tmp_path / "case_a.mat", B=B, C=C), PLAIN)


def test_a_folder_that_holds_the_model_s_file(tmp_path):
    write(tmp_path, "v7", ROD)
    with pytest.raises(lqo.FileError, match=r"m\.mat holds more than a matrix.*give its path"):
        lqo.load(tmp_path)


def records(count):
    array = np.empty((1, count), [(name, "O") for name in ROD])
    array[0] = [tuple(ROD.values())] * count
    return array


def with_object(folder, kind):
    if kind == "old":
        return write(folder, "v7", {"k": 3, "sys": scipy.io.matlab.MatlabObject(records(1), "ss")})
    path = write(folder, kind, {"k": 3.0})
    if kind == "v7.3":
        with h5py.File(path, "a") as file:
            file["sys"] = np.array([[0xDD000000, 2, 1, 1, 1, 1]], "u4")
            file["sys"].attrs.update(MATLAB_class=np.bytes_("ss"), MATLAB_object_decode=3)
    else:
        names = b"".join(element(1, name) for name in (b"sys", b"MCOS", b"ss"))
        opaque = element(6, np.array([17, 0], "<u4")) + names + element(14, b"")
        append(path, element(14, opaque), kind == "v7")
    return path


@pytest.mark.parametrize("kind", ["old", *STRUCTURED])
@pytest.mark.parametrize("options", [{}, {"A": "sys"}, {"struct": "sys"}])
def test_a_state_space_object(tmp_path, kind, options):
    with pytest.raises(lqo.FileError, match=r"sys is an object of class ss.*dssdata\(sys\)"):
        lqo.load(with_object(tmp_path, kind), **options)


@pytest.mark.parametrize("kind", ["v7", "v7.3"])
@pytest.mark.parametrize("options", [{}, {"struct": "run.sys"}])
def test_a_struct_array(tmp_path, kind, options):
    path = write(tmp_path, kind, {"run": {"sys": records(3) if kind == "v7" else {}}})
    if kind == "v7.3":
        with h5py.File(path, "a") as file:
            fill(file.create_group("#refs#"), ROD)
            for name in ROD:
                file["run/sys"][name] = np.full((3, 1), file["#refs#"][name].ref, h5py.ref_dtype)
    with pytest.raises(lqo.FileError, match=r"array of 3 structs.*one = run\.sys\(1\)"):
        lqo.load(path, **options)


def as_octave_writes(name, X):
    """A sparse logical matrix: marked as dense bytes, over the parts of a sparse one."""
    X = sp.csc_matrix(X)
    head = element(6, np.array([0x209, max(X.nnz, 1)], "<u4")) + element(
        5, np.array(X.shape, "<i4")
    )
    body = element(5, X.indices) + element(5, X.indptr) + element(9, np.ones(X.nnz))
    return element(14, head + element(1, name.encode()) + body)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_octave_s_sparse_logical_matrices(tmp_path, compress, share):
    B, M = (np.random.default_rng(0).random((N, m)) < share for m in (2, N))
    path = write(tmp_path, "v6", {"A": -STIFFNESS, "C": C > 0})
    cell = element(6, np.array([1, 0], "<u4")) + element(5, np.ones(2, "<i4")) + element(1, b"M")
    append(path, as_octave_writes("B", B), compress)
    append(path, element(14, cell + as_octave_writes("", M)), compress)
    assert same_system(quietly(path), lqo.LQOSystem(-STIFFNESS, B, C > 0, M))


def test_a_file_that_octave_wrote(models):
    assert np.array_equal(lqo.load(models / "formats/octave_sparse_logical.mat").B, np.ones((6, 1)))


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize(
    ("head", "kind"), [(b"# Created by Octave 7.3.0", "text"), (b"Octave-1-L\0\1\0\0\0A", "binary")]
)
def test_octave_s_own_formats(tmp_path, head, kind, zipped):
    (path := tmp_path / "m.mat").write_bytes(gzip.compress(head) if zipped else head)
    with pytest.raises(lqo.FileError, match=f"Octave's {'zipped ' * zipped}{kind} format.*'-v7'"):
        lqo.load(path)


def test_octave_s_hdf5(tmp_path):
    with h5py.File(path := tmp_path / "m.mat", "w") as file:
        file.create_group("A").attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    with pytest.raises(lqo.FileError, match=r"Octave's HDF5 format.*'-v7'"):
        lqo.load(path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
@pytest.mark.parametrize("kind", ["v4", "v6", "npz"])
@pytest.mark.parametrize("name", ["my model.mat", "m.mat.gz"])
def test_the_command_that_unpacks_a_file(tmp_path, kind, name):
    plain = write(tmp_path, kind, ROD)
    (tmp_path / name).write_bytes(gzip.compress(plain.read_bytes()))
    plain.unlink()
    with pytest.raises(lqo.FileError, match="packed with gzip") as caught:
        lqo.load(tmp_path / name)
    subprocess.run(re.search("gzip -dc.*", str(caught.value))[0], shell=True, check=True)
    (unpacked,) = set(tmp_path.iterdir()) - {tmp_path / name}
    assert same_system(quietly(unpacked), PLAIN)


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [None, True, False, "best-effort"])
def test_a_file_that_this_process_has_open(tmp_path, mode, locking):
    with h5py.File(path := write(tmp_path, "v7.3", ROD), mode, locking=locking) as file:
        if mode == "r+":
            fill(file, {"E": MASS})
        assert same_system(quietly(path), PLAIN if mode == "r" else HEAVY)
        assert np.array_equal(file["B"], B.T)


def test_a_file_that_this_process_is_making(tmp_path):
    with h5py.File(path := tmp_path / "m.mat", "w", userblock_size=512) as file:
        fill(file, ROD)
        assert same_system(quietly(path), PLAIN)


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_another_process_has_open(tmp_path, mode):
    path = write(tmp_path, "v7.3", ROD)
    code = "import h5py, sys; file = h5py.File(*sys.argv[1:]); print(flush=True); sys.stdin.read()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, path, mode], **pipes) as holder:
        holder.stdout.readline()
        if mode == "r":
            assert same_system(quietly(path), PLAIN)
        else:
            with pytest.raises(lqo.FileError, match="open for writing"):
                lqo.load(path)
    assert same_system(quietly(path), PLAIN)


@pytest.mark.parametrize("kind", FORMATS)
def test_a_variable_of_another_size_can_be_left_out(tmp_path, kind):
    path, options = write(tmp_path, kind, ROD | dict.fromkeys(["E", "M", "D", "offset"], B)), {}
    for role in "E", "M", "D", "offset":
        with pytest.raises(lqo.FileError, match=f"{role} is {N}×1, but") as caught:
            lqo.load(path, **options)
        options |= advice(caught.value)[0][0]
    assert same_system(quietly(path, **options), PLAIN)
