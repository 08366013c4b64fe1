"""Sweeps from a surrogate, against direct solves."""

import numpy as np
import pytest
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.krylov import limits
from lqo_sparse.response.frequency import sweep

from ... import reference
from ...band_cases import beam, structure
from ...quadrature import Model
from ...support import Counting, changed, linked, rod


def plate(n, **damping):
    K, D, mass = reference.blocks(lqo.gallery.plate(n))
    points = np.eye(K.shape[0])[[77, 150, 201]]
    outputs = np.vstack([points[2], 0 * points[2]]), [mass, lqo.Factored(points)], [None, mass]
    return structure(K, mass, points[:2].T, *outputs, damping=D, **damping)


@pytest.mark.slow
@pytest.mark.parametrize("damping", [{}, {"loss_factor": 0.01}, {"damping_ratio": 0.01}], ids=str)
def test_a_long_sweep_takes_few_factors(damping):
    (system, model), omega = plate(250, **damping), np.linspace(-600, 900, 151)
    back_end = Counting()
    linear = lqo.frequency_response(system, omega, solver=back_end.solver)
    np.testing.assert_allclose(linear, model.linear(omega), rtol=1e-8)
    assert len(back_end.factors) <= 6
    found, expected = lqo.frequency_response(system, omega, -omega), model.mean_squares(omega)
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_pairs_of_frequencies_in_a_grid():
    system, omega = lqo.gallery.flow(900), np.geomspace(0.1, 300, 20)
    system = changed(system, D=np.ones((system.p, system.m)))
    for pair in (omega[:, None], -omega[::4]), (omega.reshape(4, 5),):
        expected = lqo.frequency_response(system, *pair, tol=0)
        np.testing.assert_allclose(lqo.frequency_response(system, *pair), expected, rtol=1e-8)


def test_a_few_frequencies_are_solved_directly():
    for damping in {}, {"loss_factor": 0.01}:
        (system, model), back_end, omega = plate(250, **damping), Counting(), [0, 50, -50, 300]
        found = lqo.frequency_response(system, omega, solver=back_end.solver)
        assert sorted(back_end.factors) == ["c", "c", "f"]
        np.testing.assert_allclose(found, model.linear(omega), rtol=1e-8)


def test_a_looser_tol_holds_and_costs_less():
    (system, model), omega, columns = plate(900, loss_factor=0.01), np.linspace(1, 900, 60), []
    expected = model.linear(omega)
    for tol in 1e-3, 1e-8:
        back_end = Counting()
        found = lqo.frequency_response(system, omega, tol=tol, solver=back_end.solver)
        np.testing.assert_allclose(found, expected, rtol=tol)
        columns.append(back_end.columns)
    assert columns[0] < columns[1]


def test_a_response_that_falls_by_many_decades_keeps_its_digits():
    system, omega = lqo.LQOSystem(rod(500), np.eye(500)[0], np.eye(500)[-1]), np.logspace(-1, 3, 40)
    expected = Model.of(system).linear(omega)
    assert abs(expected).min() < 1e-25 * abs(expected).max()
    np.testing.assert_allclose(lqo.frequency_response(system, omega), expected, rtol=1e-8)


@pytest.mark.parametrize("zero", [[1, 0, -1], [0, 1, 0]], ids=["difference", "nodal point"])
def test_an_entry_that_symmetry_makes_zero_does_not_cost_a_direct_sweep(zero):
    points = np.eye(501)[[100, 250, 400]]
    load = points[0] + (-1 if zero[1] else 1) * points[2]
    outputs, K = [points[0], zero @ points], -rod(501)
    system = lqo.second_order(np.ones(501), None, K, load, C=outputs, loss_factor=0.01)
    back_end, omega = Counting(), np.linspace(0, 60, 100)
    found = lqo.frequency_response(system, omega, solver=back_end.solver)
    assert back_end.factors.count("c") < 5 and back_end.columns < 200
    assert abs(found[:, 1]).max() < 1e-10 * abs(found).max()


@pytest.mark.parametrize(("coupling", "inputs"), [(1e-7, 2), (1e-9, 2), (1e-14, 1)])
def test_a_small_entry_keeps_its_digits(coupling, inputs):
    own = sp.diags_array([1.0, -2.01, 1], offsets=[-1, 0, 1], shape=(250, 250))
    A = sp.block_array([[own, None], [coupling * sp.eye_array(250), 1.3 * own]])
    points, omega = np.eye(500)[[20, 272]], np.geomspace(1e-3, 1, 60)
    system = lqo.LQOSystem(A, points[:inputs].T, points)
    found, expected = lqo.frequency_response(system, omega), Model.of(system).linear(omega)
    np.testing.assert_allclose(found[:, :, 0], expected[:, :, 0], rtol=1e-8)


def test_a_displacement_beside_a_far_larger_velocity():
    points, omega = np.eye(300)[[30, 200]], 1e9 * np.linspace(1, 40, 50)
    outputs = {"C": [points[1], 0 * points[1]], "C_velocity": [0 * points[0], points[0]]}
    K, mass = -1e18 * rod(300), np.ones(300)
    system = lqo.second_order(mass, None, K, points[0], loss_factor=0.1, **outputs)
    expected = lqo.frequency_response(system, omega, tol=0)
    np.testing.assert_allclose(lqo.frequency_response(system, omega), expected, rtol=1e-8)


@pytest.mark.parametrize("limit", ["states", "cost"])
def test_what_a_surrogate_misses_is_solved_directly(monkeypatch, limit):
    monkeypatch.setattr(
        *{"states": (limits, "MAX_STATES", 40), "cost": (sweep, "_MIN_SECONDS", 0)}[limit]
    )
    (system, model), back_end, omega = plate(250), Counting(), np.geomspace(1, 1e5, 20)
    found = lqo.frequency_response(system, omega, solver=back_end.solver)
    np.testing.assert_allclose(found, model.linear(omega), rtol=1e-8)
    assert "c" in back_end.factors and back_end.columns < 250


def test_a_sweep_of_a_free_structure_and_through_undamped_modes():
    omega = np.linspace(20, 3000, 40)
    for free, ratio in (True, 0.01), (False, 0):
        system, model = beam(110, free, damping_ratio=ratio)
        found = lqo.frequency_response(system, omega)
        np.testing.assert_allclose(found, model.linear(omega), rtol=1e-5)


def test_a_long_sweep_warns_of_rounding_too():
    with pytest.warns(lqo.ConvergenceWarning, match="last digits"):
        lqo.frequency_response(linked(1e15, 110), np.linspace(1, 100, 50))
