"""What is refused of a singular E, and what only looks like a fault."""

import re

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lqo_sparse as lqo

from ... import reference
from ...descriptor_cases import beam, shuffled, stokes
from ...support import BACK_ENDS, RAYLEIGH, changed, need, printed, strip


def without_reference(n):
    """The gallery's flow with its first pressure put back, as minus the sum of the others."""
    flow = lqo.gallery.stokes(n)
    first = -(flow.A @ (1 - flow.E.diagonal()))[:, None]
    A = sp.block_array([[flow.A, sp.csr_array(first)], [sp.csr_array(first.T), None]])
    return A, np.pad(flow.B, ((0, 1), (0, 0))), sp.block_diag([flow.E, [[0]]]), flow


@pytest.mark.parametrize("n", [100, 3000])
def test_a_pressure_with_no_reference_is_named_with_a_cure_that_works(n):
    A, B, E, flow = without_reference(n)
    system = lqo.LQOSystem(A, B, M=E, E=E)
    for call in (
        lqo.h2_norm,
        lambda system: lqo.reduce(system, 2, band=(1, 2)),
        lambda system: lqo.frequency_response(system, 1.0),
        lambda system: lqo.simulate(system, [0, 1], np.ones((2, 2))),
    ):
        with pytest.raises(lqo.InputError, match=r"singular for every shift.*pressure") as caught:
            call(system)
    columns, rows = (
        np.delete(np.arange(len(B)), int(re.search(f"{word} (\\d+)", str(caught.value))[1]))
        for word in ("column", "row")
    )
    A, E = (sp.csr_array(X)[rows][:, columns] for X in (A, E))
    true = lqo.h2_norm(lqo.LQOSystem(flow.A, flow.B, M=flow.E, E=flow.E))
    assert lqo.h2_norm(lqo.LQOSystem(A, B[rows], M=E, E=E)) == pytest.approx(true, rel=1e-8)


def held(K, M, G, **damping):
    K, M = sp.block_array([[K, G.T], [G, None]]), sp.block_diag([M, 0 * G @ G.T])
    tip = np.eye(K.shape[0])[G.shape[1] - 2]
    return lqo.second_order(M, None, K, tip, C=tip, **damping)


def test_a_constraint_that_is_given_twice_is_named():
    K, M = strip(10, clamped=False)
    with pytest.raises(lqo.InputError, match=r"singular for every shift.*given twice"):
        lqo.h2_norm(held(K, M, sp.eye_array(22, format="csr")[[0, 1, 0]], rayleigh=RAYLEIGH))


def test_a_pinned_beam_is_free_to_turn_and_has_a_band():
    K, M = strip(10, clamped=False)
    system, tip = held(K, M, sp.eye_array(1, 22), rayleigh=RAYLEIGH), np.eye(21)[-2]
    with pytest.raises(lqo.UnstableError, match="1 rigid-body mode"):
        lqo.h2_norm(system)
    true = lqo.second_order(M[1:, 1:], None, K[1:, 1:], tip, C=tip, rayleigh=RAYLEIGH)
    assert lqo.h2_error(system, true, band=(5, 900)) < 1e-7


def test_an_unstable_flow_is_found_out():
    flow = lqo.gallery.stokes(600)
    system = changed(flow, A=flow.A + 1.5 * flow.E)
    values = la.eigvals(la.solve(system.A.toarray(), system.E.toarray()))
    assert not lqo.is_stable(system)
    with pytest.raises(lqo.UnstableError) as caught:
        lqo.reduce(system, 4)
    assert caught.value.pole == pytest.approx(1 / values.real.max(), rel=1e-4)


@pytest.mark.parametrize("digits", [10, 14])
def test_a_mass_that_is_singular_but_for_its_saved_digits(digits):
    K, _ = strip(20)
    rng = np.random.default_rng(0)
    T = sp.block_diag([[[0.8, 0.06], [-6, 0.8]] * rng.uniform(0.9, 1.1, (2, 2)) for _ in range(20)])
    M, tip = sp.diags_array(np.resize([0.04, 0], 40)), np.eye(40)[-2]
    true = lqo.h2_norm(lqo.second_order(M, None, K, tip, C=tip, damping_ratio=0.02))
    M, K, tip = printed(T.T @ M @ T, digits), T.T @ K @ T, T.T @ tip
    found = lqo.h2_norm(lqo.second_order(M, None, K, tip, C=tip, damping_ratio=0.02))
    assert found == pytest.approx(true, rel=1e-6)


