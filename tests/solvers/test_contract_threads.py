"""The contract with threads: every back end, number of workers, kind of model and kind of call.

The calls run in a child process, so that a crash or a hang fails one test and not the run.
"""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from itertools import product

import psutil
import pytest

import lqo_sparse as lqo
from lqo_sparse.resources.threads import allowing_threads
from lqo_sparse.solvers import AMG, Frontal, Pencil

from ..support import BACK_ENDS, need
from . import threaded_calls
from .threaded_calls import CALLS, MODELS, POLES, model

#: The unknowns of a factor, from which each library shares its own work among threads. The rest
#: have no threads of their own, and only factor several shifts at a time.
UNKNOWNS = {"frontal": 12_100, "amg": 6400, "cholmod": 4900, "mumps": 2500, "pardiso": 1296}
SMALL = 484  # above the size at which a surrogate comes from dense matrices
#: What a back end must say of a model that it does not suit.
REFUSALS = {
    ("cholmod", "nonsymmetric"): (lqo.InputError, "not symmetric"),
    ("amg", "saddle-point"): (lqo.SolverError, "Multigrid does not suit"),
}
TIMEOUT = 240  # seconds, after which a call has hung


class Child:
    """A process that runs one function after another, and is replaced if it dies."""

    def __init__(self):
        self.executor = None

    def run(self, function, *arguments):
        if self.executor is None:
            spawn = multiprocessing.get_context("spawn")
            self.executor = ProcessPoolExecutor(1, spawn, threaded_calls.prepare)
            self.process = psutil.Process(self.executor.submit(os.getpid).result())
        try:
            return self.executor.submit(function, *arguments).result(TIMEOUT)
        except (BrokenProcessPool, TimeoutError) as error:
            self.end()
            pytest.fail("The process hung." if isinstance(error, TimeoutError) else "It crashed.")

    def end(self):
        if self.executor:
            with suppress(psutil.NoSuchProcess):  # The pool may reap a dead child at any moment.
                self.process.kill()
        self.executor = self.executor and self.executor.shutdown()


@pytest.fixture(scope="session")
def child():
    yield (child := Child())
    child.end()


def cases():
    """`make test` takes those of PARDISO with two workers, and the others' Sylvester equations."""
    names = *BACK_ENDS, "custom", "dask"
    for name, workers, kind, shifts, call in product(names, (1, 2, 4), MODELS, POLES, CALLS):
        quick = workers == 2 and (name == "pardiso" or call is threaded_calls.solve_sylvester)
        yield pytest.param(
            *(name, workers, kind, shifts, call),
            id=f"{name}-{workers}-{kind}-{shifts}-{call.__name__}",
            marks=() if quick else pytest.mark.slow,
        )


@pytest.mark.parametrize(("name", "workers", "kind", "shifts", "call"), list(cases()))
def test_the_answer_is_right(child, request, name, workers, kind, shifts, call):
    scheduler = request.getfixturevalue("client").scheduler.address if name == "dask" else None
    case = kind, UNKNOWNS.get(need(name), SMALL), shifts
    arguments = threaded_calls.run, call, case, name, workers, scheduler
    if refusal := REFUSALS.get((name, kind)):
        with pytest.raises(refusal[0], match=refusal[1]):
            child.run(*arguments)
        return
    gap, factored = child.run(*arguments)
    assert gap < CALLS[call]
    assert shifts in factored or (kind, call) == ("second-order", threaded_calls.reduce)


def test_a_crash_fails_one_test_and_the_next_runs(child):
    with pytest.raises(pytest.fail.Exception, match="crashed"):
        child.run(os._exit, 1)
    assert child.run(abs, -1) == 1


@pytest.mark.parametrize("kind", MODELS[:3])
def test_the_sizes_are_those_at_which_our_own_back_ends_use_threads(kind):
    def analysis(solver):
        system = model(kind, UNKNOWNS[solver.name])[0]
        return solver.analyze(Pencil(system.A, system.E).factored)

    with allowing_threads(4):
        assert len(analysis(Frontal()).symbolic.groups) > 4
        assert analysis(AMG()).threads == 4
