"""Vibrating structures, against dense solutions in their modes."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import lqo_sparse as lqo

from .. import reference
from ..support import BACK_ENDS, changed, need, strip

PLATE = lqo.gallery.plate(260)
K, D, MASS = reference.blocks(lqo.gallery.plate(260, absorbers=0))
N, RNG = K.shape[0], np.random.default_rng(0)
FORCE, SKEW = MASS @ RNG.standard_normal(N), sp.triu(MASS, 1) - sp.tril(MASS, -1)
DEFLECTIONS = np.argsort(-MASS.diagonal(), kind="stable")[: N // 6]
DASHPOTS = sp.diags_array(20.0 * np.isin(np.arange(N), DEFLECTIONS[::7]))


def structure(damping=D, stiffness=K, B=FORCE, **outputs):
    return lqo.second_order(MASS, damping, stiffness, B, **outputs or {"quadratic": MASS})


def with_a_cross_term():
    """The power that one dashpot-like sensor sees: a displacement times a velocity."""
    return changed(structure(), M=sp.block_array([[MASS, MASS / 50], [None, 0 * MASS]]))


STRUCTURES = {
    "absorbers": lambda: PLATE,
    "dashpots": lambda: structure(D + DASHPOTS),
    "gyroscopic": lambda: structure(D + 30 * SKEW),
    "circulatory": lambda: structure(10 * D + 30 * SKEW, K + 20 * SKEW),
    "thirty inputs": lambda: structure(B=MASS @ np.random.default_rng(1).standard_normal((N, 30))),
    "energy": lambda: structure(quadratic=K / 2, quadratic_velocity=MASS / 2),
    "velocity": lambda: structure(C_velocity=FORCE),
    "few squares": lambda: structure(
        quadratic=lqo.Factored(sp.eye_array(N).tocsr()[DEFLECTIONS[:3]])
    ),
    "cross term": with_a_cross_term,
    "an input on q": lambda: changed(structure(), B=np.append(FORCE / 100, FORCE)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STRUCTURES)
def test_the_error_is_true_and_the_optimum_that_of_the_full_model(name):
    system = STRUCTURES[name]()
    result, modal = lqo.reduce(system, 12, effort=0), reference.in_modes(system)
    assert result.stats.columns, "the model is too small to be projected"
    squared = reference.inner(modal, modal)
    missed = (
        squared - 2 * reference.inner(modal, result.rom) + reference.inner(result.rom, result.rom)
    )
    assert result.error == pytest.approx(np.sqrt(missed / squared), rel=5e-3)
    assert lqo.h2_norm(system) ** 2 == pytest.approx(squared, rel=1e-7)
    assert lqo.h2_gradient(system, result.rom).optimality < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("solver", [name for name in BACK_ENDS if name != "amg"])
def test_every_direct_back_end_takes_a_structure_with_real_factors(solver, monkeypatch):
    shifts, factor = [], lqo.solvers.Analysis.factor
    expected = lqo.reduce(PLATE, 8, effort=0).error
    monkeypatch.setattr(
        lqo.solvers.Analysis, "factor", lambda self, s: shifts.append(s) or factor(self, s)
    )
    result = lqo.reduce(PLATE, 8, effort=0, solver=need(solver))
    assert result.error == pytest.approx(expected, rel=5e-3)
    assert shifts and np.isreal(shifts).all() and result.stats.factorizations <= 4
    assert not result.stats.companion_factorizations


@pytest.mark.slow
def test_a_cluster_takes_a_structure(client):
    far = lqo.reduce(PLATE, 8, effort=0, solver=lqo.solvers.Dask(client, "superlu"))
    assert far.error == pytest.approx(lqo.reduce(PLATE, 8, effort=0, solver="superlu").error)


def test_a_deep_search_is_no_worse_than_the_default():
    small = lqo.surrogate(PLATE, tol=1e-4)
    result, deep = (lqo.reduce(small, 10, effort=effort) for effort in (1, 8))
    assert deep.converged and deep.error <= (1 + 1e-6) * result.error <= 1.01 * deep.error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "order", "deep"),  # the last is the error at effort=8
    [(lqo.gallery.plate, 40, 4.74717e-4), (lqo.gallery.solid, 30, 0.0951657)],
)
def test_the_default_search_is_within_a_hundredth_of_a_deep_one(build, order, deep):
    system = build(3000)
    result = lqo.reduce(system, order)
    assert result.converged and result.error <= 1.01 * deep
    assert result.stats.factorizations <= 4
    assert lqo.h2_gradient(system, result.rom).optimality < 1e-5


def test_the_error_of_a_solid_is_true():
    system = lqo.gallery.solid(1000)
    result = lqo.reduce(system, 30, effort=0)
    assert result.error == pytest.approx(reference.modal_error(system, result.rom), rel=2e-3)


def test_dampers_in_a_few_rows_are_kept_apart_from_the_rayleigh_damping():
    """Enough unknowns for the damping to be projected as a sum, with one weak dashpot beside it."""
    stiffness, damping, mass = reference.blocks(lqo.gallery.plate(1100, absorbers=0))
    n, force = mass.shape[0], mass @ np.ones(mass.shape[0])
    omega, shapes = (x[..., :5] for x in reference.modes(stiffness, mass))
    middle = abs(mass @ shapes[:, 0]).argmax()  # or its mirror image, which acts alike
    dashpot = sp.diags_array(0.01 * (np.arange(n) == middle))
    system = lqo.second_order(mass, damping + dashpot, stiffness, force, C=force)
    small, exact = lqo.surrogate(system, tol=1e-6).system, lqo.frequency_response(system, omega)
    assert lqo.frequency_response(small, omega) == pytest.approx(exact, abs=1e-6 * abs(exact).max())
    without = lqo.frequency_response(
        lqo.second_order(mass, damping, stiffness, force, C=force), omega
    )
    assert abs(without - exact).max() > 1e-3 * abs(exact).max()


@pytest.mark.slow
def test_a_fast_light_mode_that_holds_half_the_norm_is_not_missed():
    slow, omega = structure(C=FORCE), 3e5
    gain = lqo.h2_norm(slow) * np.sqrt(2 * (2e-3 * omega) * omega**2)
    parts = [(MASS, 1), (D, 2e-3 * omega), (K, omega**2)]
    matrices = [sp.block_diag([X, [[x]]]) for X, x in parts]
    system = lqo.second_order(*matrices, np.append(FORCE, 1e-3), C=np.append(FORCE, gain * 1e3))
    assert lqo.h2_norm(system) == pytest.approx(np.sqrt(2) * lqo.h2_norm(slow), rel=1e-6)
    assert abs(np.linalg.eigvals(lqo.reduce(system, 6).rom.A)).max() == pytest.approx(omega)


@pytest.mark.parametrize("elements", [512, 1400])
def test_a_fine_beam_has_the_error_of_a_coarse_one(elements):
    def beam(count):
        stiffness, mass = strip(count)
        tip = np.eye(1, 2 * count, 2 * count - 2)[0]
        return lqo.second_order(mass, None, stiffness, tip, C=tip, rayleigh=(1, 8e-5))

    result = lqo.reduce(beam(elements), 4)
    assert result.error == pytest.approx(reference.modal_error(beam(64), result.rom), rel=0.02)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(1, 3), st.floats(0, 2), st.integers(0, 4))
def test_random_chains(seed, inputs, spin, dashpots):
    rng, n = np.random.default_rng(seed), 40
    stretch = sp.eye_array(n) - sp.eye_array(n, k=-1)
    springs, masses = 10 ** rng.uniform(0, 2, (2, n))
    stiffness, mass = stretch.T @ sp.diags_array(springs) @ stretch, sp.diags_array(masses)
    damping = sp.diags_array(1.0 * np.isin(np.arange(n), rng.choice(n, dashpots)))
    damping += spin * (stretch - stretch.T)
    outputs = {"C_velocity": rng.standard_normal(n), "quadratic": stiffness}
    B = rng.standard_normal((n, inputs))
    system = lqo.second_order(mass, damping, stiffness, B, rayleigh=(1e-3, 1e-2), **outputs)
    result = lqo.reduce(system, 6, effort=0, solver="superlu")
    assert result.error == pytest.approx(reference.error(system, result.rom), rel=5e-3)
    norm = lqo.h2_norm(system, solver="superlu")
    assert norm**2 == pytest.approx(reference.inner(system, system), rel=1e-7)


@pytest.mark.parametrize("rayleigh", [(1, 8e-5), (0, 8e-5)])
@pytest.mark.parametrize("solver", ["auto", "superlu", "pardiso", "cholmod"])
def test_a_free_structure_has_no_norm(solver, rayleigh):
    for elements in 7, 30, 99, 128, 333:
        stiffness, mass = strip(elements, clamped=False)
        tip = np.eye(1, mass.shape[0])[0]
        system = lqo.second_order(mass, None, stiffness, tip, C=tip, rayleigh=rayleigh)
        with pytest.raises(lqo.UnstableError, match="2 rigid-body modes"):
            lqo.h2_norm(system, solver=need(solver))


UNSTABLE = {
    "buckled": lambda: structure(stiffness=K - 2000 * MASS),
    "negative dashpots": lambda: structure(D - DASHPOTS / 10),
    "flutter": lambda: structure(stiffness=K + 2e5 * SKEW),
}


@pytest.mark.parametrize("name", UNSTABLE)
def test_an_unstable_structure_is_found_out(name):
    system = UNSTABLE[name]()
    poles = np.linalg.eigvals(reference.standard(system)[0])
    with pytest.raises(lqo.UnstableError) as caught:
        lqo.reduce(system, 6)
    assert caught.value.pole.real > 0
    assert abs(poles - caught.value.pole).min() < 1e-4 * abs(caught.value.pole)
