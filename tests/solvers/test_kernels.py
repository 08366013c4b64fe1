"""The first run: Ctrl-C while Numba compiles, and a cache that fails."""

import os
import sys

import numpy as np
import pytest

from lqo_sparse.solvers.kernels import compiled

from ..support import python

numba = pytest.importorskip("numba")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def double(x):
    return 2 * x[0]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def comes_from_the_cache(value=1.5):
    """For a kernel that is new, as in a new process, and must be right either way."""
    kernel = compiled(double)
    assert kernel(np.array([value])) == 2 * value
    return bool(kernel.stats.cache_hits)


def flipped(data):
    at = data.index(b"ELF") if b"ELF" in data else len(data) // 2
    return data[:at] + bytes(byte ^ 255 for byte in data[at : at + 64]) + data[at + 64 :]


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-40], flipped])
def test_a_damaged_cache_is_made_again(cache, files, damage):
    assert not comes_from_the_cache()
    [path] = cache.rglob(files)
    path.write_bytes(damage(path.read_bytes()))
    assert [comes_from_the_cache(), comes_from_the_cache()] == [False, True]


def test_code_for_other_types_is_not_run(cache):
    assert not comes_from_the_cache(1.5) and not comes_from_the_cache(3)
    first, second = sorted(cache.rglob("*.nbc"))
    second.write_bytes(first.read_bytes())  # as two processes leave it that write at once
    assert not comes_from_the_cache(3) and comes_from_the_cache(1.5)


def test_a_cache_that_cannot_be_opened_is_done_without(cache):
    assert not comes_from_the_cache()
    [index] = cache.rglob("*.nbi")
    index.unlink()
    index.mkdir()  # since permissions do not stop root
    assert not comes_from_the_cache()


@posix
@pytest.mark.parametrize("room", [0, 3000])  # for nothing, and for the index alone
def test_a_full_disk_costs_only_the_cache(cache, room):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        cached = comes_from_the_cache()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not cached and not list(cache.rglob("*.nbc"))
    assert [comes_from_the_cache(), comes_from_the_cache()] == [False, True]


INTERRUPTED = """
import os, signal, sys, threading
import numpy as np, lqo_sparse as lqo
signal.signal(signal.SIGINT, signal.default_int_handler)

def interrupt(frame, event, _):
    if event == "call" and frame.f_code.co_name == "_raw_object_cache_notify" and not sent:
        sent.append(signal.pthread_kill(threading.main_thread().ident, signal.SIGINT))

def solve():
    return lqo.solvers.Banded().analyze(lqo.solvers.Pencil([[-1.0]])).factor(-1).solve([4.0])

sent = []
sys.setprofile(interrupt), threading.setprofile(interrupt)
try:
    solve()
except KeyboardInterrupt:
    sys.setprofile(None), threading.setprofile(None)
    print("interrupted", threading.active_count(), *solve())
"""


@posix
def test_ctrl_c_in_a_callback_of_the_compiler_is_raised_and_does_no_harm(tmp_path):
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert python(INTERRUPTED, env=cold).split() == ["interrupted", "1", "-2.0"]
