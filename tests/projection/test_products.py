"""Matrices that are linear combinations of others need no projection of their own."""

import numpy as np
import scipy.sparse as sp

from lqo_sparse.projection.products import Product, combinations_among

from ..support import rod


def test_damping_is_a_combination_of_stiffness_and_mass_apart_from_a_few_dashpots():
    n = 12_000
    K, M = sp.csr_array(-rod(n)), sp.diags_array(np.linspace(1, 2, n), format="csr")

    def combination(every):
        D = sp.csr_array(0.3 * M + sp.diags_array(1.0 * (np.arange(n) % every == 0)))
        matrices = {name: Product((X,)) for name, X in zip("KMD", (K, M, D), strict=True)}
        return combinations_among(matrices, np.ones(n)).get("D")

    few = combination(1000)
    assert few.rows.shape[0] == 12 and few.coefficients["K"] == 0
    np.testing.assert_allclose(few.coefficients["M"], 0.3)
    assert combination(10) is None
