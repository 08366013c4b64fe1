"""`frequency_response`, against published values and against a simulation."""

import numpy as np
import pytest
import scipy.io

import lqo_sparse as lqo

from ...support import changed, random_system


@pytest.mark.parametrize("name", ["building", "CDplayer", "iss", "beam"])
def test_the_frequency_response_is_the_collection_s(models, name):
    stored = scipy.io.loadmat(models / f"{name}.mat")
    omega, magnitude = stored["w"].ravel()[::4], stored["mag"][::4]
    response = lqo.frequency_response(lqo.load(models / f"{name}.mat"), omega)
    found = abs(response).swapaxes(1, 2).reshape(len(omega), -1)
    np.testing.assert_allclose(found, magnitude, rtol=1e-6, atol=0)


def test_the_quadratic_response_is_the_steady_output_under_a_sine():
    system, omega = changed(random_system(2, m=1, p=1), C=None), 1.3
    t = np.linspace(0, 60, 241)
    y = lqo.simulate(system, t, lambda s: np.cos(omega * s))[-20:, 0]
    double, mean = lqo.frequency_response(system, omega, [omega, -omega]).ravel()
    assert np.allclose(y, (double * np.exp(2j * omega * t[-20:]) + mean).real / 2, atol=1e-6)


def test_an_imaginary_frequency_is_explained():
    with pytest.raises(lqo.InputError, match="not iω"):
        lqo.frequency_response(random_system(0), [1j])
