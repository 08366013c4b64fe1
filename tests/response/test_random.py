"""The random response, against Lyapunov equations and a long simulation."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.signal import fftconvolve

import lqo_sparse as lqo

from .. import quadrature, reference
from ..band_cases import case, structure
from ..support import Counting, changed, random_system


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


@pytest.mark.slow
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
