"""Sweeps against direct solves, and random response against Lyapunov and a simulation."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.signal import fftconvolve
from scipy.sparse.linalg import splu

import lqo_sparse as lqo
from lqo_sparse.krylov import limits
from lqo_sparse.response.frequency import sweep

from .. import reference
from ..support import changed, linked, random_system, rod
from . import quadrature
from .cases import beam, case, structure
from .quadrature import Model


class Counting:
    """A back end that notes its factors and the columns that they solve for."""

    def __init__(self):
        self.factors, self.columns, self.solver = [], 0, lqo.solvers.Custom(self.factor)

    def factor(self, matrix):
        self.factors.append(matrix.dtype.kind)
        lu, outer = splu(matrix), self

        class Factor:
            def solve(self, rhs, trans):
                outer.columns += rhs.shape[1]
                return lu.solve(rhs, trans)

        return Factor()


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
def test_a_faint_entry_keeps_its_digits(coupling, inputs):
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
        *{"states": (limits, "MAX_STATES", 40), "cost": (sweep, "_PATIENCE", 0)}[limit]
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


@pytest.mark.parametrize("seed", range(24, 36))
def test_random_response_of_seeded_models(seed):
    _, system, model, band, *rule = case(seed, largest=130)
    found, (mean, variance) = (
        lqo.random_response(system, band, solver="superlu"),
        quadrature.statistics(model, *rule),
    )
    assert found.mean == pytest.approx(mean, rel=1e-6, abs=0)
    assert found.variance == pytest.approx(variance, rel=1e-6, abs=0)


def test_filtered_noise_by_a_lyapunov_equation():
    system = changed(random_system(2, n=8), D=[[1, 2], [0, -1]], offset=[3, -4])
    (A, B, C, M), cutoffs = reference.standard(system), np.array([2.0, 9.0])
    # Each input is white noise of unit intensity through a filter cutoff / (s + cutoff).
    whole = np.block([[A, B], [np.zeros((2, 8)), -np.diag(cutoffs)]])
    P = la.solve_continuous_lyapunov(whole, -np.diag(np.append(np.zeros(8), cutoffs**2)))
    seen, MP = np.hstack([C, system.D]), M @ P[:8, :8]
    mean = np.trace(MP, axis1=1, axis2=2) + system.offset
    variance = np.diag(seen @ P @ seen.T) + 2 * np.trace(MP @ MP, axis1=1, axis2=2)
    omega = np.geomspace(1e-7, 1e8, 20_000)
    band = lqo.Band.psd(omega / (2 * np.pi), 2 / (1 + (omega[:, None] / cutoffs) ** 2))
    found = lqo.random_response(system, band)
    expected = mean, variance, np.sqrt(mean**2 + variance)
    np.testing.assert_allclose([found.mean, found.variance, found.rms], expected, rtol=2e-6)


def test_white_noise_by_a_lyapunov_equation():
    system = lqo.gallery.flow(450)
    (_, _, C, M), P = reference.standard(system), reference.gramians(system)[0]
    found, MP = lqo.random_response(system, (0, np.inf)), M @ P
    assert found.mean == pytest.approx(np.trace(MP, axis1=1, axis2=2), rel=1e-6)
    variance = np.diag(C @ P @ C.T) + 2 * np.trace(MP @ MP, axis1=1, axis2=2)
    assert found.variance == pytest.approx(variance, rel=1e-6)
    with pytest.raises(lqo.InputError, match="variance is infinite"):
        lqo.random_response(changed(system, D=np.ones((system.p, system.m))), (1, np.inf))
    with pytest.raises(lqo.InputError, match="needs a band"):
        lqo.random_response(system, None)


def test_a_long_seeded_simulation():
    K, outputs = np.array([[300.0, -100], [-100, 100]]), [[[1, 0], [0, 0]], [None, 50 * np.eye(2)]]
    system = structure(
        K, np.eye(2), [0, 1], *outputs, damping_ratio=0.1, D=[0.01, 0], offset=[0, 0.1]
    )[0]
    band, step, samples = lqo.Band.psd([0.5, 2, 5], [1, 4, 0.5]), 0.01, 2**20
    hertz, rng = np.fft.rfftfreq(samples, step), np.random.default_rng(0)
    density = np.exp(
        np.interp(np.log(hertz + 1e-9), np.log([0.5, 2, 5]), np.log([1, 4, 0.5]), -99, -99)
    )
    u = np.fft.irfft(np.fft.rfft(rng.standard_normal(samples)) * np.sqrt(density / (2 * step)))
    # The response to one triangle gives that to all the samples, joined by straight lines.
    sensors = lqo.second_order(np.eye(2), None, K, [0, 1], C=np.eye(2), damping_ratio=0.1)
    pulse = lqo.simulate(sensors, step * np.arange(2000), np.eye(1, 2000, 1)[0])[1:]
    q = fftconvolve(u[:, None], pulse, axes=0)[:samples]
    y = np.array([q[:, 0] + 0.01 * u, 50 * (q**2).sum(axis=1) + 0.1])
    found = lqo.random_response(system, band)
    assert found.mean == pytest.approx(y.mean(axis=1), rel=0.02, abs=1e-4)
    assert found.variance == pytest.approx(y.var(axis=1), rel=0.06)
    assert found.rms == pytest.approx(np.sqrt((y**2).mean(axis=1)), rel=0.02)


def test_thousands_of_outputs_cost_no_further_solve():
    K, _, mass = reference.blocks(lqo.gallery.solid(400))
    n, rng, counts = K.shape[0], np.random.default_rng(0), []
    differences = sp.eye_array(n - 3, n, k=3, format="csr") - sp.eye_array(n - 3, n)
    strains = [lqo.Factored(differences[rng.choice(n - 3, 4)], [1, 1, 3, 3]) for _ in range(2000)]
    for outputs in strains[:1], strains:
        system, model = structure(K, mass, np.eye(n)[-1], None, outputs, loss_factor=0.02)
        back_end = Counting()
        found = lqo.random_response(system, (100, 5000), solver=back_end.solver)
        counts.append((len(back_end.factors), back_end.columns))
    assert counts[0] == counts[1]
    L = model.factor(quadrature.rule([100, 5000], lossy_poles(K, mass)))
    images = [np.sqrt(M.weights)[:, None] * (M.L @ L) for M in system.M]
    assert found.mean == pytest.approx([(X**2).sum() for X in images], rel=1e-6, abs=0)
    assert found.variance == pytest.approx(
        [2 * ((X @ X.T) ** 2).sum() for X in images], rel=1e-6, abs=0
    )


def lossy_poles(K, mass):
    return 1j * reference.modes(K, mass)[0][:30] * np.sqrt(1 + 0.02j)
