import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import lqo_sparse as lqo
from lqo_sparse.dense.balancing import Balancing
from lqo_sparse.krylov import limits
from lqo_sparse.krylov.greedy import RationalKrylov

from .. import reference
from ..support import changed, quadratic_rail, random_system, with_energy
from .test_tsia import OPTIMA, PAPER

ENERGY = {"building": 90, "CDplayer": 0.7, "iss": 3e-4, "beam": 1e-4, "heat-cont": 0.2}
# The model, the order, the error of balanced truncation and the lowest error known.
KNOWN = [
    ("building", 4, 0.401291, 0.395944),
    ("building", 10, 0.185775, 0.184897),
    ("building", 20, 0.049873, 0.042657),
    ("CDplayer", 4, 1.55064e-3, 1.54989e-3),
    ("CDplayer", 10, 4.2945e-5, 4.1280e-5),
    ("iss", 4, 0.460789, 0.413898),
    ("iss", 10, 0.433809, 0.194230),
    ("iss", 20, 0.066351, 0.058161),
    ("beam", 4, 0.033562, 0.033559),
    ("beam", 10, 0.016225, 9.1075e-3),
    ("beam", 20, 2.1413e-3, 1.2991e-3),
    ("heat-cont", 2, 0.075537, 0.075283),
    ("heat-cont", 4, 0.025880, 0.016004),
    ("heat-cont", 8, 1.25414e-3, 7.0064e-4),
    ("rail_5177", 20, 0.092260, 0.034281),
]


def assert_guaranteed(system, order, solver):
    result = lqo.reduce(system, order, solver=solver, effort=0.5)
    truth = reference.error(system, result.rom)
    assert result.rom.n == order and reference.is_stable(result.rom)
    assert truth <= reference.error(system, reference.truncation(system, order)) * (1 + 1e-6)
    assert result.error == pytest.approx(truth, rel=2e-3)
    return result


@pytest.mark.parametrize(
    ("build", "order", "solver"),
    [
        (lambda: random_system(0, 240, 1, 1), 3, "superlu"),
        (lambda: random_system(1, 240, 2, 3), 4, "superlu"),
        (lambda: random_system(2, 240, 1, 2, kind="stiff"), 1, "superlu"),
        (lambda: random_system(3, 240, 3, 1, kind="stiff"), 6, "superlu"),
        (lambda: lqo.gallery.membrane(288, damping=0.01), 6, "superlu"),
        (lambda: lqo.gallery.flow(441), 7, "auto"),
    ],
    ids=["general", "general, many ports", "stiff", "stiff, many ports", "light", "flow"],
)
def test_the_guarantee(build, order, solver, monkeypatch):
    bases, until = [], RationalKrylov.until

    def watched(self, tolerance, **options):
        found = until(self, tolerance, **options)
        bases.append((found.projection.columns, found.projection.operator.size))
        return found

    monkeypatch.setattr(RationalKrylov, "until", watched)
    system = build()
    assert 0 < assert_guaranteed(system, order, solver).stats.columns < system.n
    columns, unknowns = bases[-1]
    assert columns < 0.7 * unknowns


@pytest.mark.slow
@settings(max_examples=30)
@given(
    st.integers(0, 9999),
    st.sampled_from(["general", "stiff", "light"]),
    st.sampled_from(["auto", "superlu"]),
    st.tuples(st.integers(1, 3), st.integers(1, 3)),
    st.integers(1, 8),
)
def test_the_guarantee_where_the_basis_may_fill_the_space(seed, kind, solver, ports, order):
    assert_guaranteed(random_system(seed, 40, *ports, kind=kind), order, solver)


def test_the_search_may_pass_through_an_exact_model():
    system = random_system(213, 3, 3, 1, kind="stiff")
    for order in 1, 2:
        result = lqo.reduce(system, order)
        assert result.error == pytest.approx(reference.error(system, result.rom), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "order", "truncation", "best"), KNOWN)
def test_the_best_known_models(models, name, order, truncation, best):
    path = models / f"{name}.mat"
    system = with_energy(path, ENERGY[name]) if name in ENERGY else quadratic_rail(path)
    assert lqo.balanced_truncation(system, order).error == pytest.approx(truncation, rel=1e-3)
    assert lqo.reduce(system, order).error <= 1.01 * best


