"""Files as people save them."""

import gzip
import io

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import lqo_sparse as lqo
from lqo_sparse.io.formats.matlab.version_4 import version_4_variables
from lqo_sparse.io.formats.matlab.version_7_3 import version_7_3_variables
from lqo_sparse.io.formats.matrix_market import read_market
from lqo_sparse.io.models.loading import read

from ...reference import full
from ...support import changed, same_system
from ..files import quietly

A = sp.csc_matrix(np.array([[-150.0, 1, 0], [0, -2.5e-102, 1], [0, 0.25, -3]]))
B, C, M = (
    np.array([[1.0, 0], [2, 1], [3, 0]]),
    np.array([[1.0, 0, 2], [0, 1, 0]]),
    np.diag([1.0, 2, 3]),
)
LINEAR = lqo.LQOSystem(A, B, C)
NORMS = {
    "building.mat": 4.530060518e-3,
    "building_mtx": 4.530060518e-3,
    "CDplayer.mat": 1.102128907e6,
    "CD_ss.mat": 263.0678989,
    "heat-cont.mat": 1.126304423e-2,
    "iss.mat": 1.005723271e-2,
    "beam.mat": 326.6782518,
    "rail_371.mat": 4.301696927e-3,
    "rail_371_mm": 4.301696927e-3,
    "rail_371_mm/rail_371_c60.B": 4.301696927e-3,
    "rail_1357.mat": 4.575693045e-3,
    "rail_5177.mat": 4.9165707e-3,
    "rail_20209.mat": 5.2404001e-3,
    "rail_79841.mat": 5.5474775e-3,
    "anemometer.mat": 4.939185,
    # From a Lyapunov solution in 60 digits. One in double precision gives 1.4588288e-2.
    "LF10.mat": 1.45885013e-2,
}


@st.composite
def systems(draw):
    n, m, p = draw(st.tuples(*[st.integers(1, 4)] * 3))
    rng = np.random.default_rng(draw(st.integers(0, 999)))

    def matrix(*shape):
        values = rng.standard_normal(shape) * 10.0 ** rng.integers(-20, 20)
        return sp.csr_array(values * (rng.random(shape) < 0.6)) if draw(st.booleans()) else values

    kinds = [
        lambda: None,
        lambda: matrix(n, n),
        lambda: lqo.Factored(matrix(2, n), rng.random(2) - 0.5),
    ]
    return lqo.LQOSystem(
        matrix(n, n),
        matrix(n, m),
        matrix(p, n),
        [draw(st.sampled_from(kinds))() for _ in range(p)],
        E=sp.diags_array(1 + rng.random(n)) if draw(st.booleans()) else None,
        D=matrix(p, m),
        offset=rng.random(p) * draw(st.booleans()),
    )


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".mtx"])
@given(systems())
def test_round_trip(tmp_path_factory, suffix, system):
    path = tmp_path_factory.mktemp("trip") / f"model{suffix}"
    lqo.save(path, system)
    assert same_system(lqo.load(path), system)


def test_a_reduced_model_is_saved_as_plain_matrices(tmp_path):
    rom = lqo.reduce(lqo.gallery.advection_diffusion(50), 3).rom
    lqo.save(tmp_path / "rom.mat", rom)
    stored = scipy.io.loadmat(tmp_path / "rom.mat")
    for name, value in {"A": rom.A, "B": rom.B, "C": rom.C, "M": rom.M[0]}.items():
        assert type(stored[name]) is np.ndarray and np.array_equal(stored[name], value)


@pytest.mark.slow
@pytest.mark.parametrize("name", NORMS)
def test_public_models_have_their_norms(models, name):
    digits = 2e-7 if name == "anemometer.mat" else 1e-7
    assert lqo.h2_norm(lqo.load(models / name)) == pytest.approx(NORMS[name], rel=digits)


