"""The multigrid back end."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.resources.threads import allowing_threads
from lqo_sparse.solvers import AMG, Pencil


@pytest.mark.parametrize("shift", [-1.0, -1 + 2j])
def test_amg_gives_the_same_bits_on_any_number_of_threads(shift):
    A, found = lqo.gallery.flow(6000, dim=3).A, []
    b = np.random.default_rng(0).standard_normal((A.shape[0], 5))
    for threads in 1, 3:
        with allowing_threads(threads):
            found.append(AMG().analyze(Pencil(A)).factor(shift).solve(b))
    assert np.array_equal(*found)


def hard_for_amg(kind):
    m, rng = 14, np.random.default_rng(0)
    one, flow = sp.eye_array(m), lqo.gallery.flow(m**3, dim=3).A.tocsr()
    step = sp.diags_array([1.0, -1], offsets=[0, -1], shape=(m + 1, m))
    mass = sp.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(m, m)) / 6

    def along(line, other):
        parts = [[line if i == axis else other for i in range(3)] for axis in range(3)]
        return [sp.kron(sp.kron(a, b), c, format="csr") for a, b, c in parts]

    if kind == "anisotropic":
        x, y, z = along(step.T @ step, one)
        return -(x + 1e-3 * y + 1e-3 * z), None
    if kind == "jumps":
        resistance = 10.0 ** rng.choice([0, -4], m**3)
        return -sum(
            g.T @ sp.diags_array(1 / (abs(g) @ resistance)) @ g for g in along(step, one)
        ), None
    if kind == "elements":
        return -sum(along(step.T @ step, mass)), along(mass, mass)[0]
    order = rng.permutation(m**3)
    return {
        "advection": (lqo.gallery.flow(m**3, dim=3, diffusion=0.01).A, None),
        "shuffled": (flow[order][:, order], None),
        "tiny": (1e-60 * flow, 1e-60 * sp.eye_array(m**3)),
        "uncoupled": (sp.diags_array([1e-3, -1, 2e-3], offsets=[-9, 0, 1], shape=flow.shape), None),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["anisotropic", "jumps", "elements", "advection", "shuffled", "tiny", "uncoupled"]
)
def test_amg_solves_each_column_to_its_own_size_in_few_iterations(kind):
    pencil = Pencil(*hard_for_amg(kind))
    analysis, b = AMG(max_iter=40).analyze(pencil), np.zeros((pencil.n, 5))
    b[:, [0, 1, 4]] = np.random.default_rng(0).random((pencil.n, 3)) * [1e30, 1e-30, 1]
    b[777, 3] = 1
    for shift, transpose in (0.0, False), (-0.5, True), (-0.1 + 1j, False), (1j, True):
        x, matrix = analysis.factor(shift).solve(b, transpose, tolerance=1e-8), pencil.at(shift)
        residual = (matrix.T if transpose else matrix) @ x - b
        assert (la.norm(residual, axis=0) <= 1e-8 * la.norm(b, axis=0)).all()


@pytest.mark.parametrize("shift", [-1.0, -1 + 2j])
def test_amg_counts_its_memory(shift):
    system = lqo.gallery.flow(8000, dim=3, diffusion=0.01)
    pencil = Pencil(system.A)
    AMG().analyze(pencil).factor(shift).solve(system.B)  # what is made once is not counted
    tracemalloc.start()
    try:
        with allowing_threads(1):
            analysis = AMG().analyze(pencil)
        assert tracemalloc.get_traced_memory()[0] == pytest.approx(analysis.nbytes, rel=0.1)
        tracemalloc.reset_peak()
        x = (factor := analysis.factor(shift)).solve(system.B)
        peak = tracemalloc.get_traced_memory()[1] - analysis.nbytes - 2 * x.nbytes
    finally:
        tracemalloc.stop()
    assert peak == pytest.approx(factor.nbytes, rel=0.15)


def test_amg_raises_if_it_does_not_converge():
    system = lqo.gallery.heat(2500)
    with pytest.raises(lqo.SolverError, match="did not converge"):
        AMG(max_iter=20).analyze(Pencil(system.A)).factor(50.0).solve(system.B)
    with pytest.raises(lqo.SolverError, match="did not converge at σ = 0:"):
        AMG(max_iter=1).analyze(Pencil(system.A)).factor(-0.0).solve(system.B)
