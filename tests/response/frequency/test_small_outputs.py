"""Outputs on a part of the model that next to nothing reaches, or nothing."""

import numpy as np
import pytest
import scipy.sparse as sp

import lqo_sparse as lqo

from ... import quadrature
from ...band_cases import structure
from ...support import Counting, strip

BAND, RAYLEIGH = (30, 800), {"rayleigh": (2, 1e-6)}
OMEGA = np.linspace(*BAND, 40)


def joined(spring, elements=60, seen=(0, 1), loaded=(0,), square=False, **damping):
    """Two cantilevers with a spring between their tips, and a sensor or a load on each."""
    K, mass = map(sp.csr_array, strip(elements))
    n = K.shape[0]
    points = np.eye(2 * n)
    link = sp.csr_array(points[[n - 2]] - points[[2 * n - 2]])
    K = sp.block_diag([K, 3 * K], format="csr") + spring * link.T @ link
    B, C = points[:, [k * n + n // 2 for k in loaded]], points[[(k + 1) * n - 20 for k in seen]]
    outputs = (
        (0 * C, [sp.diags_array(row).tocsr() for row in C]) if square else (C, [None] * len(C))
    )
    return structure(K, sp.block_diag([mass, mass], format="csr"), B, *outputs, **damping)


@pytest.mark.parametrize("spring", [1e-5, 1e-9])
def test_a_sweep_keeps_the_far_side_s_digits(spring):
    system, model = joined(spring, **RAYLEIGH)
    np.testing.assert_allclose(lqo.frequency_response(system, OMEGA), model.linear(OMEGA), 1e-6)
    system, model = joined(spring, square=True, **RAYLEIGH)
    found = lqo.frequency_response(system, OMEGA, -OMEGA)
    np.testing.assert_allclose(found, model.mean_squares(OMEGA), 1e-6)


def test_what_cannot_be_solved_directly_warns():
    system = joined(1e-11, damping_ratio=0.01)[0]
    with pytest.warns(lqo.ConvergenceWarning) as caught:
        lqo.frequency_response(system, OMEGA)
    assert any("changed output 1 by" in str(warning.message) for warning in caught)
    with pytest.warns(lqo.ConvergenceWarning, match="changed output 1 by"):
        lqo.random_response(system, BAND)
    with pytest.warns(lqo.ConvergenceWarning, match="next to nothing"):
        lqo.h2_norm(joined(1e-9, seen=[1], **RAYLEIGH)[0], band=BAND)


def test_bodies_that_are_apart_cost_no_direct_solves():
    (system, model), back_end = joined(0, loaded=(0, 1), **RAYLEIGH), Counting()
    found = lqo.frequency_response(system, OMEGA, solver=back_end.solver)
    np.testing.assert_allclose(found, model.linear(OMEGA), 1e-6, 1e-10 * abs(found).max())
    assert len(back_end.factors) < 10
    assert lqo.random_response(joined(0, **RAYLEIGH)[0], BAND).variance[1] == 0


def test_a_chain_that_takes_all_its_unknowns_gets_no_warning():
    K, points = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(250, 250)), np.eye(250)
    system, model = structure(
        K, sp.eye_array(250), points[-1], points[[-2]], [None], damping_ratio=0
    )
    found = lqo.random_response(system, (2.1, 2.5)).rms
    assert found == pytest.approx(quadrature.norm(model, [2.1, 2.5]), rel=1e-6)
