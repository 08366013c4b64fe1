"""Models on which a plain projection goes wrong."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import lqo_sparse as lqo
from lqo_sparse.krylov import greedy

from .. import reference
from ..support import random_system, strip


def line(n, wind, loss, source, sensor):
    """Transport along a line, and its norm by Parseval's theorem from band solves."""
    A = sp.diags([1 + wind, -2 - loss, 1 - wind], [-1, 0, 1], shape=(n, n))
    B, C = np.eye(1, n, source)[0], np.eye(1, n, sensor)[0]
    logs, bands = np.linspace(-25, 3, 1500), np.tile([[wind - 1], [2 + loss], [-1 - wind]], n) + 0j
    gains = [la.solve_banded((1, 1), bands + np.c_[[0, 1j * w, 0]], B) @ C for w in np.exp(logs)]
    squared = np.sum(np.abs(gains) ** 2 * np.exp(logs)) * (logs[1] - logs[0]) / np.pi
    return lqo.LQOSystem(A, B, C), np.sqrt(squared)


@pytest.mark.parametrize(
    "arguments",
    [(600, 0.4, -0.03, 5, 500), (1000, 0, 1e-3, 0, 999), (1000, 0.4, 0.02, 0, 999)],
    ids=["amplified 1e8 times", "a fin's far tip", "decayed on the way"],
)
def test_sensors_that_see_far_more_or_far_less_than_the_input(arguments):
    system, norm = line(*arguments)
    assert lqo.h2_norm(system) == pytest.approx(norm, rel=1e-7, abs=0)
    result = lqo.reduce(system, 6)
    # At an optimum, the error is orthogonal to the reduced model.
    left = 1 - reference.inner(result.rom, result.rom) / norm**2
    assert result.error == pytest.approx(np.sqrt(left), rel=0.02)
    assert pytest.approx(result.rom.C, rel=1e-6, abs=0) == system.C @ result.V


@pytest.fixture
def adi_runs(monkeypatch):
    """The arguments of each hand-over from the projection to ADI."""
    runs, run = [], greedy.adi_surrogates
    monkeypatch.setattr(greedy, "adi_surrogates", lambda *given: runs.append(given) or run(*given))
    return runs


def test_a_surrogate_from_adi_grows_on(tmp_path, adi_runs):
    system, norm = line(600, 0.4, -0.03, 5, 500)
    small, path = lqo.surrogate(system, tol=0.1), tmp_path / "run"
    assert lqo.h2_norm(small.system) == pytest.approx(norm, rel=0.01)
    assert len(adi_runs) == 1
    grown = lqo.reduce(small, 20, effort=0)
    assert len(adi_runs) == 2 and grown.stats.columns > 0
    errors = [lqo.reduce(system, 20, effort=0, checkpoint=path).error for _ in "12"]
    assert errors == pytest.approx([grown.error] * 2, rel=0.02)


@pytest.mark.slow
@given(st.integers(0, 999), st.sampled_from(["general", "stiff", "light"]))
def test_adi_alone_agrees_with_dense_gramians(seed, kind):
    system = random_system(seed, 20, kind=kind)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lqo_sparse.krylov.greedy.projection_has_failed", lambda current: True)
        norm = lqo.h2_norm(system, solver="superlu")
    assert norm**2 == pytest.approx(reference.inner(system, system), rel=1e-7)


@pytest.mark.parametrize("block", [[[0.5]], [[0.01, 0.3], [-0.3, 0.01]]])
@pytest.mark.parametrize("by_adi", [False, True])
def test_the_first_probe_or_else_adi_finds_an_unstable_mode(block, by_adi, adi_runs, monkeypatch):
    if by_adi:
        monkeypatch.setattr("lqo_sparse.krylov.shifts.require_stable", lambda *_: [])
        monkeypatch.setattr(greedy, "projection_has_failed", lambda current: True)
    stable, _ = line(600, 0.4, -0.03, 5, 500)
    ones = np.ones(len(block))
    A, B, C = sp.block_diag([stable.A, block]), np.append(stable.B, ones), np.append(stable.C, ones)
    with pytest.raises(lqo.UnstableError) as caught:
        lqo.h2_norm(lqo.LQOSystem(A, B, C))
    assert caught.value.pole.real == pytest.approx(block[0][0])
    assert len(adi_runs) == by_adi


