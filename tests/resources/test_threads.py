"""The threads of the BLAS during and after calls, and calls from threads of the user's."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.sparse.linalg import splu
from threadpoolctl import ThreadpoolController

import lqo_sparse as lqo
from lqo_sparse.resources.limits import loaded_code
from lqo_sparse.resources.threads import allowing_threads, parallel_map

from ..support import need, python


def openblas():
    return ThreadpoolController().select(internal_api="openblas")


def threads():
    return {library.num_threads for library in openblas().lib_controllers}


class Call:
    """One that stays in its factorisation, on a thread that lives on, until it is ended."""

    def __init__(self, thread):
        self.inside, self.go, self.seen = threading.Event(), threading.Event(), set()
        options = {"solver": lqo.solvers.Custom(self.factorize), "workers": 1}
        self.job = thread.submit(lqo.solve_sylvester, -np.eye(2), [[-1]], np.ones(2), **options)
        assert self.inside.wait(60)

    def factorize(self, matrix):
        self.seen |= threads()
        self.inside.set()
        self.go.wait(60)
        self.seen |= threads()
        return splu(matrix)

    def end(self):
        self.go.set()
        assert np.allclose(self.job.result(), 0.5)
        return self.seen


@pytest.fixture
def pair():
    """Two threads, where OpenBLAS has three. This thread has set that, as a user's would."""
    if not threads():
        pytest.skip("OpenBLAS is not in use")
    with openblas().limit(limits=3), ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        for thread in one, other:
            thread.submit(lambda: openblas().limit(limits=3)).result()  # a build on OpenMP
        yield one, other


@pytest.mark.parametrize("order", [1, -1])
def test_overlapping_calls_are_limited_until_the_last_ends(pair, order):
    calls = [Call(thread) for thread in pair]
    assert [call.end() for call in calls[::order]] == [{1}, {1}]
    assert [thread.submit(threads).result() for thread in pair] == [{3}, {3}] and threads() == {3}


def test_each_thread_s_call_is_limited_in_turn(pair):
    assert [Call(thread).end() for thread in pair] == [{1}, {1}]
    with openblas().limit(limits=2):
        assert threads() == {2}, "the user's own limits still work"


LOOKS = """
from lqo_sparse.resources import blas

looks, look = [], blas._blas_libraries
blas._blas_libraries = lambda: looks.append(1) or look()
for load in "", "", "", "import h5py", "":
    exec(load)
    looks.clear()
    with blas.serial_blas:
        print(len(looks))
"""


@pytest.mark.skipif(not loaded_code(), reason="this system does not tell when a library is loaded")
def test_the_libraries_are_searched_again_only_once_another_is_loaded():
    assert python(LOOKS).split()[2:] == ["0", "1", "0"]


@pytest.mark.parametrize(("workers", "most"), [(1, 1), (2, 1), (8, 2)])
def test_mkl_keeps_to_the_workers_on_every_thread(workers, most):
    """NumPy may be linked to it. Here PARDISO loads it. Four factors share the workers."""
    if not ThreadpoolController().select(internal_api="mkl").lib_controllers:
        need("pardiso")
        import pypardiso  # noqa: F401
    mkl, seen = ThreadpoolController().select(internal_api="mkl").lib_controllers[0], set()
    if (before := mkl.num_threads) < 2:
        pytest.skip("MKL has one thread anyway")

    def factorize(matrix):
        seen.add(mkl.num_threads)
        return splu(matrix)

    H, solver = -np.diag([1.0, 2, 3, 4]), lqo.solvers.Custom(factorize)
    lqo.solve_sylvester(-np.eye(2), H, np.ones((2, 4)), solver=solver, workers=workers)
    assert seen == {most} and mkl.num_threads == before


LATE = """
import threading
from scipy.sparse.linalg import splu
import lqo_sparse as lqo

system, begun, makers = lqo.gallery.heat(2500), threading.Event(), set()

def after_the_end(phase, done):
    begun.set()
    threading.main_thread().join()

def factorize(matrix):
    makers.add(threading.current_thread().name)
    return splu(matrix)

def work():
    print(lqo.reduce(system, 4, workers=2, progress=after_the_end).error)
    print(lqo.reduce(system, 4, workers=2, solver=lqo.solvers.Custom(factorize)).error)
    print(lqo.reduce(system, 4, workers=2, solver="amg").error, *makers)

threading.Thread(target=work).start()
begun.wait()
"""


def test_a_thread_may_outlive_the_main_one():
    """One call is under way when the main thread ends, and two begin afterwards."""
    *errors, maker = python(LATE).split()
    right = lqo.reduce(lqo.gallery.heat(2500), 4, workers=1).error
    assert [*map(float, errors)] == pytest.approx([right] * 3, rel=1e-3)
    assert maker == "lqo-sparse" or (3, 12) <= sys.version_info < (3, 12, 3)


def test_the_caller_does_the_work_if_no_thread_can_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    X = lqo.solve_sylvester(-np.eye(2), -np.diag([1.0, 3]), np.ones((2, 2)), workers=2)
    assert pytest.approx(np.array([[0.5, 0.25]] * 2)) == X


def test_parallel_map_keeps_the_order_raises_what_a_task_does_and_leaves_no_thread():
    before = threading.active_count()
    with allowing_threads(3):
        assert parallel_map(lambda i: sum(parallel_map(abs, [-i, i])), range(40)) == list(
            range(0, 80, 2)
        )
        with pytest.raises(ZeroDivisionError):
            parallel_map(lambda i: 1 / (i - 7), range(40))
    assert threading.active_count() == before
