"""What the surrogate costs in counts, and how it keeps to its limits."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import lqo_sparse as lqo
from lqo_sparse.prepare.spectral_projector import Projector
from lqo_sparse.projection.basis import SKETCH_ROWS, Basis, Block

from .. import reference
from ..support import BACK_ENDS, changed, need, quadratic_rail, random_system


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "order", "factors", "columns", "error"),
    [("flow", 16, 2, 80, 6.4821e-4), ("heat", 8, 2, 50, 1.0733e-3), ("rail", 20, 4, 280, 0.050844)],
)
def test_the_counts(request, model, order, factors, columns, error):
    if model == "rail":
        system = quadratic_rail(request.getfixturevalue("models") / "rail_20209.mat")
    else:
        system = getattr(lqo.gallery, model)(40_000)
    result = lqo.reduce(system, order)
    assert result.stats.factorizations <= factors and result.stats.columns <= columns
    assert result.error == pytest.approx(error, rel=0.01)
    assert lqo.h2_gradient(system, result.rom).optimality < 1e-5


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_every_back_end_gives_the_norm(solver):
    system = lqo.gallery.heat(441)
    norm = lqo.h2_norm(system, solver=need(solver))
    assert norm**2 == pytest.approx(reference.inner(system, system), rel=2e-9)


def test_multigrid_takes_an_input_on_one_node():
    system = lqo.gallery.advection_diffusion()
    assert lqo.h2_norm(system, solver="amg") ** 2 == pytest.approx(307814.2605365, rel=1e-8)


@pytest.mark.parametrize("solver", ["banded", "pardiso", "dense"])
def test_direct_back_ends_differ_by_rounding_alone(solver):
    for system in lqo.gallery.flow(900), lqo.gallery.membrane(512):
        errors = [lqo.reduce(system, 6, solver=need(name)).error for name in (solver, "superlu")]
        assert errors[0] == pytest.approx(errors[1], rel=1e-8)


@pytest.mark.slow
@given(st.integers(0, 999), st.sampled_from([0.5, 0.1, 1e-3]))
def test_a_surrogate_is_stable_where_the_projection_need_not_be(seed, tol):
    system = random_system(seed, 60, kind="light" if seed % 2 else "general")
    small = lqo.surrogate(system, tol=tol, solver="superlu")
    assert reference.is_stable(small.system)
    assert reference.squared_error(system, small.system) < tol**2 * reference.inner(system, system)


def test_a_far_from_normal_model():
    """Each state amplifies the last, so that many of its projections are unstable."""
    n = 500
    blocks = [[[-rate, 50 * rate], [0, -2 * rate]] for rate in np.geomspace(1, 1e3, n // 2)]
    system = lqo.LQOSystem(sp.block_diag(blocks), np.ones(n), np.ones(n), sp.eye_array(n))
    assert lqo.h2_norm(system) ** 2 == pytest.approx(reference.inner(system, system), rel=1e-8)
    result = lqo.reduce(system, 4)
    assert result.error == pytest.approx(reference.error(system, result.rom), rel=2e-3)


def test_a_block_that_nearly_fills_the_space():
    system = random_system(87, 40, kind="light")
    norm = lqo.h2_norm(system, solver="superlu")
    assert norm**2 == pytest.approx(reference.inner(system, system), rel=1e-9)


@given(st.integers(0, 999), st.sampled_from([30, 3 * SKETCH_ROWS]), st.integers(0, 15))
def test_a_basis_takes_what_is_new_and_stays_well_conditioned(seed, n, digits):
    rng = np.random.default_rng(seed)
    weights = 10 ** rng.uniform(-3, 3, n)
    first = np.hstack([rng.standard_normal((n, 4)), np.eye(n, 6)]) / weights[:, None]
    new = rng.standard_normal((n, 3)) / weights[:, None]
    second = first @ rng.standard_normal((10, 6)) + 10.0**-digits * new @ rng.standard_normal(
        (3, 6)
    )
    block = Block(Basis.empty(weights), 16, Projector())
    for X in first, second:
        block.add(X.copy())
    V = weights[:, None] * block.columns
    assert np.linalg.cond(V) < 3
    assert V.shape[1] == 13 or digits > 7
    missed = second - block.basis.lift(block.basis.coordinates(second))
    assert abs(weights[:, None] * missed).max() < 1e-6 * 10.0**-digits + 1e-10


@pytest.mark.parametrize("call", [lambda s, **k: lqo.reduce(s, 20, effort=0, **k), lqo.h2_norm])
def test_too_little_memory_is_refused_early_with_a_size_that_works(call):
    system, rounds = lqo.gallery.membrane(20_000), {}

    def attempt(memory):
        rounds[memory] = 0

        def count(phase, fraction):
            rounds[memory] += phase.startswith("Building")

        return call(system, memory=memory, progress=count, solver="superlu")

    with pytest.raises(lqo.MemoryBudgetError, match="The surrogate needs about") as caught:
        attempt("18MB")
    advised = re.search(r"needs about ([\d.]+ .B)", str(caught.value))[1]
    attempt(advised)
    assert rounds["18MB"] < 0.7 * rounds[advised]


def test_uncoupled_parts_with_inputs_of_very_different_sizes():
    rod = lqo.gallery.heat(441)
    B, C = np.vstack([rod.B, 1e-12 * rod.B]), np.kron([[1, 0], [0, 1e14]], rod.C[0])
    system = lqo.LQOSystem(sp.block_diag([rod.A, 1e-4 * rod.A]), B, C)
    alone = changed(rod, C=rod.C[0], M=None, D=None, offset=None)
    squared = reference.inner(alone, alone)
    assert lqo.h2_norm(system) ** 2 == pytest.approx((1 + 1e8) * squared, rel=1e-8)


@pytest.mark.slow
def test_multigrid_reaches_a_tight_tolerance():
    system = lqo.gallery.flow(2500)
    small = lqo.surrogate(system, tol=1e-11, solver=need("amg")).system
    assert lqo.h2_error(system, small, solver="superlu") < 1e-10


def test_the_counts_on_a_band():
    system = lqo.gallery.advection_diffusion(3000)
    stats = lqo.surrogate(system, band=(1, 1e4), tol=1e-10).stats
    assert stats.factorizations <= 3 and stats.columns <= 54 + 6  # with the last check


def test_a_large_surrogate_is_not_grown_for_the_last_digits_of_the_error():
    assert lqo.reduce(lqo.gallery.plate(1500), 60, effort=0).stats.columns <= 235
