"""A damping ratio without a band, against the dense damping matrix that it stands for."""

import numpy as np
import pytest
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.krylov import limits

from .. import reference
from ..quadrature import modal_damping
from ..support import strip

SOLVERS = pytest.mark.parametrize("solver", ["auto", "superlu"])


def pair(K, mass, damping=None, ratio=0.02, **outputs):
    n = K.shape[0]
    B, outputs = np.eye(n)[n // 3 * 2], outputs or {"C": np.eye(n)[n // 4 * 2], "quadratic": mass}
    dense = modal_damping(K, mass, ratio) + (0 if damping is None else damping)
    system = lqo.second_order(mass, damping, K, B, damping_ratio=ratio, **outputs)
    return system, lqo.second_order(mass, dense, K, B, **outputs)


def plate(n):
    return reference.blocks(lqo.gallery.plate(n))[::2]


def test_every_mode_gets_it():
    poles = np.linalg.eigvals(lqo.surrogate(pair(*strip(8))[0]).system.A)
    assert -poles.real / abs(poles) == pytest.approx(0.02)
    assert np.sort(abs(poles)) == pytest.approx(np.repeat(reference.modes(*strip(8))[0], 2))


@pytest.mark.slow
@SOLVERS
@pytest.mark.parametrize("dampers", [0, 0.5])
def test_norms_and_reductions(solver, dampers):
    K, mass = plate(100)
    damping = sp.diags_array(dampers * (np.arange(K.shape[0]) % 50 == 2)) if dampers else None
    system, dense = pair(K, mass, damping)
    dense = reference.in_modes(dense)
    norm = lqo.h2_norm(system, solver=solver)
    assert norm**2 == pytest.approx(reference.inner(dense, dense), rel=1e-7)
    for method in lqo.reduce, lqo.balanced_truncation:
        result = method(system, 10, solver=solver)
        expected = reference.error(dense, result.rom)
        measured = lqo.h2_error(system, result.rom, solver=solver)
        assert [result.error, measured] == pytest.approx([expected] * 2, rel=0.02)


def test_a_surrogate_that_does_not_fit_has_no_full_model_to_go_on_with(monkeypatch):
    monkeypatch.setattr(limits, "MAX_STATES", 30)
    with pytest.raises(lqo.ConvergenceError, match="limit of 30 states"):
        lqo.reduce(pair(*plate(300))[0], 20)


@SOLVERS
@pytest.mark.parametrize("free", [False, True])
def test_simulation_from_a_state(solver, free):
    K, mass = strip(12, clamped=not free)
    system, dense = pair(K, mass)
    t, rng = np.linspace(0, 0.2, 41), np.random.default_rng(0)
    u, x0 = rng.standard_normal((41, 1)), 1e-5 * rng.standard_normal(system.n)
    expected = reference.simulate(dense, t, u, x0)
    found = lqo.simulate(system, t, u, x0=x0, solver=solver)
    assert abs(found - expected).max() < 1e-7 * abs(expected).max()


@pytest.mark.slow
def test_simulation_of_a_large_structure_in_some_of_its_modes():
    K, mass = plate(600)
    (omega, shapes), system = reference.modes(K, mass), pair(K, mass)[0]
    t, h = np.linspace(0, 0.1, 21), K.shape[0]
    # Each mode's response to a step, in closed form.
    poles = omega * (-0.02 + 1j * np.sqrt(1 - 0.02**2))
    ringing = (np.exp(np.outer(t, poles)) * (1 + 1j * poles.real / poles.imag)).real
    q = (1 - ringing) * (system.B[h:, 0] @ shapes) / omega**2
    expected = q @ (system.C[0, :h] @ shapes) + (q**2).sum(axis=1)
    found = lqo.simulate(system, t, np.ones(21), tol=1e-5)[:, 0]
    assert abs(found - expected).max() < 1e-5 * abs(expected).max()


def test_simulation_says_when_more_modes_are_excited_than_fit(monkeypatch):
    system, t = pair(*plate(900))[0], np.linspace(0, 0.1, 21)
    monkeypatch.setattr(limits, "MAX_STATES", 800)
    with pytest.warns(lqo.ConvergenceWarning, match="may be off by"):
        lqo.simulate(system, t, t)
    monkeypatch.setattr(limits, "MAX_STATES", 100)
    with pytest.raises(lqo.ConvergenceError, match="excites more modes"):
        lqo.simulate(system, t, np.ones(21))