def test_the_search_goes_on_for_longer_among_many_minima(models):
    system = with_energy(models / "beam.mat", ENERGY["beam"])
    assert lqo.reduce(system, 19).error <= 1.002 * 1.43625e-3  # the best at six times the effort


def test_a_step_that_sends_a_pole_to_infinity_is_shortened():
    """s / (s + 1)², against a scan of the single poles."""
    system = lqo.LQOSystem([[0, 1], [-1, -2]], [0, 1], [0, 1])
    rom = lqo.reduce(system, 1).rom
    rates = np.geomspace(1e-2, 1e2, 100_001)
    captured = 2 * rates * (rates / (rates + 1) ** 2) ** 2 / (1 / 4)
    assert reference.error(system, rom) == pytest.approx(np.sqrt(1 - captured.max()), rel=1e-6)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_search_does_without_a_truncation_that_fails(order, monkeypatch):
    system, truncated = random_system(0, kind="stiff"), Balancing.truncated
    expected, failures = lqo.reduce(system, order).error, []

    def failing(self, kept=None):
        model = truncated(self, kept)
        if kept == order and self.rank > 8:
            failures.append(kept)
            return model._replace(A=-model.A)
        return model

    monkeypatch.setattr(Balancing, "truncated", failing)
    result = lqo.reduce(system, order)
    assert failures
    assert result.rom.n == order and result.error == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_the_largest_rail(models):
    system = quadratic_rail(models / "rail_79841.mat")
    result = lqo.reduce(system, 20)
    assert result.error <= 1.01 * 0.067176
    assert result.stats.factorizations <= 14
    assert max(lqo.h2_gradient(system, result.rom).residuals.values()) < 1e-5


@pytest.mark.parametrize("order", OPTIMA)
def test_the_optima_of_the_paper_s_example(order):
    result = lqo.reduce(PAPER, order)
    assert result.error**2 == pytest.approx(OPTIMA[order], rel=2e-3)
    assert lqo.h2_gradient(PAPER, result.rom).optimality < 1e-5


def test_the_paper_s_example_at_order_30():
    rom = lqo.reduce(PAPER, 30).rom
    assert lqo.h2_error(PAPER, rom) ** 2 < 5e-13
    for t, u, published in [
        (np.linspace(0, 10, 641), lambda t: [(np.cos(np.pi * t) + 1) / 2, 0], 1.1079e-6),
        (np.linspace(0, 30, 301), lambda t: [t**2 * np.exp(-t / 5), 0], 4.5888e-6),
    ]:
        y, y_r = (lqo.simulate(s, t, u) + 1 / 6000 for s in (PAPER, rom))
        assert np.linalg.norm(y - y_r) < 2 * published * np.linalg.norm(y)


@pytest.mark.parametrize(("max_error", "order"), [(0.015, 6), (4e-4, 14)])
def test_the_smallest_order_for_an_error(max_error, order):
    result = lqo.reduce(PAPER, max_error=max_error)
    assert result.rom.n <= order
    assert lqo.h2_error(PAPER, result.rom) <= max_error < result.errors_by_order[result.rom.n - 1]
    assert result.errors_by_order[result.rom.n] == result.error


def test_an_error_that_cannot_be_met():
    with pytest.warns(lqo.ConvergenceWarning, match=r"not met.*order 4, reached 0\.041"):
        result = lqo.reduce(PAPER, 4, max_error=1e-6)
    assert not result.converged and result.rom.n == 4


def test_the_result_describes_the_user_s_system():
    system = changed(lqo.gallery.flow(484), D=[[1, 2], [3, 4]], offset=[5, 6])
    result = lqo.reduce(system, 8)
    rom, inner = result.rom, reference.inner_by_output
    assert rom.E is None and rom.M[0] is None
    assert np.array_equal(rom.D, system.D) and np.array_equal(rom.offset, system.offset)
    squares = 1 + (inner(rom, rom) - 2 * inner(system, rom)) / inner(system, system)
    assert result.output_errors == pytest.approx(np.sqrt(squares), rel=1e-2)
    assert np.allclose(system.C @ result.V, rom.C, atol=1e-6)
    assert np.allclose(result.V.T @ system.M[1] @ result.V, rom.M[1], atol=1e-6)
    P, Q = reference.gramians(rom)
    assert np.allclose(P, Q) and np.allclose(P, np.diag(P.diagonal()))
    assert "order 8 from 484 states" in repr(result)