@pytest.mark.parametrize("rate", [1e3, 1e6, 1e9])
def test_a_mode_that_the_diagonal_hides_is_not_taken_for_an_algebraic_state(rate):
    """Two algebraic states that nearly cancel make the last state as fast as this."""
    A = la.block_diag(-np.eye(2), [[-1, 1], [1, -1 - 1 / rate]], -1)
    A[2, 4] = 1
    A[4, 3] = -1
    E, b = np.diag([1.0, 1, 0, 0, 1]), np.array([1.0, 1, 0, 0, 1])
    kept, gone = [0, 1, 4], [2, 3]
    small = A[np.ix_(kept, kept)] - A[np.ix_(kept, gone)] @ la.solve(A[2:4, 2:4], A[2:4, kept])
    c = np.array([0, 0, 0, 0, 1.0])
    assert small[2, 2] == pytest.approx(-rate, rel=1e-2)
    found = lqo.h2_norm(lqo.LQOSystem(A, b, c, E=E))
    assert found == pytest.approx((-2 * small[2, 2]) ** -0.5, rel=1e-5)


@pytest.mark.parametrize("solver", [name for name in BACK_ENDS if name != "amg"])
def test_every_direct_back_end_takes_a_saddle_point(solver):
    case = stokes()
    assert lqo.h2_norm(case.system, solver=need(solver)) == pytest.approx(case.measures(), rel=1e-7)


def test_a_checkpoint_resumes(tmp_path):
    system = beam("multipliers", "elements", sensors=("tip", "square")).system
    first, second = (lqo.reduce(system, 4, checkpoint=tmp_path / "job") for _ in range(2))
    assert second.error == pytest.approx(first.error, rel=1e-6)
    assert second.stats.columns < first.stats.columns


def test_a_saved_model_comes_back_singular(tmp_path):
    case = shuffled(stokes(pressure=True))
    lqo.save(tmp_path / "flow.mat", case.system)
    assert lqo.h2_norm(lqo.load(tmp_path / "flow.mat")) == pytest.approx(case.measures(), rel=1e-7)


def test_what_has_no_place_for_algebraic_states_says_so():
    system = stokes(energy=False).system
    for call in lqo.gramian_factor, lqo.interop.to_scipy:
        with pytest.raises(lqo.InputError, match="E is singular"):
            call(system)
    with pytest.raises(lqo.InputError, match="E is zero"):
        changed(system, E=0 * system.E)


def test_a_damper_with_no_mass_beside_a_damping_ratio_needs_a_band():
    system = beam("massless", "maxwell").system
    K, damping, mass = system._structure.matrices
    both = lqo.second_order(mass, damping, K, system.B[16:], quadratic=mass, damping_ratio=0.01)
    for call in lqo.h2_norm, lambda system: lqo.simulate(system, [0, 1], [1, 1]):
        with pytest.raises(lqo.InputError, match="only on a band"):
            call(both)
    assert lqo.reduce(both, 4, band=(5, 900), effort=0).converged


@pytest.mark.parametrize("coupling", [1e-6, 1e-5, 1e-3])
def test_a_stray_capacitance_beside_a_large_floating_one_keeps_its_mode(coupling):
    E = la.block_diag(coupling * np.array([[1, -1], [-1, 1]]) + np.diag([1e-12, 0]), 0)
    A, (b, c, _) = -1e-3 * np.array([[2, 0, -1], [0, 1, 0], [-1, 0, 2]]), np.eye(3)
    true = lqo.LQOSystem(-1e-3 * np.diag([1.5, 1]), b[:2], c[:2], E=E[:2, :2])
    result = lqo.reduce(lqo.LQOSystem(A, b, c, E=E), 2)
    assert not result.rom.D.any()
    assert lqo.h2_norm(result.rom) ** 2 == pytest.approx(reference.inner(true, true), rel=1e-5)


@pytest.mark.parametrize("capacity", [1e-9, 1e-11, 1e-14])
def test_a_capacitor_across_a_source_takes_no_part(capacity):
    A = [[-1, 1, -1], [1, -2, 0], [1, 0, 0]]
    system = lqo.LQOSystem(A, [0, 0, -1], [0, 1, 0], E=[capacity, 1, 0])
    assert lqo.h2_norm(system) == pytest.approx(0.5, rel=1e-9)


def test_the_band_that_is_offered_for_an_infinite_norm_works_on_two_states():
    system = lqo.LQOSystem([[-2, 1], [1, -1]], [0, 1], M=np.diag([0, 1]), E=[1, 0])
    result = lqo.reduce(system, max_error=1e-4, band=(1, 5))
    true = abs(1 + 1 / (1 + 2j)) ** 2
    assert lqo.frequency_response(result.rom, 2, -2).item() == pytest.approx(true, rel=1e-3)