def test_public_models_that_need_a_word(models):
    theirs = lqo.load(models / "AdvecDiff_n300.mat", C="Clin", M="Mquad")
    assert lqo.h2_norm(theirs) ** 2 == pytest.approx(2.465674637, rel=1e-8)
    assert lqo.load(models / "triple_chain", B=np.ones(301), C=np.ones(301)).n == 602
    for name, reason in [
        ("AdvecDiff_n300.mat", "no output.*Clin"),
        ("triple_chain", "no input matrix"),
        ("formats/complex_plate_rom.mat", "Its variables are"),
    ]:
        with pytest.raises(lqo.FileError, match=reason):
            lqo.load(models / name)


def test_files_that_matlab_wrote(models):
    old = models / "formats/v4_matio.mat"
    for name, expected in scipy.io.loadmat(old).items():
        if expected.dtype.kind != "U":
            assert np.array_equal(full(version_4_variables(old)[name].read()), full(expected))
    sparse = version_7_3_variables(models / "formats/v73_sparse.mat")
    assert np.array_equal(sparse["sparse_eye"].read().toarray(), np.eye(20))
    assert np.array_equal(sparse["sparse_logical"].read().toarray(), np.eye(5))
    assert sparse["sparse_zeros"].read().nnz == 0
    many = version_7_3_variables(models / "formats/v73_matio.mat")
    assert all(map(sp.issparse, many["var63"].read()))
    assert many["var48"].fields is not None


def cells(*entries):
    array = np.empty(len(entries), object)
    array[:] = entries
    return array


@pytest.mark.parametrize(
    "quadratic",
    [
        {"M": cells(np.zeros((0, 0)), sp.csc_matrix(M))},
        {"M": np.dstack([0 * M, M])},
        {"M2": M.astype(np.uint8)},
        {"M": sp.csc_matrix(np.vstack([np.zeros(9), M.ravel()]))},
    ],
)
@pytest.mark.parametrize("inside", [False, True])
@pytest.mark.parametrize("compress", [False, True])
def test_the_ways_to_store_quadratic_terms(tmp_path, quadratic, inside, compress):
    variables = {"A": A, "B": B, "C": C, "note": "text", **quadratic}
    scipy.io.savemat(
        tmp_path / "m.mat", {"sys": variables} if inside else variables, do_compression=compress
    )
    system = lqo.load(tmp_path / "m.mat")
    assert np.array_equal(full(system.M[1]), M)
    assert system.M[0] is None or not system.M[0].any()


def test_matlab_4_and_7_3(tmp_path):
    scipy.io.savemat(tmp_path / "old.mat", {"A": A, "B": B, "C": C}, format="4")
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["B"], file["C"] = B.T, C.T.astype(">i2")
        file["A/data"], file["A/ir"], file["A/jc"] = (
            A.data,
            A.indices.astype("u8"),
            A.indptr.astype("u8"),
        )
        file["A"].attrs["MATLAB_sparse"] = 3
        file.create_dataset("huge", (10**6, 10**6), float, chunks=(10, 10))  # never to be read
    assert same_system(lqo.load(tmp_path / "old.mat"), LINEAR)
    assert same_system(lqo.load(tmp_path / "new.mat"), LINEAR)


def test_what_was_read_is_reported(tmp_path):
    variables = {"a": A, "b": B.T, "Out": C > 0, "E": np.zeros((0, 0)), "D": 0, "hsv": B}
    scipy.io.savemat(tmp_path / "m.mat", variables)
    reading = read(tmp_path / "m.mat", C="Out")
    assert same_system(reading.system, changed(LINEAR, C=C > 0))
    assert "transposed" in reading.roles["b"] and reading.left_out == ["hsv"]


