"""Thousands of outputs never make a dense C of their own."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.model import system as module

from .. import quadrature
from ..band_cases import structure

BAND = np.array([0.5, 6.0])


def chain(n, p, penalty=0.0, **outputs):
    """A chain with the squared stretch of p springs. A penalty holds its first mass."""
    stretch = sp.eye_array(n, format="csr") - sp.eye_array(n, k=-1, format="csr")
    K = n * stretch.T @ stretch + sp.diags_array(penalty * np.eye(1, n)[0])
    squares = [lqo.Factored(stretch[[i]]) for i in np.arange(1, p + 1) * (n // p) - 1]
    mass, tip = sp.eye_array(n) / n, np.eye(1, n, n - 1)[0]
    return structure(K, mass, tip, quadratic=squares, rayleigh=(0.3, 0.02), **outputs)


def test_a_large_c_of_zeros_is_an_array_that_takes_no_memory():
    system = chain(20_000, 300)[0]
    assert isinstance(system.C, np.ndarray) and system.C.shape == (300, 40_000)
    assert system.C.strides == (0, 0) and not system.C[7].any()
    assert len(pickle.dumps(system)) < 8 * system.C.size / 10


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [0.0, 1e30])
def test_no_call_makes_a_sparse_c_dense(penalty, monkeypatch, tmp_path):
    system, model = chain(600, 12, penalty, C=sp.eye_array(12, 600, k=40))
    mean, variance = quadrature.statistics(model, BAND) if not penalty else (None, None)
    fresh = pickle.loads(pickle.dumps(system))
    monkeypatch.setattr(module, "_dense_outputs", lambda C: pytest.fail("C was made dense"))
    found = lqo.random_response(fresh, BAND)
    assert lqo.reduce(fresh, 2, band=BAND, checkpoint=tmp_path / "run").error < 1
    assert lqo.frequency_response(fresh, BAND).shape == (2, 12, 1)
    if not penalty:
        np.testing.assert_allclose([found.mean, found.variance], [mean, variance], 1e-5)


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".mtx"])
def test_a_large_c_is_saved_sparse(suffix, tmp_path):
    n, path = 40_000, tmp_path / f"model{suffix}"
    C = sp.eye_array(300, n, k=5, format="csr")
    lqo.save(path, lqo.LQOSystem(-sp.eye_array(n), np.ones(n), C))
    assert (lqo.load(path)._C != C).nnz == 0
    assert sum(file.stat().st_size for file in tmp_path.rglob("*")) < 300 * n
