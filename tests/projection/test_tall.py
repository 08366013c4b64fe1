"""Products with tall matrices."""

import numpy as np
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from lqo_sparse.projection import tall
from lqo_sparse.resources.threads import allowing_threads


@settings(max_examples=15)
@given(st.lists(st.integers(0, 7), min_size=1, max_size=3), st.integers(0, 9), st.integers(0, 99))
def test_the_products_are_numpys_whatever_the_threads(widths, k, seed):
    rng, n = np.random.default_rng(seed), tall.TALL + 91 * seed
    panels = [np.asfortranarray(rng.standard_normal((n, width))) for width in widths]
    X = np.array(rng.standard_normal((n, k)), order="CF"[seed % 2])
    V, weights, rows = (
        np.hstack(panels),
        rng.standard_normal((sum(widths), k)),
        (n, 50)[seed % 3 > 0],
    )
    places = rng.integers(rows, size=3 * n), rng.integers(n, size=3 * n)
    S = sp.csr_array((rng.random(3 * n), places), (rows, n))
    expected, found = (V.T @ X, X + V @ weights, S @ X, S @ X), []
    for threads in 1, 3:
        with allowing_threads(threads):
            dense = tall.against(panels, X), tall.combined(panels, weights, X.copy("K"))
            found.append((*dense, tall.threaded_times(S, X), tall.threaded_times(S.tocsc(), X)))
    for right, one, many in zip(expected, *found, strict=True):
        assert one.shape == right.shape and np.allclose(one, right, rtol=0, atol=1e-10)
        assert np.array_equal(one, many)
