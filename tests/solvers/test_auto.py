"""The automatic choice of back end, and the look-up of one by name."""

import pytest
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.solvers import Cholmod, Pardiso, Pencil, SuperLU
from lqo_sparse.solvers.auto import Workload, choose
from lqo_sparse.solvers.backends import superlu
from lqo_sparse.solvers.cost import Cost, PencilSummary
from lqo_sparse.solvers.registry import BUILT_IN

from ..support import need

FLOW = lqo.gallery.flow(900)


@pytest.fixture
def no_extras(monkeypatch):
    """As on a machine without the extras."""
    for backend in Pardiso, Cholmod, lqo.solvers.Mumps:
        monkeypatch.setattr(backend, "requires", "a_module_that_is_missing")


def test_auto_falls_back_and_says_so(no_extras, monkeypatch):
    system = lqo.gallery.flow(2500)
    expected = lqo.reduce(system, 4, effort=0)
    assert expected.stats.solver == "superlu"
    monkeypatch.setattr(superlu._Factor, "_solve", lambda self, rhs, *_: rhs.copy())
    with pytest.warns(lqo.SolverWarning, match="Fell back from superlu"):
        result = lqo.reduce(system, 4, effort=0)
    assert "residual check" in result.message
    assert result.error == pytest.approx(expected.error, rel=1e-4)


@pytest.mark.parametrize(
    ("system", "names"),
    [
        (lambda: lqo.gallery.advection_diffusion(20000), {"banded"}),
        (lambda: lqo.gallery.heat(400000), {"frontal"}),
        (lambda: lqo.gallery.flow(40000), {"frontal"}),
        (lambda: lqo.gallery.flow(900), {"superlu"}),
        (lambda: lqo.gallery.stokes(40000), {"superlu", "pardiso"}),
        (lambda: lqo.gallery.flow(200000, dim=3), {"amg"}),
        (lambda: lqo.gallery.membrane(40000), {"frontal"}),
    ],
)
def test_auto_follows_the_structure(system, names):
    need("pardiso"), need("cholmod")
    system = system()
    choice = choose(Pencil(system.A, system.E), 10**10, Workload.of_surrogate(system.m))
    assert choice.solvers[0].name in names
    assert choice.reason.endswith(".") and ". " not in choice.reason


@pytest.mark.parametrize(("n", "dim", "iterative"), [(100489, 2, False), (30000, 3, True)])
def test_auto_counts_the_digits_that_sylvester_equations_need(n, dim, iterative):
    choice = choose(Pencil(lqo.gallery.flow(n, dim=dim).A), 10**10, Workload())
    assert (choice.solvers[0].name == "amg") == iterative


def test_auto_follows_the_memory_budget():
    choice = choose(
        Pencil(lqo.gallery.flow(27000, dim=3).A), 50 * 10**6, Workload.of_surrogate(100)
    )
    assert choice.solvers[0].name == "amg"
    assert "memory budget" in choice.reason


def test_auto_says_how_to_get_a_much_faster_back_end(no_extras):
    edges = lqo.gallery.heat(64000, dim=3).A
    weak = sp.triu(edges, 1) - sp.tril(edges, -1) - sp.eye_array(64000)  # which needs pivoting
    assert "pip install pypardiso" in choose(Pencil(weak), 10**11, Workload()).advice


def test_a_missing_or_unknown_back_end(no_extras):
    with pytest.raises(lqo.InputError, match="pip install pypardiso"):
        lqo.h2_norm(FLOW, solver="pardiso")
    with pytest.raises(lqo.InputError, match="superlu, banded"):
        lqo.h2_norm(FLOW, solver="umfpack")
    with pytest.raises(lqo.InputError, match="ordering"):
        SuperLU(ordering="best")


def test_auto_does_not_fall_back_on_factors_that_cannot_fit():
    pencil = Pencil(lqo.gallery.advection_diffusion(600).A)
    assert [solver.name for solver in choose(pencil, 4, Workload()).solvers] == ["banded"]


def test_every_built_in_back_end_is_exported():
    for backend in BUILT_IN.values():
        assert backend.__name__ in lqo.solvers.__all__
        assert getattr(lqo.solvers, backend.__name__) is backend


class Newcomer(lqo.solvers.Solver):
    name = "newcomer"

    def analyze(self, pencil):
        return SuperLU().analyze(pencil)


def test_a_registered_back_end_is_picked_once_it_has_a_cost_model(monkeypatch):
    monkeypatch.setitem(BUILT_IN, Newcomer.name, Newcomer)
    choice = choose(Pencil(FLOW.A), 10**9, Workload())
    assert Newcomer not in map(type, choice.solvers) and "newcomer" in lqo.solvers.available()
    monkeypatch.setattr(Newcomer, "_estimate_time", lambda *_: Cost(1, 1, 1, "it is new"))
    stats = lqo.surrogate(FLOW, tol=1e-2).stats
    assert (stats.solver, stats.reason) == ("newcomer", "It is new.")


def test_a_plug_in_is_predicted_to_take_the_memory_of_superlu():
    summary = PencilSummary.of(Pencil(FLOW.A))
    assert Newcomer._estimate_bytes(summary, 8) == SuperLU._estimate_bytes(summary, 8) > 0