@pytest.mark.parametrize(
    ("variables", "message", "settled"),
    [
        ({"A": A, "B": B, "C": C, "M": M}, "--E M", {"E": "M"}),
        ({"A": A, "K": M, "M": M, "D": M, "B": B, "C": C}, "--stiffness K", {"stiffness": "K"}),
        ({"K": M, "M": M, "C": M, "B": B, "Cp": C}, "--damping C", {"damping": "C"}),
        ({"A": A, "B": B, "b": B, "C": C}, "both B and b", {"B": "b"}),
        ({"s": {"A": A, "B": B, "C": C}, "t": {"A": A}}, "--struct s", {"struct": "s"}),
        ({"A": A, "B": B, "Y": C}, "no output.*A, B, Y", {"C": "Y"}),
    ],
)
def test_an_ambiguous_file_names_the_option(tmp_path, variables, message, settled):
    scipy.io.savemat(tmp_path / "m.mat", variables)
    with pytest.raises(lqo.FileError, match=message):
        lqo.load(tmp_path / "m.mat")
    assert lqo.load(tmp_path / "m.mat", **settled).p == 2


def market(matrix, **options):
    text = io.BytesIO()
    scipy.io.mmwrite(text, matrix, precision=17, **options)
    return text.getvalue().decode()


SAVED_AS = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "indented": lambda text: text.replace("\n", "\n\n  \t").encode(),
    "fortran": lambda text: (
        text.replace("e+", "D+").replace("e-1", "-1").replace("e-", "d-").encode()
    ),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("how", SAVED_AS)
@pytest.mark.parametrize("pattern", ["{}.mtx", "model.{}", "model_{}.mtx"])
def test_matrix_market(tmp_path, how, pattern):
    E, pattern = sp.csc_matrix(M + 0.5), pattern + ".gz" * (how == "gzip")
    texts = {"A": market(A), "B": market(B), "C": market(C), "E": market(E, symmetry="symmetric")}
    for name, text in texts.items():
        (tmp_path / pattern.format(name)).write_bytes(SAVED_AS[how](text))
    for path in tmp_path, tmp_path / pattern.format("C"):
        assert same_system(lqo.load(path), changed(LINEAR, E=E))


@pytest.mark.parametrize("kind", ["csr", "csc", "coo", "dia", "bsr"])
def test_a_folder_of_numpy_files(tmp_path, kind):
    sp.save_npz(tmp_path / "A.npz", A.asformat(kind))
    np.save(tmp_path / "B.npy", B)
    np.save(tmp_path / "C.npy", C.astype(int))
    assert same_system(lqo.load(tmp_path), LINEAR)


@pytest.mark.parametrize(("role", "side"), [("M", {"C": None}), ("B", {}), ("C", {})])
def test_a_mass_matrix_in_a_second_role_is_never_dropped_unasked(tmp_path, role, side):
    scipy.io.savemat(path := tmp_path / "model.mat", {"A": A, "B": B, "C": C, "E": M})
    with pytest.raises(lqo.FileError, match=r"--E E.*--E none"):
        lqo.load(path, **{role: "E"}, **side)
    assert lqo.load(path, **{role: "E"}, **side, E=None).E is None
    both = read(path, **{role: "E"}, **side, E="E")
    assert np.array_equal(full(both.system.E), M)
    assert both.roles["E"].startswith("mass matrix and ")


def test_a_structure_s_own_matrices_can_be_its_outputs(tmp_path):
    K, D = np.diag([4.0, 5, 6]), np.diag([0.1, 0.2, 0.3])
    scipy.io.savemat(path := tmp_path / "model.mat", {"K": K, "M": M, "D": D, "B": B})
    with pytest.raises(lqo.FileError, match="--quadratic NAME"):
        lqo.load(path)
    energy = lqo.second_order(M, D, K, B, quadratic=K, quadratic_velocity=M)
    assert same_system(lqo.load(path, quadratic="K", quadratic_velocity="M"), energy)
    with pytest.raises(lqo.FileError, match="--damping D"):
        lqo.load(path, quadratic_velocity="D", rayleigh=(0.1, 0))
    with pytest.raises(lqo.FileError, match="A = −K and E = M"):
        lqo.load(path, quadratic="K", damping=None)


