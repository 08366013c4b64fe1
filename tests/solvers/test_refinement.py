from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import lqo_sparse as lqo
from lqo_sparse.solvers.residual import exact_times

from ..support import need, strip


@given(st.integers(0, 2**32))
def test_a_product_whose_sums_cancel_keeps_its_digits(seed):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((4, 9)), rng.standard_normal(9)
    A[:, -1] = -(A[:, :-1] @ x[:-1]) / x[-1] * (1 + 1e-11)
    right = [float(sum(Fraction(a) * Fraction(b) for a, b in zip(r, x, strict=True))) for r in A]
    found = exact_times(sp.csr_array(A), x * (1 + 2j))
    assert found == pytest.approx(np.array(right) * (1 + 2j), rel=1e-9, abs=0)


@pytest.mark.parametrize("solver", ["superlu", "banded", "pardiso", "cholmod"])
def test_a_solve_on_a_fine_beam_has_a_small_forward_error(solver):
    K, M = strip(1024)  # whose stiffness is exact in binary
    tip = np.eye(1, 2048, 2046).T
    x = lqo.solve_sylvester(-K, [[-1e-9]], tip, E=M, solver=need(solver))
    assert x[-2, 0] == pytest.approx(1 / (3 * 43.75), rel=1e-9)
