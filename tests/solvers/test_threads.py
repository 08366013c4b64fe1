"""The threads of the BLAS, during and after calls that overlap."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.sparse.linalg import splu
from threadpoolctl import ThreadpoolController

import lqo_sparse as lqo
from lqo_sparse.solvers.resources import loaded_code

from ..support import python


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
from lqo_sparse.solvers import threads

looks, look = [], threads._blas_libraries
threads._blas_libraries = lambda: looks.append(1) or look()
for load in "", "", "", "import h5py", "":
    exec(load)
    looks.clear()
    with threads.serial_blas:
        print(len(looks))
"""


@pytest.mark.skipif(not loaded_code(), reason="this system does not tell when a library is loaded")
def test_the_libraries_are_searched_again_only_once_another_is_loaded():
    assert python(LOOKS).split()[2:] == ["0", "1", "0"]
