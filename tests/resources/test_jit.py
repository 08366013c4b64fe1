"""The first run: Ctrl-C while Numba compiles, and a cache that fails."""

import ast
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import lqo_sparse as lqo
from lqo_sparse.resources.jit import compiled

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


OUTER = """
import numpy as np
from lqo_sparse.solvers.outer_kernels import outer
print(outer(np.ones(1)), bool(outer.stats.cache_hits))
"""


@pytest.mark.slow
def test_a_kernel_is_compiled_again_once_one_that_it_calls_has_changed(tmp_path):
    """An upgrade may even keep the size and the date of a file."""
    package = tmp_path / "lqo_sparse"
    shutil.copytree(Path(lqo.__file__).parent, package, ignore=shutil.ignore_patterns("*.nb?"))
    inner, outer = (package / "solvers" / f"{name}_kernels.py" for name in ("inner", "outer"))
    head = "from ..resources.jit import compiled\n"
    outer.write_text(
        f"{head}from .inner_kernels import inner\n@compiled\ndef outer(x): return inner(x)"
    )

    def run(factor):
        inner.write_text(f"{head}@compiled\ndef inner(x): return {factor} * x[0]")
        os.utime(inner, (1e9, 1e9))
        return python(OUTER, cwd=tmp_path, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"})

    assert [run(2), run(2), run(3)] == ["2.0 False\n", "2.0 True\n", "3.0 False\n"]


def test_kernels_take_no_value_from_files_that_the_cache_does_not_hash():
    """The cache would not notice a change of it."""
    root = Path(lqo.__file__).parent
    for path in [*root.rglob("*kernels.py"), root / "resources/jit/simd.py"]:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                is_hashed = (node.module or "").endswith(("kernels", "jit", "jit.simd"))
                assert is_hashed or {a.name for a in node.names} <= {"Array", "Matrix"}, path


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


@pytest.mark.slow
@posix
def test_ctrl_c_in_a_callback_of_the_compiler_is_raised_and_does_no_harm(tmp_path):
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert python(INTERRUPTED, env=cold).split() == ["interrupted", "1", "-2.0"]
