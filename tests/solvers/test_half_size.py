"""A structure is solved through its half-size pencil."""

import numpy as np
import pytest
from scipy.sparse.linalg import splu

import lqo_sparse as lqo
from lqo_sparse.solvers import Custom, Pencil
from lqo_sparse.solvers.pool import FactorPool

from ..support import need


@pytest.mark.parametrize("name", ["superlu", "pardiso", "cholmod", "banded", "dense"])
@pytest.mark.parametrize("transpose", [False, True])
def test_a_structure_is_solved_with_any_back_end(name, transpose):
    system, b = lqo.gallery.membrane(200), np.random.default_rng(0).standard_normal((200, 3))
    with FactorPool(Pencil(system.A, system.E), need(name)) as pool:
        for shift in -2.0, -0.1 + 5j:
            matrix = system.A + shift * system.E
            assert np.allclose(
                (matrix.T if transpose else matrix) @ pool.solve(shift, b, transpose), b
            )


def test_a_saved_structure_is_still_solved_at_half_size(tmp_path):
    lqo.save(tmp_path / "membrane.mat", lqo.gallery.membrane(200))
    sizes = set()
    solver = Custom(lambda matrix: sizes.add(matrix.shape[0]) or splu(matrix))
    lqo.frequency_response(lqo.load(tmp_path / "membrane.mat"), [1.0], solver=solver)
    assert sizes == {100}
