"""A mass or a damping that a file holds is never dropped without a word."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.io.formats import matrix_market

from ...support import changed, same_system, strip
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
    quietly,
    write,
)

DRIFT = sp.diags([1.0, -1], [-1, 1], (N, N), "csc") / (20 * N)


def offered(path, match, **options):
    """The models that the advice of the one warning leads to, each without another."""
    with pytest.warns(UserWarning, match=match) as caught:
        lqo.load(path, **options)
    (warning,) = caught
    return [quietly(path, **options, **more) for more, _ in advice(warning.message)]


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("name", ["E_", "capacity"])
def test_a_mass_of_another_name(tmp_path, kind, name):
    path = write(tmp_path, kind, ROD | {"K": STIFFNESS, name: MASS})
    heavy, plain = offered(path, f"^{name} is left out, but looks like a mass matrix. ")
    assert same_system(heavy, HEAVY) and same_system(plain, PLAIN)


@pytest.mark.parametrize(
    ("name", "mass"),
    [
        ("MM", MASS + DRIFT),
        ("Mc", MASS),
        ("fullE", MASS[::-1]),
        ("mass", -MASS),
        ("W", MASS.toarray() * 1e-18),
        ("rho", sp.diags(np.geomspace(1e-9, 1e9, N))),
        ("G", strip(N // 2)[1]),
    ],
)
def test_masses_of_every_kind(tmp_path, name, mass):
    heavy, _ = offered(write(tmp_path, "v7", ROD | {name: mass}), name)
    assert same_system(heavy, changed(PLAIN, E=mass))


def test_half_a_mass_is_offered_and_then_named(tmp_path):
    path = write(tmp_path, "v7", ROD | {"Mc": sp.tril(MASS)})
    with pytest.warns(UserWarning, match="Mc is left out"):
        lqo.load(path)
    with pytest.warns(UserWarning, match="E has one triangle"):
        lqo.load(path, E="Mc")


@pytest.mark.parametrize("kind", STRUCTURED)
@pytest.mark.parametrize(
    "variables",
    [
        {"eqn": ROD | {"E_": MASS}},
        {"sys": ROD, "E": MASS},
        ROD | {"fem": {"M": MASS}},
        {"run": {"sys": ROD, "fem": {"Mh": MASS}}},
    ],
)
def test_a_mass_in_or_beside_a_struct(tmp_path, kind, variables):
    heavy, plain = offered(write(tmp_path, kind, variables), "mass matrix")
    assert same_system(heavy, HEAVY) and same_system(plain, PLAIN)


def test_a_mass_in_a_file_that_is_named_apart(tmp_path):
    folder = write(tmp_path, "mtx folder", ROD | {"lumped mass": MASS})
    assert same_system(offered(folder, "lumped mass.mtx")[0], HEAVY)


def test_matrices_that_are_no_mass_stay_silent(tmp_path):
    gramian = la.solve_continuous_lyapunov(-STIFFNESS.toarray(), -B @ B.T)
    unused = {
        "P": gramian,
        "R": np.triu(np.ones((N, N))),
        "L": 3 * STIFFNESS,
        "Q": C.T @ C,
        "E_": sp.eye(N),
        "Mr": np.eye(3) * 2,
        "Modes": la.eigh(STIFFNESS.toarray())[1],
        "other": {"A": -MASS, "E": MASS},
    }
    assert same_system(quietly(write(tmp_path, "v7", ROD | unused)), PLAIN)
    assert same_system(quietly(write(tmp_path, "v7", ROD | {"E": MASS, "Mc": MASS})), HEAVY)


def test_only_small_square_variables_are_examined(tmp_path, monkeypatch):
    folder, n = tmp_path, 2000
    model = {"A": -sp.eye(n, format="csc"), "B": np.ones((n, 1)), "C": np.ones((1, n))}
    folder = write(folder, "mtx folder", model | {"snapshots": np.ones((n, 2))})
    for name in "gramian", "mass":
        (folder / f"{name}.mtx").write_text(f"%%MatrixMarket matrix array real general\n{n} {n}\n")
    bodies, body = [], matrix_market.parse_table
    monkeypatch.setattr(
        matrix_market, "parse_table", lambda *given: bodies.append(given) or body(*given)
    )
    with pytest.warns(UserWarning, match="^mass is left out, but looks like a mass matrix. "):
        lqo.load(folder)
    assert len(bodies) == 3


@pytest.mark.parametrize("kind", ["v7", "npz", "mtx folder"])
def test_a_mass_called_m(tmp_path, kind):
    path = write(tmp_path, kind, ROD | {"M": MASS})
    squared, heavy = offered(path, "M is read as the quadratic output")
    assert same_system(squared, changed(PLAIN, M=MASS)) and same_system(heavy, HEAVY)
    assert same_system(quietly(path, E=None), squared)
    assert same_system(quietly(path, M=None), PLAIN)
    heavy, _ = offered(path, "M is left out", M=STIFFNESS)
    assert same_system(heavy, changed(HEAVY, M=STIFFNESS))


@pytest.mark.parametrize(
    "more",
    [{"M": C.T @ C}, {"M": np.eye(N)}, {"M": STIFFNESS}, {"M1": MASS}, {"M": MASS, "E": MASS}],
)
def test_an_output_that_is_no_mass_stays_silent(tmp_path, more):
    assert quietly(write(tmp_path, "v7", ROD | more)).M[0] is not None


@pytest.mark.parametrize("name", ["m.mat", "m.npz", "m.mtx"])
def test_a_saved_model_stays_silent(tmp_path, name):
    lqo.save(tmp_path / name, system := changed(PLAIN, M=MASS))
    assert same_system(quietly(tmp_path / name), system)


@pytest.mark.parametrize(
    ("name", "damping"),
    [("Cd", MASS + DRIFT), ("Z", STIFFNESS / 100), ("dashpot", sp.diags(np.eye(N)[3]))],
)
def test_a_damping_of_another_name(tmp_path, name, damping):
    variables = {"K": STIFFNESS, "M": MASS, "B": B, "C": C, "copy": STIFFNESS, name: damping}
    path, rayleigh = write(tmp_path, "v7", variables), (0.1, 0)
    systems = offered(path, f"^{name} is left out.*damping matrix. ", rayleigh=rayleigh)
    for system, D in zip(systems, (damping, None), strict=True):
        assert same_system(system, lqo.second_order(MASS, D, STIFFNESS, B, C=C, rayleigh=rayleigh))


def test_numbers_that_could_have_a_part(tmp_path):
    through, plain = offered(write(tmp_path, "v7", ROD | {"d": 2}), "d is a single number")
    assert same_system(through, changed(PLAIN, D=2)) and same_system(plain, PLAIN)
    two = ROD | {"B": np.hstack([B, B])}
    (plain,) = offered(write(tmp_path, "v7", two | {"D": 2}), "save it as 1×2")
    assert same_system(plain, lqo.LQOSystem(**two))
    one = {"A": -1, "B": 2, "C": 3}
    heavy, plain = offered(write(tmp_path, "v7", one | {"e": 4}), "e is a single number")
    assert heavy.E == 4 and plain.E is None
    small, large = offered(write(tmp_path, "v7", one | {"sys": ROD}), "one state")
    assert small.A == -1 and same_system(large, PLAIN)


def test_public_models_stay_silent(models):
    refused = "peec", "bips98_606", "AdvecDiff_n300"
    for path in [*models.glob("*.mat"), models / "building_mtx", models / "rail_371_mm"]:
        assert path.stem in refused or quietly(path).n > 1
    assert quietly(models / "AdvecDiff_n300.mat", C="Clin", M="Mquad").n == 300
    assert quietly(models / "triple_chain", B=np.ones(301), C=np.ones(301)).n == 602
