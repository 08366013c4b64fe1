"""The pencil's pattern, and the band that it predicts."""

import numpy as np
import pytest
import scipy.sparse as sp

from lqo_sparse.solvers import Pencil


def test_the_pattern_survives_cancellation():
    pencil = Pencil(np.array([[-1.0, 2], [0, -1]]), np.array([[1.0, -2], [0, 1]]))
    assert pencil.at(1).nnz == pencil.at(5).nnz == 3


@pytest.mark.parametrize("seed", range(4))
def test_the_predicted_band_does_not_depend_on_the_order_of_ties(seed):
    """Reverse Cuthill-McKee ends at its start. On a ring every node has the least degree."""
    ring = sp.diags_array([1.0, 1, -3, 1, 1], offsets=[-499, -1, 0, 1, 499], shape=(500, 500))
    shuffled = np.random.default_rng(seed).permutation(1000)
    A = sp.block_diag([ring, ring + sp.eye_array(500, k=2)], "csr")[shuffled][:, shuffled]
    sparsity = Pencil(A).sparsity
    on_the_plain_ring = sparsity.order[shuffled[sparsity.order] < 500]
    assert on_the_plain_ring[-1] == on_the_plain_ring.min() and sparsity.lower < 10