def layouts(K, D, M, f):
    """A, E, B and C of one structure, as textbooks write it."""
    eye, zero = sp.eye_array(len(f)), 0 * f
    yield [[None, K], [-K, -D]], [[K, None], [None, M]], [zero, f], [f, zero]
    yield [[-K, None], [None, M]], [[D, M], [M, None]], [f, zero], [f, zero]
    yield [[-D, -K], [eye, None]], [[M, None], [None, eye]], [f, zero], [zero, f]
    yield [[None, -K], [-K, -D]], [[-K, None], [None, M]], [zero, f], [f, zero]
    yield [[eye, None], [D, K]], [[None, eye], [-M, None]], [zero, -f], [zero, f]


@pytest.mark.parametrize("elements", [90, 300])
@pytest.mark.parametrize("layout", range(5))
def test_a_structure_written_out_by_hand(layout, elements):
    K, M = strip(elements)
    D, tip = M + 8e-5 * K, np.eye(1, 2 * elements, 2 * elements - 2)[0]
    A, E, B, C = list(layouts(K, D, M, tip))[layout]
    system = lqo.LQOSystem(sp.block_array(A), np.hstack(B), np.hstack(C), E=sp.block_array(E))
    result, standard = lqo.reduce(system, 4), lqo.second_order(M, D, K, tip, C=tip)
    assert result.error == pytest.approx(reference.modal_error(standard, result.rom), rel=0.02)
    assert pytest.approx(result.rom.C, rel=1e-6) == system.C @ result.V
    assert result.stats.columns < 150


def test_a_structure_with_its_states_interleaved():
    structure = lqo.gallery.membrane(450, damping=0.05)
    order = np.arange(structure.n).reshape(2, -1).T.ravel()
    A, E, M = (sp.csr_array(X)[order][:, order] for X in (structure.A, structure.E, *structure.M))
    system = lqo.LQOSystem(A, structure.B[order], M=M, E=E)
    result = lqo.reduce(system, 8, effort=0)
    assert result.error == pytest.approx(reference.error(system, result.rom), rel=0.02)


def test_a_sensor_that_symmetry_keeps_still():
    n = 1001
    K, mass = sp.diags([-1.0, 2, -1], [-1, 0, 1], shape=(n, n)) * n**2, sp.eye_array(n)
    force, sensors = np.ones(n), np.eye(1, n, 100)[0] + np.outer([1, -1], np.eye(1, n, n - 101))
    moving, still = (
        lqo.h2_norm(lqo.second_order(mass, None, K, force, C=C, rayleigh=(0.1, 0.01)))
        for C in sensors
    )
    assert still < 1e-10 * moving


@pytest.mark.parametrize("seed", range(8))
def test_an_adi_surrogate_is_within_its_tolerance(seed, monkeypatch):
    monkeypatch.setattr(greedy, "projection_has_failed", lambda current: True)
    system = random_system(seed, 30, m=1, kind="stiff")
    for tol in 0.1, 1e-3:
        small = lqo.surrogate(system, tol=tol, solver="superlu").system
        assert reference.squared_error(system, small) < tol**2 * reference.inner(system, system)


def test_adi_ends_on_an_unstable_model_that_every_other_check_has_missed(monkeypatch):
    monkeypatch.setattr(greedy, "projection_has_failed", lambda current: True)
    monkeypatch.setattr("lqo_sparse.krylov.shifts.require_stable", lambda *_: [])
    monkeypatch.setattr("lqo_sparse.krylov.stability_checks.require_stable_pole", lambda *_: None)
    A = sp.diags([2.0, 1, -2], [-1, 0, 1], shape=(500, 500))
    with pytest.raises(lqo.ConvergenceError, match="grows without bound"):
        lqo.h2_norm(lqo.LQOSystem(A, np.ones(500), np.ones(500)))


@pytest.mark.slow
def test_adi_takes_over_where_mirrored_poles_go_on_dominating(adi_runs):
    # The first 600 states amplify what passes through them, and the rest carry it away.
    n = 6000
    A = sp.diags([1.4, -2 + 0.03 * (np.arange(n) < 600), 0.6], [-1, 0, 1], shape=(n, n))
    result = lqo.reduce(lqo.LQOSystem(A, np.ones(n), np.ones(n)), 6, effort=0)
    assert len(adi_runs) == 1 and result.error is not None and result.stats.columns < 1500