def test_results_repeat_exactly():
    first, second = (lqo.reduce(lqo.gallery.flow(900), 6, solver="superlu") for _ in "12")
    assert np.array_equal(first.rom.A, second.rom.A)


def test_a_surrogate_is_paid_for_once():
    system = lqo.gallery.flow(484)
    small = lqo.surrogate(system, tol=1e-5)
    assert reference.error(system, small.system) < 1e-5 and small.error < 1e-5
    assert np.allclose(system.C @ small.basis, small.system.C)
    for method in lqo.reduce, lqo.balanced_truncation:
        result = method(small, 6)
        assert result.stats.factorizations == 0 and result.V.shape == (484, 6)
        assert result.error == pytest.approx(reference.error(system, result.rom), rel=1e-3)


def test_a_coarse_surrogate_is_grown_and_left_as_it_was():
    system = lqo.gallery.flow(484)
    small = lqo.surrogate(system, tol=0.1)
    order, result = small.system.n, lqo.reduce(small, 16, effort=0)
    assert result.error == pytest.approx(reference.error(system, result.rom), rel=0.02)
    assert small.system.n == small.basis.shape[1] == order


def test_a_tight_budget_is_kept():
    system = lqo.gallery.advection_diffusion(30000)
    roomy, tight = (lqo.reduce(system, 6, effort=0, memory=m) for m in (None, "30MB"))
    assert tight.stats.peak_bytes <= 30e6 < roomy.stats.peak_bytes
    assert tight.error == pytest.approx(roomy.error, rel=1e-3)
    assert np.allclose(system.C @ tight.V, tight.rom.C, rtol=1e-4)


@pytest.mark.parametrize(("states", "certified"), [(14, False), (24, True)])
def test_without_room_for_the_surrogate_the_full_model_takes_over(monkeypatch, states, certified):
    system = lqo.gallery.flow(484)
    roomy = reference.error(system, lqo.reduce(system, 4).rom)
    monkeypatch.setattr(limits, "MAX_STATES", states)
    result = lqo.reduce(system, 4)
    assert "went on with the full model" in result.message and result.converged
    truth = reference.error(system, result.rom)
    assert truth == pytest.approx(roomy, rel=1e-4)
    assert result.error == (pytest.approx(truth, rel=0.02) if certified else None)
    assert ("cannot be certified" not in result.message) == certified
    monkeypatch.undo()
    assert lqo.h2_gradient(system, result.rom).optimality < 1e-7


@pytest.mark.slow
@given(st.integers(0, 999), st.integers(1, 8))
def test_balanced_truncation_agrees_with_dense_gramians(seed, order):
    system = random_system(seed, 40)
    result = lqo.balanced_truncation(system, order, solver="superlu")
    expected = reference.error(system, reference.truncation(system, order))
    assert result.error == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", ENERGY)
@pytest.mark.parametrize("solver", ["auto", "superlu"])
def test_singular_values_are_the_collection_s(models, name, solver):
    result = lqo.balanced_truncation(lqo.load(models / f"{name}.mat"), 6, solver=solver)
    stored = scipy.io.loadmat(models / f"{name}.mat")["hsv"].ravel()
    assert result.singular_values[:7] == pytest.approx(stored[:7], rel=1e-4)
    shown = result.singular_values[result.singular_values > 1e-9 * stored[0]]
    assert shown == pytest.approx(stored[: len(shown)], rel=0.05)


def test_a_weak_state_that_is_far_above_rounding_is_kept():
    gains = [1, 1, 1e-3]
    result = lqo.reduce(lqo.LQOSystem(-np.diag([1.0, 3, 9]), gains, gains), 3)
    assert result.rom.n == 3 and result.error < 1e-12


def test_a_minimum_that_only_a_random_start_reaches():
    system = random_system(6, 40, kind="light")
    # Exchanges of poles end at 0.9781.
    assert reference.error(system, lqo.reduce(system, 4).rom) < 0.975
