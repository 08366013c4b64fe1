"""Fluids and structures in the nonsymmetric u-p form and in SI units, against direct solves."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lqo_sparse as lqo

from .. import quadrature, reference
from ..band_cases import structure
from ..coupled_cases import AIR, WATER, pipe
from ..support import rod

BAND = 2 * np.pi * np.array([100.0, 1000.0])
DAMPINGS = {"loss factor": {"loss_factor": 0.05}, "Rayleigh": {"rayleigh": (30.0, 5e-6)}}


def with_poles(model):
    """Give the reference the poles of a nonsymmetric structure, for its quadrature."""
    K, _, M = (reference.full(X) for X in model.P)
    vars(model)["poles"] = poles = 1j / np.sqrt(la.eigvals(la.solve(K, M)).real)
    poles -= 0.004 * abs(poles)
    return model


@pytest.mark.parametrize("damping", DAMPINGS)
@pytest.mark.parametrize(("fluid", "cells"), [(AIR, 60), (WATER, 60), (WATER, 230)])
@pytest.mark.parametrize("output", ["displacement", "mean square pressure"])
def test_a_piston_on_a_pipe(fluid, cells, damping, output):
    K, M = pipe(fluid, cells)
    piston = np.eye(cells + 1)[0]
    outputs = (piston, None) if output == "displacement" else (None, sp.diags_array(1 - piston))
    system, model = structure(K, M, piston, *outputs, **DAMPINGS[damping])
    result, model = lqo.reduce(system, 4, band=BAND, effort=0), with_poles(model)
    assert result.error == pytest.approx(quadrature.errors(model, [result.rom], BAND)[0], rel=0.01)
    found = lqo.random_response(system, BAND)
    right = quadrature.statistics(model, BAND)
    np.testing.assert_allclose([found.mean, found.variance], right, 1e-5)


@pytest.mark.parametrize("fluid", [AIR, WATER])
def test_a_pressure_s_norm_over_all_frequencies(fluid):
    K, M = pipe(fluid, 210)
    points = np.eye(211)
    system, model = structure(K, M, points[0], points[30], rayleigh=(30.0, 2e-5))
    right = quadrature.norm(with_poles(model), np.append(0, np.geomspace(10, 1e8, 100)))
    assert lqo.h2_norm(system) == pytest.approx(right, rel=1e-6)


def test_each_column_of_the_basis_lies_in_one_field():
    system = lqo.gallery.cavity(250)
    surrogate = lqo.surrogate(system, band=(50, 700))
    V = np.hstack(surrogate._krylov.projection.basis.blocks)
    is_air = system._structure.stiffness[:, :64].sum(axis=1) == 0
    assert is_air.sum() == len(is_air) - 64
    assert (V[is_air].any(axis=0) != V[~is_air].any(axis=0)).all()
    assert np.linalg.eigvals(surrogate.system.A).real.max() < 0


def test_a_stiff_piston_is_not_taken_for_a_penalty():
    K, M = pipe(WATER, 60, piston=(100.0, 1e10))
    points, omega = np.eye(61), np.array([9e3, 1e4])
    system, model = structure(K, M, points[:, [0, 20]], points[30], **DAMPINGS["Rayleigh"])
    np.testing.assert_allclose(lqo.frequency_response(system, omega), model.linear(omega), 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("coupling", ["gyroscopic", "u-p"])
def test_an_output_that_the_first_blocks_do_not_reach(coupling):
    parts, size = 5, 42
    K = sp.block_diag([-rod(size) * (1 + k / 3) for k in range(parts)], format="csr")
    M, points = sp.eye_array(parts * size, format="csr"), np.eye(parts * size)
    link = sp.diags_array(1.0 * (np.arange((parts - 1) * size) % size == 20), offsets=size)
    D = 0.5 * M + 0.002 * K
    if coupling == "gyroscopic":
        D = D + 5 * (link - link.T)
    else:
        K, M = K - 30 * link, M + 0.3 * link.T
    system = lqo.second_order(M, D, K, points[19], C=points[-21])
    assert lqo.h2_norm(system) ** 2 == pytest.approx(reference.inner(system, system), 1e-6, 0)
    result = lqo.reduce(system, 2, effort=0)
    assert result.error == pytest.approx(reference.error(system, result.rom), rel=0.01)


def test_massless_unknowns_do_not_mix_the_fields():
    K, M = pipe(WATER, 230)
    link = sp.csr_array(np.eye(232)[[0]] - np.eye(232)[[-1]])  # The force acts through a spring.
    K, M = sp.block_diag([K, [[0]]]) + 1e7 * link.T @ link, sp.block_diag([M, [[0]]])
    system, model = structure(K, M, np.eye(232)[-1], np.eye(232)[30], **DAMPINGS["Rayleigh"])
    surrogate, omega = lqo.surrogate(system, band=BAND), np.linspace(*BAND, 5)
    V = abs(np.hstack(surrogate._krylov.projection.basis.blocks)[:, 1:])
    V *= surrogate._krylov.operator.weights[:, None]
    assert np.minimum(V[0], V[1:-1].max(axis=0)).max() < 1e-10
    np.testing.assert_allclose(
        lqo.frequency_response(surrogate.system, omega), model.linear(omega), 1e-5
    )
