"""Each part of the pool alone, on a fake back end."""

import threading

import pytest

import lqo_sparse as lqo
from lqo_sparse.solvers import Analysis, Factor, Pencil, Solver
from lqo_sparse.solvers.auto import Workload
from lqo_sparse.solvers.pool.budget import Budget, Reservations
from lqo_sparse.solvers.pool.fallback import Fallback
from lqo_sparse.solvers.pool.schedule import Schedule
from lqo_sparse.solvers.stats import Stats, counted_factor

PENCIL = Pencil([[-1.0]])


class FakeAnalysis(Analysis):
    """It predicts 100 bytes for a real factor, which then takes 120."""

    nbytes = 50

    def __init__(self):
        self.log = []

    def factor_bytes(self, shift):
        return 200 if shift.imag else 100

    def _factor(self, shift):
        self.log.append(shift)
        return Logged(self.log, shift)

    def close(self):
        self.log.append("closed")


class Logged(Factor):
    nbytes = 120

    def __init__(self, log, shift):
        super().__init__(1, shift)
        self.log = log

    def _solve(self, rhs, transpose, tolerance):
        return rhs

    def _release(self):
        self.log.append(f"freed {self.shift:g}")


def test_the_budget_doubts_a_prediction_and_trusts_a_measurement():
    analysis = FakeAnalysis()
    budget = Budget(analysis, Reservations(200, {"bases": 70}))
    assert (budget.capacity, budget.size(1.0), budget.size(1j)) == (80, 100, 200)
    assert budget.admits(1.0) and not budget.admits(1j)
    budget.measure(analysis.factor(1.0))
    assert (budget.size(1.0), budget.size(1j), budget.local_bytes([1.0, 1j])) == (120, 240, 410)
    assert not budget.admits(1.0) and budget.least(1.0) == 240


def test_a_factor_s_work_space_takes_turns_with_the_caller_s():
    analysis = FakeAnalysis()
    analysis.workspace, analysis._is_counted = 0.5, lambda shift: True
    budget = Budget(analysis, Reservations(200, {"bases": 30}, {"solve": 20, "surrogate": 10}))
    assert (budget.least(1.0), budget.least(1.0, made=True)) == (230, 200)
    assert budget.admits(1.0, made=True) and not budget.admits(1.0)


@pytest.mark.parametrize("finished", [False, True])
def test_what_is_made_ahead_does_not_depend_on_timing(finished):
    analysis, go = FakeAnalysis(), threading.Event()
    analysis.workspace, analysis._is_counted = 1.0, lambda shift: True
    schedule = Schedule(
        Budget(analysis, Reservations(400)), 2, lambda shift: go.wait(60) and analysis.factor(shift)
    )
    schedule.look_ahead([1.0])
    if finished:
        go.set()
        schedule.jobs[1.0].result()
    schedule.look_ahead([1.0, 2.0])
    before = list(schedule.jobs)
    go.set()
    schedule.factor(1.0)
    schedule.look_ahead([1.0, 2.0])
    after = list(schedule.jobs)
    schedule.close()
    assert (before, after) == ([1], [1, 2])


def test_the_schedule_drops_the_factor_that_is_needed_last():
    analysis, upcoming = FakeAnalysis(), [1.0, 2.0, 3.0, 1.0, 2.0, 3.0]
    schedule = Schedule(Budget(analysis, Reservations(300)), 1, analysis.factor)
    while upcoming:
        schedule.look_ahead(upcoming)
        assert schedule.factor(upcoming[0]).shift == upcoming.pop(0)
    assert analysis.log == [1, 2, "freed 2", 3, "freed 1", 2] and schedule.used == {2, 3}
    schedule.close()
    assert analysis.log[-3:] == ["freed 3", "freed 2", "closed"]


@pytest.mark.parametrize(("memory", "ahead"), [(200, [1]), (660, [1, 2]), (1000, [1, 2, 3])])
def test_the_schedule_looks_as_far_ahead_as_fits(memory, ahead):
    analysis = FakeAnalysis()
    schedule = Schedule(Budget(analysis, Reservations(memory)), 2, analysis.factor)
    schedule.look_ahead([1.0, 2.0, 3.0])
    started = list(schedule.jobs)
    schedule.close()
    assert started == ahead


def test_the_counters_take_a_failed_factor_too():
    stats, analysis = Stats(solver="fake"), FakeAnalysis()
    counted_factor(stats, analysis, 1.0)
    analysis.log = None
    with pytest.raises(lqo.SolverError, match="fake failed"):
        counted_factor(stats, analysis, 2.0)
    assert (stats.factorizations, stats.factor_bytes) == (2, 120)


class Broken(Solver):
    name = "broken"

    def analyze(self, pencil):
        raise RuntimeError("no licence")


def test_the_fallback_takes_the_next_back_end_and_raises_after_the_last():
    stats = Stats()
    fallback = Fallback(PENCIL, None, Workload(), stats, [Broken(), lqo.solvers.Dense()])
    with pytest.warns(lqo.SolverWarning, match="from broken to dense.*no licence"):
        assert fallback.analyze(10**6, lambda name: None).factor(-1).solve([4.0]) == -2
    assert stats.solver == "dense" and len(stats.fallbacks) == 1
    with pytest.raises(lqo.SolverError, match="last"):
        fallback.give_up(lqo.SolverError("the last"))


def test_the_largest_factor_of_another_pool_counts():
    stats = lqo.solvers.stats.Stats(factor_bytes=5)
    for size in 9, 7:
        stats.add(lqo.solvers.stats.Stats(factorizations=1, factor_bytes=size))
    assert (stats.factorizations, stats.factor_bytes) == (2, 9)
