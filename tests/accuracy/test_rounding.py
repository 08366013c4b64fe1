"""Ill-conditioned models: right where the entries allow it, and with a warning elsewhere."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import lqo_sparse as lqo

from .. import reference
from ..support import RAYLEIGH, cantilever, linked, need, printed, strip

TIMES = np.linspace(0, 0.02, 3)
ROM = lqo.LQOSystem([[-0.5, 26.2], [-26.2, -0.5]], [0, 1], [0.2, 0])


@pytest.mark.parametrize("solver", ["auto", "superlu", "pardiso", "cholmod"])
@pytest.mark.parametrize("elements", [256, 512])
def test_a_fine_beam_is_as_the_converged_one(elements, solver):
    result = lqo.reduce(cantilever(elements), 4, solver=need(solver))
    assert result.converged
    assert result.error == pytest.approx(reference.modal_error(cantilever(64), result.rom), 1e-3)
    assert result.error == pytest.approx(0.0142, abs=2e-4)


def test_the_other_calls_on_a_fine_beam():
    fine, coarse = cantilever(512), reference.in_modes(cantilever(64))
    result = lqo.tsia(fine, 4, stop="error")
    assert result.error == pytest.approx(reference.error(coarse, result.rom), rel=1e-3)
    assert lqo.h2_error(fine, ROM) == pytest.approx(reference.error(coarse, ROM), rel=1e-5)
    assert lqo.h2_inner(fine, ROM) == pytest.approx(reference.inner(coarse, ROM), rel=1e-5)
    static = 1 / (3 * 43.75)  # L³ / 3EI, which cubic elements give exactly
    assert lqo.frequency_response(fine, 0.0).item() == pytest.approx(static, rel=1e-10)


@pytest.mark.parametrize("inertia", [1e-10, 1e-13, 3e-14, 1e-14, 1e-20])
@pytest.mark.parametrize("elements", [80, 130])
def test_a_tiny_rotary_inertia_is_as_none(inertia, elements):
    K, tip = reference.full(strip(elements)[0]), np.eye(2 * elements)[-2]
    masses = np.tile([0.785 / elements, inertia], elements)
    system = lqo.second_order(sp.diags_array(masses), None, K, tip, C=tip, rayleigh=RAYLEIGH)
    condensed = K[::2, ::2] - K[::2, 1::2] @ np.linalg.solve(K[1::2, 1::2], K[1::2, ::2])
    right = lqo.second_order(
        np.diag(masses[::2]), None, condensed, tip[::2], C=tip[::2], rayleigh=RAYLEIGH
    )
    result = lqo.reduce(system, 4)
    assert result.error == pytest.approx(reference.modal_error(right, result.rom), rel=5e-3)


CALLS = {
    "reduce": lambda system: lqo.reduce(system, 4).error,
    "tsia": lambda system: lqo.h2_norm(lqo.tsia(system, 4).rom),
    "tsia from a start": lambda system: lqo.h2_norm(lqo.tsia(system, 2, start=ROM).rom),
    "balanced_truncation": lambda system: lqo.balanced_truncation(system, 4).error,
    "h2_norm": lqo.h2_norm,
    "h2_error": lambda system: lqo.h2_error(system, lqo.reduce(linked(1e9), 4).rom),
    "h2_inner": lambda system: lqo.h2_inner(system, ROM),
    "frequency_response": lambda system: lqo.frequency_response(system, 37.0).item(),
    "simulate": lambda system: lqo.simulate(system, [0, 0.3], np.ones(2))[-1, 0],
}


@pytest.mark.parametrize("name", CALLS)
def test_a_spring_that_hides_other_entries_in_rounding_is_warned_of(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        soft, stiff = (CALLS[name](linked(stiffness)) for stiffness in (1e9, 1e10))
    assert stiff == pytest.approx(soft, rel=1e-3, abs=1e-4 * (name == "h2_error"))
    with pytest.warns(lqo.ConvergenceWarning, match=r"Rounding may have changed.*stiff springs"):
        CALLS[name](linked(1e15))


@pytest.mark.parametrize("stiffness", np.geomspace(1e14, 8e15, 12))
def test_a_perturbation_is_not_lost_in_the_last_digit(stiffness):
    with pytest.warns(lqo.ConvergenceWarning, match="the response"):
        lqo.frequency_response(linked(stiffness), 37.0)


def test_a_pole_that_rounding_may_have_moved_is_not_blamed_on_the_model():
    K, D, M = reference.blocks(system := linked(1e15))
    growing = lqo.second_order(M, D - 1.2 * M, K, system.B[41:], C=system.C[:, :41])
    with pytest.raises(lqo.UnstableError, match="Or else rounding has put the pole there"):
        lqo.h2_norm(growing)


def test_a_reduction_with_a_warning_does_not_count_as_converged():
    with pytest.warns(lqo.ConvergenceWarning, match="Rounding may have changed the error"):
        assert not lqo.reduce(linked(2e16), 4).converged


@pytest.mark.parametrize("call", [lqo.h2_norm, lambda system: lqo.frequency_response(system, 40.0)])
def test_too_few_saved_digits_are_named(call):
    def saved(elements, digits):
        K, M = strip(elements)
        rng, tip = np.random.default_rng(0), np.eye(2 * elements)[-2]
        units = sp.diags_array(np.where(tip, 1, rng.uniform(0.5, 2, len(tip))))
        K, M = (printed(units @ X @ units, digits) for X in (np.pi * K, M))
        return lqo.second_order(M, None, K, tip, C=tip, rayleigh=RAYLEIGH)

    assert call(saved(12, 9)) == pytest.approx(call(saved(12, 17)), rel=1e-3)
    with pytest.warns(lqo.ConvergenceWarning, match="saved with 9 digits"):
        call(saved(70, 9))


@pytest.mark.parametrize("cells", [1001, 3163])
def test_the_short_numbers_of_a_stencil_are_taken_as_exact(cells):
    ahead, behind = cells**2 - cells / 2, cells**2 + cells / 2
    A = sp.diags_array([behind, -2.0 * cells**2, ahead], offsets=[-1, 0, 1], shape=(cells, cells))
    A += sp.diags_array(ahead * np.eye(1, cells, cells - 1)[0])  # an outflow
    inflow = behind * np.eye(1, cells)[0]
    system = lqo.LQOSystem(A, inflow, np.eye(1, cells, cells - 1))
    assert lqo.frequency_response(system, 0.0).item() == pytest.approx(1)
    assert lqo.reduce(system, 2).converged


def test_a_solve_near_a_lightly_damped_pole_is_not_taken_for_singular():
    K, M = strip(600)
    load = M @ (np.arange(1200) % 2 == 0)
    system = lqo.second_order(M, None, K, load, quadratic=K / 2, rayleigh=(0.03, 3e-5))
    assert lqo.tsia(system, 4, stop="error").error == pytest.approx(
        lqo.reduce(system, 4).error, rel=0.01
    )


def _shaken(elements):
    """A strip with 0.2 % of critical damping, whose mean square a few modes give."""
    K, M = strip(elements)
    load = M @ (np.arange(2 * elements) % 2 == 0)
    return lqo.second_order(M, None, K, load, quadratic=M, rayleigh=np.divide(RAYLEIGH, 10))


@pytest.mark.parametrize("stop", ["gradient", "error"])
@pytest.mark.parametrize("elements", [40, 60])
def test_sharp_resonances_do_not_stall_the_iteration(elements, stop):
    system = _shaken(elements)
    result = lqo.tsia(system, 6, stop=stop)
    assert result.converged
    assert len(result.history) < 10
    assert lqo.h2_error(system, result.rom) == pytest.approx(lqo.reduce(system, 6).error, rel=0.01)


@pytest.mark.parametrize(("elements", "order"), [(40, 12), (60, 16)])
def test_a_run_that_rounding_stops_ends_soon_with_its_lowest_error(elements, order):
    with pytest.warns(lqo.ConvergenceWarning, match="no step gains"):
        result = lqo.tsia(_shaken(elements), order, stop="error", tol=0)
    assert len(result.history) < 150
    assert result.error == pytest.approx(min(step.error for step in result.history), rel=0.01)


@pytest.mark.parametrize("elements", [20, 25, 50, 100])
@pytest.mark.parametrize("inertia", [8.01e-7, 1.317e-5, 1.943e-5, 8.356e-5])
def test_so_are_those_of_a_catalogue_section(elements, inertia):
    (K, M), tip, EI = strip(elements), np.eye(2 * elements)[-2], 2.1e11 * inertia
    system = lqo.second_order(M, None, EI / 43.75 * K, tip, C=tip, rayleigh=RAYLEIGH)
    assert lqo.frequency_response(system, 0.0).item() == pytest.approx(
        1 / (3 * EI), rel=1e-6, abs=0
    )
    assert lqo.is_stable(system)


@pytest.mark.parametrize("elements", [60, 200])
def test_the_second_model_may_be_a_mesh_too(elements):
    mesh, fine = cantilever(elements), cantilever(240)
    assert lqo.h2_error(mesh, mesh) < 1e-7
    assert lqo.h2_inner(fine, mesh) == pytest.approx(lqo.h2_norm(fine) ** 2, rel=1e-6)
    errors = [lqo.h2_error(fine, cantilever(coarse)) for coarse in (15, 30)]
    assert errors[0] / errors[1] == pytest.approx(2**4, rel=0.05)  # the order of cubic elements


def jointed(stiffness):
    """A cantilever of ten elements, in two halves that springs join."""
    K, M = (sp.block_diag(pair) for pair in zip(strip(5), strip(5, clamped=False), strict=True))
    gaps, tip = sp.csr_array(np.eye(22)[[8, 9]] - np.eye(22)[[10, 11]]), np.eye(22)[-2]
    return lqo.second_order(M, None, K + stiffness * gaps.T @ gaps, tip, C=tip, rayleigh=RAYLEIGH)


@pytest.mark.parametrize("stiffness", [2.0**35, 2.0**38])
def test_a_simulation_with_a_stiff_joint(stiffness):
    t, u = np.linspace(0, 3, 11), np.ones((11, 1))
    rigid = np.delete(np.eye(22), [10, 11], axis=1)
    rigid[[10, 11], [8, 9]] = 1
    K, _, M = (rigid.T @ X @ rigid for X in reference.blocks(jointed(0)))
    whole = lqo.second_order(M, None, K, rigid[-2], C=rigid[-2], rayleigh=RAYLEIGH)
    right = reference.simulate(reference.in_modes(whole), t, u)
    assert lqo.simulate(jointed(stiffness), t, u) == pytest.approx(right, abs=1e-6 * right.max())


def test_a_stiff_joint_far_from_the_load_is_warned_of():
    with pytest.warns(lqo.ConvergenceWarning, match="the response"):
        lqo.frequency_response(jointed(1e16), 6.5)
