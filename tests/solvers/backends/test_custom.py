"""The back end that is made from a function."""

import pytest

import lqo_sparse as lqo
from lqo_sparse.solvers import Custom, Pencil


def test_a_custom_factor_that_fails_to_close_is_a_solver_error():
    class Stuck:
        def close(self):
            raise RuntimeError("still in use")

    factor = Custom(lambda matrix: Stuck()).analyze(Pencil([[-1.0]])).factor(-1)
    with pytest.raises(lqo.SolverError, match="still in use"):
        factor.close()
