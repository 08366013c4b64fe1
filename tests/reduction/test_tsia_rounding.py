"""`tsia` checks its rounding on a surrogate, which may fail to grow."""

import pytest

import lqo_sparse as lqo
from lqo_sparse.krylov.greedy import RationalKrylov

from ..accuracy.test_rounding import ROM, linked


@pytest.mark.parametrize("error", [lqo.ConvergenceError, lqo.SolverError])
def test_a_check_that_cannot_be_made_is_told(monkeypatch, error):
    def fail(*_):
        raise error("No room.")

    monkeypatch.setattr(RationalKrylov, "until", fail)
    with pytest.warns(lqo.ConvergenceWarning, match="could not be checked.*No room"):
        result = lqo.tsia(linked(1e15), 2, start=ROM, solver="superlu")
    assert not result.converged
    assert lqo.tsia(lqo.gallery.heat(500), 2, start="diag").converged
