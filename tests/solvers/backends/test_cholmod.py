"""The CHOLMOD back end."""

import sys
import types
import warnings

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.solvers import Cholmod, Pencil
from lqo_sparse.solvers.pool import FactorPool

from ...support import need, python


def test_cholmod_passes_complex_and_indefinite_shifts_to_its_companion():
    system = lqo.gallery.heat(400)
    for mode in "simplicial", "supernodal":
        with FactorPool(Pencil(system.A), need("cholmod") and Cholmod(mode=mode)) as pool:
            for shift in -1.0, -1 + 1j, 7.3:
                x = pool.solve(shift, system.B)
                assert np.allclose(system.A @ x + shift * x, system.B)
            assert (pool.stats.factorizations, pool.stats.companion_factorizations) == (3, 2)


@pytest.mark.filterwarnings("error")
def test_cholmod_speaks_the_interface_of_version_5(monkeypatch):
    class CholeskyFactor:
        def __init__(self, pattern, *, supernodal_mode):
            assert isinstance(pattern, sp.csc_array)

        def copy(self):
            return CholeskyFactor.__new__(CholeskyFactor)

        def factorize(self, matrix, *, ldl):
            self.root = la.cho_factor(matrix.toarray())

        def solve(self, b):
            assert b.flags.writeable
            warnings.warn("Matrix is nearly singular.  Results may be inaccurate.", stacklevel=2)
            return la.cho_solve(self.root, b)

    library = types.SimpleNamespace(
        __file__=__file__,
        CholeskyFactor=CholeskyFactor,
        CholmodNotPositiveDefiniteError=la.LinAlgError,
    )
    monkeypatch.setitem(sys.modules, "sksparse", types.SimpleNamespace(cholmod=library))
    system = lqo.gallery.heat(100)
    analysis, b = Cholmod().analyze(Pencil(system.A)), np.ones(100)
    b.flags.writeable = False
    for shift in -1.0, 3.3:
        factor = analysis.factor(shift)
        x = factor.solve(b)
        assert np.allclose(system.A @ x + shift * x, b)
        assert factor.by_companion == (shift > 0)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["simplicial", "supernodal"])
def test_cholmod_is_silent_on_indefinite_and_badly_scaled_matrices(mode):
    need("cholmod")
    code = """
import sys, warnings, numpy as np
from lqo_sparse.solvers import Cholmod, Pencil
from sksparse import cholmod
warnings.simplefilter("error")
diagonal, b = np.array([-1.0, -1e30, -4]), np.ones(3)
b.flags.writeable = False
analysis = Cholmod(mode=sys.argv[1]).analyze(Pencil(np.diag(diagonal)))
for shift in 0.0, 2.0:
    assert np.allclose(analysis.factor(shift).solve(b) * (diagonal + shift), 1)
"""
    assert python(code, mode) == ""
