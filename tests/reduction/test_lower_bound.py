"""`Reduction.lower_bound` is below every model's error, and not far below the best."""

import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given, settings
from hypothesis import strategies as st

import lqo_sparse as lqo
from lqo_sparse import gallery

from .. import band_cases, quadrature, reference
from ..support import quadratic_rail, random_system, with_energy


@settings(max_examples=12)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["general", "stiff", "light"]),
    st.integers(1, 8),
    st.integers(1, 3),
)
def test_no_known_model_is_below_the_bound(seed, kind, order, ports):
    system = random_system(seed, n=16, m=ports, p=4 - ports, kind=kind)
    result = lqo.reduce(system, order)
    assert 0 < result._lower_bounds[order] < reference.error(system, result.rom)
    # The truncation's bound does not depend on how good a model the search has found.
    bounds = lqo.balanced_truncation(system, order + 2)._lower_bounds
    assert bounds[order] < reference.error(system, result.rom) and bounds[0] == pytest.approx(
        1, 0.01
    )


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 10**6), st.integers(1, 5))
def test_no_known_model_is_below_the_bound_on_a_band(seed, order):
    case = band_cases.case(seed, largest=100)
    result = lqo.reduce(case.system, order, band=case.band, effort=0)
    (true,) = quadrature.errors(case.model, [result.rom], case.corners, case.levels)
    assert not result._lower_bounds[order:].max(initial=0) > true


def test_on_a_band_it_is_the_tail_of_the_singular_values_of_the_outputs():
    system, model = band_cases.beam(20, damping_ratio=0.02)
    L = model.factor(quadrature.rule(np.array([10, 3000]), model.poles))
    linear, squares = model.outputs(*quadrature.thinned(L))
    values = la.svdvals(np.vstack([linear, *squares]))
    bound = lqo.reduce(system, 2, band=(10, 3000)).lower_bound
    assert bound == pytest.approx(la.norm(values[2:]) / la.norm(values), rel=2e-3)


def test_it_is_sharp_for_separate_outputs():
    """Like modes with their own inputs and outputs can only be kept or dropped."""
    gains = np.array([4.0, 3, 2, 1])
    result = lqo.reduce(lqo.LQOSystem(-np.eye(4), np.eye(4), np.diag(gains)), 2)
    assert result._lower_bounds[2] == pytest.approx(np.sqrt(5 / 30), rel=1e-9)


@pytest.mark.parametrize("order", [3, 4])
def test_there_is_none_for_a_model_that_can_be_exact(order):
    A = np.diag([-1.0, -1, -1, -7]) + np.diag([1, 1, 0], 1)  # This has a Jordan block.
    result = lqo.reduce(lqo.LQOSystem(A, [0, 0, 1, 0], [1, 0, 0, 1]), order)
    assert result.lower_bound is None and "no model of order" not in repr(result)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_defective_model(order):
    A = np.eye(8, k=1) - np.eye(8)
    system = lqo.LQOSystem(A, np.eye(8)[-1], np.eye(8)[0], np.eye(8))
    result = lqo.reduce(system, order)
    assert 0 < result._lower_bounds[order] < reference.error(system, result.rom)


@pytest.mark.parametrize(
    ("name", "weight", "order", "best", "ratio"),
    [
        ("iss", 3e-4, 4, 0.413898, 1.01),
        ("iss", 3e-4, 20, 0.058161, 1.07),
        ("CDplayer", 0.7, 10, 4.1280e-5, 1.58),
        ("beam", 1e-4, 20, 1.2991e-3, 1.93),
        ("building", 90, 10, 0.184897, 1.52),
        ("heat-cont", 0.2, 8, 7.0064e-4, 2.99),
        pytest.param("rail_5177", None, 20, 0.034281, 2.07, marks=pytest.mark.slow),
    ],
)
def test_public_models(models, name, weight, order, best, ratio):
    path = models / f"{name}.mat"
    system = with_energy(path, weight) if weight else quadratic_rail(path)
    assert 1 < best / lqo.reduce(system, order).lower_bound < ratio + 0.006


def test_the_summary_rounds_the_bound_down():
    result = lqo.reduce(gallery.flow(100), 4)
    words = " ".join(repr(result).split()).partition("no model of order 4 can be below ")[2]
    assert 0.99 * result.lower_bound < float(words.split()[0]) <= result.lower_bound
