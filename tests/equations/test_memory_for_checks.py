"""A check that does not fit in memory does not count as passed."""

import numpy as np
import pytest
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.equations import natural_frequencies as natural
from lqo_sparse.solvers.pool import FactorPool


def test_frequencies_warn_if_buckling_could_not_be_checked(monkeypatch):
    n = 60
    diagonal = np.where(np.arange(n) == 40, -1.0, 2.0)
    K = sp.diags_array([-1.0, diagonal, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    squares = np.linalg.eigvalsh(K.toarray())
    assert squares[0] < -1
    system = lqo.second_order(sp.eye_array(n), None, K, np.ones(n), C=np.ones(n), rayleigh=(1, 0))
    with pytest.raises(lqo.InputError, match="indefinite"):
        natural.natural_frequencies(system._structure, 2)

    def no_room(*_, **__):
        raise lqo.MemoryBudgetError("No room.")

    monkeypatch.setattr(FactorPool, "beside", no_room)
    with pytest.warns(lqo.ConvergenceWarning, match="indefinite.*more memory"):
        found = natural.natural_frequencies(system._structure, 2)
    assert found.elastic**2 == pytest.approx(squares[1:3])
