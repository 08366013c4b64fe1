"""The units of the equations and of the unknowns decide nothing."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import lqo_sparse as lqo
from lqo_sparse.prepare.problem import Problem
from lqo_sparse.prepare.spanning_tree import Edges, potential

from .. import reference
from ..band_cases import beam
from ..coupled_cases import WATER, in_random_units, in_units, ladder, pipe
from ..support import RAYLEIGH, cantilever, printed, rod, strip

SEEDS = st.integers(0, 2**32 - 1)


def water_pipe():
    K, M = pipe(WATER)
    points = np.eye(K.shape[0])
    return lqo.second_order(M, None, K, points[0], C=1e-9 * points[50], loss_factor=0.05)


MODELS = {
    "heat": (lambda: lqo.gallery.heat(450), None),
    "vortex": (lambda: lqo.gallery.flow(900), None),
    "advection": (lambda: lqo.gallery.advection_diffusion(450, beta=40), None),
    "Stokes flow": (lambda: lqo.gallery.stokes(450), None),
    "circuit": (ladder, (1e8, 2e9)),
    "small beam": (lambda: cantilever(20), None),
    "damping ratio": (lambda: beam(105, damping_ratio=0.02)[0], (10, 2000)),
    "first-order structure": (lambda: lqo.gallery.membrane(450, damping=0.1), (1, 12)),
    "cavity": (lambda: lqo.gallery.cavity(250), (50, 700)),
    "pipe of water": (water_pipe, (600, 12000)),
}

QUICK = "heat", "small beam", "pipe of water"


def results(system, band):
    omega = np.geomspace(*(band or (0.1, 10)), 20)
    surrogate, noise = lqo.surrogate(system, band=band), lqo.random_response(system, band or (0, 9))
    return {
        "columns": surrogate.system.n,
        "norm": lqo.h2_norm(system, band=band),
        "error": lqo.reduce(surrogate, 4, effort=0).error,
        "sweep": lqo.frequency_response(system, omega),
        "random response": np.append(noise.mean, noise.variance),
    }


@cache
def plain(name):
    build, band = MODELS[name]
    return (system := build()), results(system, band)


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in MODELS],
)
@settings(max_examples=2)
@given(seed=SEEDS)
def test_a_factor_on_each_unknown_and_each_equation_changes_no_result(name, seed):
    system, right = plain(name)
    other = in_random_units(system, seed, name == "damping ratio", name == "first-order structure")
    found = results(other, MODELS[name][1])
    assert found["columns"] == pytest.approx(right["columns"], rel=0.3)
    assert found["error"] == pytest.approx(right["error"], rel=0.01)
    for result in "norm", "sweep", "random response":
        np.testing.assert_allclose(found[result], right[result], 1e-5, err_msg=result)


@given(SEEDS, st.booleans())
def test_a_symmetric_model_is_symmetric_again(seed, congruence):
    problem = Problem(in_random_units(cantilever(30), seed, congruence))
    assert all(map(problem.is_symmetric, range(3)))
    assert 0.4 < problem.structure.mass.diagonal().min() <= problem.structure.mass.max() < 2.1


@pytest.mark.parametrize("name", ["heat", "flow", "advection_diffusion", "membrane", "solid"])
def test_a_model_in_like_units_is_not_copied(name):
    system = getattr(lqo.gallery, name)(900)
    assert Problem(system).free is system


def test_states_come_back_in_the_user_s_units():
    system, rng = lqo.gallery.flow(100), np.random.default_rng(0)
    rows, columns = 10 ** rng.uniform(-9, 9, (2, system.n))
    other, x0, t = in_units(system, rows, columns), rng.random(system.n), [0, 0.5, 1]
    result = lqo.tsia(other, 4)
    np.testing.assert_allclose(result.W.T @ other.E @ result.V, np.eye(4), atol=1e-8)
    np.testing.assert_allclose(result.W.T @ other.A @ result.V, result.rom.A, atol=1e-6)
    L, P = columns[:, None] * lqo.gramian_factor(other), reference.gramians(system)[0]
    np.testing.assert_allclose(L @ L.T, P, atol=1e-7 * P.max())
    found = lqo.simulate(other, t, np.ones((3, 2)), x0=x0 / columns)
    np.testing.assert_allclose(found, reference.simulate(system, t, np.ones((3, 2)), x0), 1e-6)


def test_a_checkpoint_holds_its_basis_in_the_user_s_units(tmp_path):
    system, path = in_random_units(lqo.gallery.heat(900), 0), tmp_path / "run"
    first, again = (lqo.reduce(system, 6, checkpoint=path) for _ in range(2))
    assert again.error == pytest.approx(first.error, rel=1e-3)
    assert again.stats.columns < first.stats.columns - 10


def test_scaling_does_not_hide_that_digits_were_lost():
    units = sp.diags_array(10 ** np.random.default_rng(0).uniform(-6, 6, 140))
    K, M = (printed(units @ X @ units, 9) for X in strip(70))
    tip = units @ np.eye(140)[-2]
    with pytest.warns(lqo.ConvergenceWarning, match="saved with 9 digits"):
        lqo.h2_norm(lqo.second_order(M, None, K, tip, C=tip, rayleigh=RAYLEIGH))


def test_dirichlet_rows_without_a_mass_are_found_in_any_units():
    K, M = (
        sp.block_diag([X, value * sp.eye_array(2)])
        for X, value in zip(strip(8), (1, 0), strict=True)
    )
    system = lqo.second_order(M, None, K, np.eye(18)[14], C=np.eye(18)[14], rayleigh=RAYLEIGH)
    assert Problem(in_random_units(system, 0)).n == 32


@pytest.mark.parametrize("seed", range(3))
def test_resistors_between_coils_are_no_tie_and_no_fast_mode(seed):
    """Each cell is a capacitor, and then a coil, two resistors and a coil with bare nodes."""
    cells, rng = 12, np.random.default_rng(seed)
    nodes = 4 * cells + 1
    drop = sp.eye_array(nodes - 1, nodes, k=1, format="csr") - sp.eye_array(nodes - 1, nodes)
    is_coil = np.isin(np.arange(nodes - 1) % 4, [0, 3])
    coils, resistors = drop[np.flatnonzero(is_coil)], drop[np.flatnonzero(~is_coil)]
    ohms, load = rng.uniform(1, 9, 2 * cells), np.eye(nodes)[-1] / 50
    G = resistors.T @ sp.diags_array(1 / ohms) @ resistors + sp.diags_array(load)
    A = sp.block_array([[-G, -coils.T], [coils, -0.1 * sp.eye_array(2 * cells)]])
    E, points = (
        np.append(1e-12 * (np.arange(nodes) % 4 == 0), np.full(2 * cells, 1e-9)),
        np.eye(A.shape[0]),
    )
    system = in_random_units(lqo.LQOSystem(A, points[0], points[8], E=E), seed)

    drop = np.diff(np.eye(cells + 1), axis=0)
    A = np.block([[-np.diag(load[::4]), -drop.T], [drop, -np.diag(ohms[::2] + ohms[1::2] + 0.2)]])
    E, points = np.repeat([1e-12, 2e-9], [cells + 1, cells]), np.eye(2 * cells + 1)
    merged = lqo.LQOSystem(A, points[0], points[2], E=E)
    assert lqo.h2_norm(system) ** 2 == pytest.approx(reference.inner(merged, merged), rel=1e-6)


def test_currents_in_small_units_are_not_taken_for_penalties():
    system = ladder()
    units = np.repeat([1e-6, 1e6], [210, 209])
    assert Problem(in_units(system, units, units)).n == system.n


@given(SEEDS, st.integers(2, 40))
def test_a_spanning_forest_recovers_a_potential_from_its_differences(seed, n):
    rng = np.random.default_rng(seed)
    u, (i, j) = rng.integers(-2, 3, n) * 0.7, rng.integers(n, size=(2, n))
    found = potential(Edges(i, j, u[j] - u[i], rng.random(n)), n)
    np.testing.assert_allclose(found[j] - found[i], u[j] - u[i], atol=1e-12)


def dense_response(A, b, c, omega):
    return [c @ np.linalg.solve(1j * w * np.eye(len(A)) - A, b) for w in omega]


def test_an_uncoupled_state_in_large_units_is_not_taken_for_a_penalty():
    A, ones = sp.block_diag([rod(8), -np.diag([1.5, 2, 3])]), np.ones(11)
    system, units = lqo.LQOSystem(A, ones, ones), np.where(np.arange(11) % 10, 1, 1e6)
    found = lqo.h2_norm(in_units(system, units, units))
    assert found**2 == pytest.approx(reference.inner(system, system), rel=1e-10)


def test_one_uncoupled_state_with_the_pole_1_is_no_dirichlet_row():
    A, E = sp.block_diag([rod(8), [[2]]]), np.append(np.ones(8), 2)
    assert not lqo.is_stable(lqo.LQOSystem(A, np.eye(9)[0], np.eye(9)[1], E=E))


@pytest.mark.parametrize("back", [0.0, -1e-10])
def test_a_tiny_nonsymmetric_coupling_that_is_the_only_path_is_kept(back):
    A, points, omega = sp.block_diag([rod(5), rod(5)]).toarray(), np.eye(10), [0.1, 1, 3]
    A[7, 2], A[2, 7] = 1e-10 if back else 1e-16, back
    system = lqo.LQOSystem(A, points[0], points[9])
    other = in_units(system, 1 + 999 * points[0], np.ones(10)) if back else system
    right = dense_response(A, points[0], points[9], omega)
    np.testing.assert_allclose(lqo.frequency_response(other, omega).ravel(), right, 1e-8)
