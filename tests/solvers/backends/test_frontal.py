"""The multifrontal back end on patterns of every kind, and the orderings under it."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve

import lqo_sparse as lqo
from lqo_sparse.resources.threads import allowing_threads
from lqo_sparse.solvers import Frontal, Pencil, ordering
from lqo_sparse.solvers.backends.frontal import symbolic
from lqo_sparse.solvers.ordering import Elimination

from ...support import python

KINDS = "scattered", "mesh", "tree", "star", "islands", "full", "diagonal"


def graph(kind, n, rng):
    """Its edges one way round, in a shuffled numbering."""
    j = np.arange(n)
    if kind == "full":
        i, j = np.triu_indices(n)
    elif kind == "scattered":
        i, j = rng.integers(n, size=(2, 2 * n))
    elif kind == "mesh":
        i, j = np.append(j - 1, j - int(n**0.5)).clip(0), np.tile(j, 2)
    else:
        i = {"tree": j // 2, "star": 0 * j, "islands": j - (j % 9 > 0), "diagonal": j}[kind]
    shuffle = rng.permutation(n)
    return sp.csc_array((rng.uniform(0.1, 1, len(i)), (shuffle[i], shuffle[j])), (n, n))


def dominant(edges):
    return edges - sp.diags_array(edges.sum(axis=0) + edges.sum(axis=1) + 0.1)


@given(
    st.sampled_from(KINDS), st.integers(1, 260), st.sampled_from([0, 0.3, 1]), st.integers(0, 99)
)
def test_any_pattern_is_solved_as_a_dense_matrix_is(kind, n, back, seed):
    rng = np.random.default_rng(seed)
    edges = graph(kind, n, rng)
    A, shift = dominant(edges + back * edges.T), (-0.5, -1 + 2j)[seed % 2]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(symbolic, "_MIN_PARALLEL_ENTRIES", seed % 3 * 500)
        factor = Frontal().analyze(Pencil(A)).factor(shift)
    assert not factor.by_companion
    b, K = rng.standard_normal((n, 1 + seed % 7)), A.toarray() + shift * np.eye(n)
    assert np.allclose(factor.solve(b), np.linalg.solve(K, b), rtol=0, atol=1e-12)
    assert np.allclose(factor.solve(b, True), np.linalg.solve(K.T, b), rtol=0, atol=1e-12)


@given(st.sampled_from(KINDS), st.integers(1, 80), st.integers(0, 99))
def test_the_counts_are_those_of_a_dense_cholesky_factor(kind, n, seed):
    edges = graph(kind, n, np.random.default_rng(seed))
    K = sp.csc_array(-dominant(edges + edges.T))
    order, _, counts = Elimination.best(K)
    L = np.linalg.cholesky(K.toarray()[np.ix_(order, order)])
    assert sorted(order) == list(range(n))
    assert np.array_equal(counts, np.count_nonzero(L, axis=0) - 1)


@pytest.mark.parametrize("kind", ["tree", "star", "islands", "scattered"])
def test_a_network_fills_in_about_as_little_as_by_minimum_degree(kind):
    edges = graph(kind, 3000, np.random.default_rng(0))
    K = sp.csc_array(dominant(edges + edges.T))
    degree = Elimination.of(K, ordering.superlu_order(K, "MMD_AT_PLUS_A", True))
    assert Elimination.best(K).flops <= max(degree.flops, ordering._WORTH_ANOTHER * K.nnz)


def test_a_mesh_in_any_numbering_fills_in_less_than_by_minimum_degree():
    shuffle = np.random.default_rng(0).permutation(27_000)
    K = sp.csc_array(lqo.gallery.heat(27_000, dim=3).A[shuffle][:, shuffle])
    degree = Elimination.of(K, ordering.superlu_order(K, "MMD_AT_PLUS_A", True))
    assert Elimination.best(K).flops < 0.7 * degree.flops


def test_any_number_of_threads_give_the_same_digits():
    pencil, found = Pencil(lqo.gallery.flow(25_000).A), []
    b = np.random.default_rng(0).standard_normal((pencil.n, 5))
    for threads in 1, 2, 5:
        with allowing_threads(threads):
            analysis = Frontal().analyze(pencil)
            found.append(analysis.factor(-3.0).solve(b))
    assert len(analysis.symbolic.groups) > 5
    assert np.array_equal(found[0], found[1]) and np.array_equal(found[0], found[2])
    assert abs(pencil.at(-3.0) @ found[0] - b).max() < 1e-11


@pytest.mark.parametrize("corner", [0.0, 1e-15])
def test_a_pivot_that_fails_goes_to_the_companion(corner):
    A = sp.block_diag([[[corner, 1.0], [1.3, corner]]] * 20)
    factor, b = Frontal().analyze(Pencil(A)).factor(0.0), np.linspace(1, 2, 40)
    assert factor.by_companion
    assert np.allclose(A @ factor.solve(b), b, rtol=1e-14, atol=0)


@pytest.mark.slow
def test_a_frequency_at_which_a_uniform_mesh_has_no_diagonal():
    line = sp.diags_array([-1e4, 2e4, -1e4], offsets=[-1, 0, 1], shape=(75, 75))
    K, one, B = sp.kronsum(line, line), sp.eye_array(75**2), np.eye(75**2, 1, -1234)
    system = lqo.second_order(one, 1e-6 * one, K, B, C=B.T)
    found = lqo.frequency_response(system, [200.0], solver="frontal")
    right = spsolve(sp.csc_array(K + (2e-4j - 4e4) * one), B)[1234]
    assert found.item() == pytest.approx(right, rel=1e-6)


def test_the_pivots_count_the_eigenvalues_on_each_side():
    A = lqo.gallery.heat(400).A
    values, analysis = np.linalg.eigvalsh(A.toarray()), Frontal().analyze(Pencil(A))
    for shift in 0.0, 100.0, 1000.0:
        factor = analysis.factor(shift)
        assert factor.positives == np.count_nonzero(values + shift > 0)
        assert factor.definite == (shift == 0)


def test_the_kernels_are_right_and_keep_within_their_arrays_uncompiled():
    code = """
import os
os.environ["NUMBA_DISABLE_JIT"] = "1"
import numpy as np, scipy.sparse as sp, lqo_sparse as lqo
from lqo_sparse.projection import tall
from lqo_sparse.solvers.backends.frontal import symbolic
symbolic._MIN_PARALLEL_ENTRIES = tall.TALL = 0
A, b = lqo.gallery.flow(216, dim=3).A, np.random.default_rng(0).random((216, 5))
analysis = lqo.solvers.Frontal().analyze(lqo.solvers.Pencil(A))
for shift in -1.0, 2j:
    x = analysis.factor(shift).solve(b)
    assert abs(A @ x + shift * x - b).max() < 1e-13
assert np.allclose(tall.against([b], tall.threaded_times(A, b)), b.T @ A @ b)
assert np.allclose(tall.combined([b], b[:5]), b @ b[:5])
print(analysis.companions)
"""
    assert python(code).strip() == "[]"
