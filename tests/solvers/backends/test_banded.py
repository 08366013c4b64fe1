"""The band LU back end."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lqo_sparse as lqo
from lqo_sparse.solvers import Banded, Pencil, SuperLU

from ...support import python


@given(st.integers(0, 999), st.integers(0, 4), st.integers(0, 4), st.booleans(), st.booleans())
def test_pivoting_on_a_weak_diagonal(seed, lower, upper, transpose, complex_shift):
    rng, n = np.random.default_rng(seed), 30
    A = np.triu(np.tril(rng.standard_normal((n, n)), upper), -lower)
    A[np.diag_indices(n)] *= 1e-9 if lower and upper else 1e3
    shift, b = 1e-9j * complex_shift, rng.standard_normal((n, 3))
    matrix = (A.T if transpose else A) + shift * np.eye(n)
    for solver in Banded(), SuperLU(), SuperLU(ordering="MMD_AT_PLUS_A"):
        x = solver.analyze(Pencil(A)).factor(shift).solve(b, transpose)
        assert abs(matrix @ x - b).max() < 1e-11 * abs(matrix).max() * abs(x).max()


def test_banded_finds_a_hidden_band():
    A, order = lqo.gallery.advection_diffusion(5000).A, np.random.default_rng(0).permutation(5000)
    A, b = A[order][:, order], np.ones(5000)
    factor = Banded().analyze(Pencil(A)).factor(-1)
    assert factor.nbytes < 50 * 5000
    assert np.allclose(A @ factor.solve(b) - factor.solve(b), b, atol=1e-6)


@pytest.mark.slow
def test_banded_works_where_no_cache_can_be_written(tmp_path):
    # Files in place of the folders, since permissions do not stop root.
    copy = tmp_path / "lqo_sparse"
    shutil.copytree(Path(lqo.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    blocked = copy / "solvers/backends/banded/__pycache__"
    blocked.touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked / "no"))
    code = (
        "import lqo_sparse as lqo; s = lqo.solvers\n"
        "print(lqo.__file__, *s.Banded().analyze(s.Pencil([[-1.0]])).factor(-1).solve([4.0]))"
    )
    assert python(code, cwd=tmp_path, env=os.environ | places).split() == [
        str(copy / "__init__.py"),
        "-2.0",
    ]