def test_a_sample_time_gets_a_warning(tmp_path):
    scipy.io.savemat(path := tmp_path / "model.mat", {"A": A, "B": B, "C": C, "Ts": 0.1})
    with pytest.warns(UserWarning, match="Ts = 0.1"):
        assert same_system(lqo.load(path), LINEAR)


@pytest.mark.parametrize("name", ["model.mat", "model.npz", "model.mtx"])
def test_a_factored_term_without_rows_is_read_back(tmp_path, name):
    system = lqo.LQOSystem(A, B, C[0], lqo.Factored(np.zeros((0, 3))))
    lqo.save(tmp_path / name, system)
    assert same_system(lqo.load(tmp_path / name), system)


def test_a_path_must_be_a_path():
    calls = (
        lqo.load,
        lambda x: lqo.save(x, LINEAR),
        lambda x: lqo.reduce(lqo.gallery.heat(9), 1, checkpoint=x),
    )
    for call in calls:
        with pytest.raises(lqo.InputError, match="text or a path"):
            call(3)


@pytest.mark.parametrize("pattern", ["case_{model}_{}.mtx", "case_{model}.{}", "{}_{model}.mtx"])
def test_models_that_are_lettered_stay_apart(tmp_path, pattern):
    for k, model in enumerate("abc", 1):
        for name, matrix in {"A": k * A, "B": B, "C": C}.items():
            (tmp_path / pattern.format(name, model=model)).write_text(market(matrix))
    for k, model in enumerate("abc", 1):
        for name in "ABC":
            system = lqo.load(tmp_path / pattern.format(name, model=model))
            assert same_system(system, changed(LINEAR, A=k * A))


def test_a_name_with_two_readings_is_refused(tmp_path):
    for model in "AB":
        for name, matrix in {"A": A, "B": B, "C": C}.items():
            (tmp_path / f"{model}_{name}.mtx").write_text(market(matrix))
    with pytest.raises(lqo.FileError, match="two parts of its name"):
        lqo.load(tmp_path / "A_A.mtx")


@pytest.mark.parametrize("misnamed", ["E.dat", "E.mtx.bz2", "E (1).mtx"])
def test_a_misnamed_mass_matrix_is_not_dropped_silently(tmp_path, misnamed):
    for name, matrix in {"A.mtx": A, "B.mtx": B, "C.mtx": C, misnamed: M}.items():
        (tmp_path / name).write_text(market(matrix))
    with pytest.warns(UserWarning, match="left out"):
        assert read(tmp_path).left_out == [misnamed]
    assert same_system(quietly(tmp_path, E=misnamed), changed(LINEAR, E=M))
    assert same_system(quietly(tmp_path, E=None), LINEAR)


@pytest.mark.parametrize("ending", ["", "% the end", "\x1a\n"])
@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        (A, {"field": "pattern"}),
        (sp.coo_array(M.astype(int)), {"field": "integer"}),
        (A * (1 + 2j), {}),
        (A - A.T, {"symmetry": "skew-symmetric"}),
        (M + 0.5, {"symmetry": "symmetric"}),
        (B * (1 + 2j), {}),
        (sp.coo_array((3, 3)), {}),
    ],
)
def test_the_types_of_matrix_market(tmp_path, matrix, options, ending):
    (path := tmp_path / "A.mtx").write_text(market(matrix, **options))
    expected = full(scipy.io.mmread(path))
    path.write_text(path.read_text() + ending)
    assert np.array_equal(full(read_market(path)), expected)


def test_an_empty_matrix_survives_a_folder(tmp_path):
    system = lqo.LQOSystem(-np.eye(3), np.ones(3), np.ones(3), [lqo.Factored(np.zeros((0, 3)))])
    lqo.save(tmp_path / "model", system)
    assert lqo.load(tmp_path / "model").M[0].L.shape == (0, 3)
