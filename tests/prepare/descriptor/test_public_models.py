"""The public models with a singular E, and the gallery's."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import lqo_sparse as lqo

from ... import reference
from ...support import changed


def direct(system, omega):
    factors = (splu(sp.csc_matrix(1j * w * system.E - system.A)) for w in omega)
    return np.array([system.C @ lu.solve(system.B + 0j) + system.D for lu in factors])


@pytest.mark.slow
def test_the_bridge_has_its_listed_norm_and_best_error(models):
    fe = lqo.read_matrices(models / "exports" / "bridge_K.matrix")
    force, rayleigh = fe.at("1171:UY"), (0.1142397329, 2.893726238e-4)
    system = lqo.second_order(fe.mass, None, fe.stiffness, force, C=force.T, rayleigh=rayleigh)
    assert lqo.h2_norm(system, tol=1e-7) == pytest.approx(1.650716e-7, rel=1e-6, abs=0)
    assert lqo.reduce(system, 20).error == pytest.approx(0.03084, rel=0.01)


def test_the_channel_flow_has_its_listed_norm(models):
    flow = lqo.load(models / "navier_stokes", A="fullA", E="MM")
    energy = changed(flow, C=None, M=flow.E / 2, D=None, offset=None)
    assert lqo.h2_norm(energy) == pytest.approx(48.35532287, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, band, order", [("bips98_606.mat", (0.1, 10), 24), ("peec.mat", (0.1, 2), 20)]
)
def test_a_power_grid_and_a_circuit_agree_with_direct_solves(models, name, band, order):
    system, omega = lqo.load(models / name), np.linspace(*band, 12)
    result = lqo.reduce(system, order, band=band, effort=0)
    true = direct(system, omega)
    error = np.linalg.norm(lqo.frequency_response(result.rom, omega) - true) / np.linalg.norm(true)
    assert result.converged and error < 0.03 and result.error < 0.03


def test_the_free_rotor_has_six_rigid_body_modes(models):
    fe = lqo.read_matrices(models / "exports" / "rotorAnsysStiffnessMatrixSparse.txt")
    system = lqo.second_order(
        fe.mass, None, fe.stiffness, fe.at(3), C=fe.at(3).T, rayleigh=(1, 1e-5)
    )
    with pytest.raises(lqo.UnstableError, match="6 rigid-body modes"):
        lqo.h2_norm(system)


@pytest.mark.parametrize("dim, n", [(2, 500), (3, 500)])
def test_the_stokes_flow_is_its_divergence_free_part(dim, n):
    flow = lqo.gallery.stokes(n, dim)
    moving, A = flow.E.diagonal() > 0, flow.A.toarray()
    Q = np.eye(flow.n)[:, moving] @ la.null_space(A[~moving][:, moving])
    free = lqo.LQOSystem(Q.T @ A @ Q, Q.T @ flow.B, flow.C @ Q, [None, Q.T @ flow.M[1] @ Q])
    assert lqo.h2_norm(flow) ** 2 == pytest.approx(reference.inner(free, free), rel=1e-8)
    if dim == 2:  # the first Stokes eigenvalue of the unit square (Leriche and Labrosse, 2004)
        assert -la.eigvalsh(free.A)[-1] / 0.02 == pytest.approx(52.3447, rel=0.03)


def test_the_stokes_flow_takes_four_factorisations_at_most():
    result = lqo.reduce(lqo.gallery.stokes(8000), 12)
    assert result.converged and result.stats.factorizations <= 4


@pytest.mark.slow
def test_the_circuit_s_surrogate_holds_all_of_its_resonances(models):
    system, omega = lqo.load(models / "peec.mat"), np.linspace(0.1, 10, 15)
    small, true = lqo.surrogate(system, band=(0.1, 10)), direct(system, omega)
    assert abs(lqo.frequency_response(small.system, omega) - true).max() < 1e-6 * abs(true).max()
