"""What is particular to each back end."""

import os
import shutil
import sys
import tracemalloc
import types
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import splu

import lqo_sparse as lqo
from lqo_sparse.resources.threads import allowing_threads
from lqo_sparse.solvers import AMG, Banded, Cholmod, Custom, Pardiso, Pencil, SuperLU
from lqo_sparse.solvers.pool import FactorPool

from ..support import BACK_ENDS, need, python


@pytest.mark.parametrize("name", BACK_ENDS)
@pytest.mark.parametrize("model", ["heat", "flow"])
def test_all_give_the_same_reduced_model(name, model):
    system = getattr(lqo.gallery, model)(625)
    if (name, model) == ("cholmod", "flow"):
        with pytest.raises(lqo.InputError, match="symmetric"):
            lqo.reduce(system, 6, solver=need(name))
        return
    result = lqo.reduce(system, 6, solver=need(name), effort=0)
    assert result.stats.solver == name
    expected = lqo.reduce(system, 6, solver=Custom(splu), effort=0).error
    assert result.error == pytest.approx(expected, rel=1e-4)


def test_the_pattern_survives_cancellation():
    pencil = Pencil(np.array([[-1.0, 2], [0, -1]]), np.array([[1.0, -2], [0, 1]]))
    assert pencil.at(1).nnz == pencil.at(5).nnz == 3


@given(st.integers(0, 999), st.integers(0, 4), st.integers(0, 4), st.booleans(), st.booleans())
def test_pivoting_on_a_weak_diagonal(seed, lower, upper, transpose, complex_shift):
    rng, n = np.random.default_rng(seed), 30
    A = np.triu(np.tril(rng.standard_normal((n, n)), upper), -lower)
    A[np.diag_indices(n)] *= 1e-9 if lower and upper else 1e3
    shift, b = 1e-9j * complex_shift, rng.standard_normal((n, 3))
    matrix = (A.T if transpose else A) + shift * np.eye(n)
    for solver in Banded(), SuperLU(), SuperLU(ordering="MMD_AT_PLUS_A"):
        x = solver.analyze(Pencil(A)).factor(shift).solve(b, transpose)
        assert abs(matrix @ x - b).max() < 1e-11 * abs(matrix).max() * abs(x).max()


def test_banded_finds_a_hidden_band():
    A, order = lqo.gallery.advection_diffusion(5000).A, np.random.default_rng(0).permutation(5000)
    A, b = A[order][:, order], np.ones(5000)
    factor = Banded().analyze(Pencil(A)).factor(-1)
    assert factor.nbytes < 50 * 5000
    assert np.allclose(A @ factor.solve(b) - factor.solve(b), b, atol=1e-6)


def test_banded_works_where_no_cache_can_be_written(tmp_path):
    # Files in place of the folders, since permissions do not stop root.
    copy = tmp_path / "lqo_sparse"
    shutil.copytree(Path(lqo.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    blocked = copy / "solvers/backends/banded/__pycache__"
    blocked.touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked / "no"))
    code = (
        "import lqo_sparse as lqo; s = lqo.solvers\n"
        "print(lqo.__file__, *s.Banded().analyze(s.Pencil([[-1.0]])).factor(-1).solve([4.0]))"
    )
    assert python(code, cwd=tmp_path, env=os.environ | places).split() == [
        str(copy / "__init__.py"),
        "-2.0",
    ]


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


@pytest.mark.parametrize("shift", [-1.0, -1 + 1j])
def test_pardiso_uses_symmetry(shift):
    need("pardiso")
    pencil = Pencil(lqo.gallery.heat(8000, dim=3).A)
    half, whole = (Pardiso(use_symmetry=use).analyze(pencil).factor(shift) for use in (True, False))
    assert half.nbytes < 0.7 * whole.nbytes


@pytest.mark.parametrize("name", ["pardiso", "superlu"])
def test_strong_central_advection(name):
    system = lqo.gallery.flow(2500, diffusion=1e-5)
    with FactorPool(Pencil(system.A), need(name)) as pool:
        x = pool.solve(-1e-3, system.B)
    assert abs(system.A @ x - 1e-3 * x - system.B).max() < 1e-9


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


@pytest.mark.parametrize("name", ["superlu", "pardiso", "cholmod", "banded", "dense"])
@pytest.mark.parametrize("transpose", [False, True])
def test_a_structure_is_solved_with_any_back_end(name, transpose):
    system, b = lqo.gallery.membrane(200), np.random.default_rng(0).standard_normal((200, 3))
    with FactorPool(Pencil(system.A, system.E), need(name)) as pool:
        for shift in -2.0, -0.1 + 5j:
            matrix = system.A + shift * system.E
            assert np.allclose(
                (matrix.T if transpose else matrix) @ pool.solve(shift, b, transpose), b
            )


def test_a_saved_structure_is_still_solved_at_half_size(tmp_path):
    lqo.save(tmp_path / "membrane.mat", lqo.gallery.membrane(200))
    sizes = set()
    solver = Custom(lambda matrix: sizes.add(matrix.shape[0]) or splu(matrix))
    lqo.frequency_response(lqo.load(tmp_path / "membrane.mat"), [1.0], solver=solver)
    assert sizes == {100}


def test_pardiso_keeps_the_digits_of_a_saddle_point_s_constraints():
    """At a far shift they are small in a norm of the residual. Without their digits the algebraic
    part of the model cannot be split off, and a band seems to hold too many modes."""
    need("pardiso")
    system, shift = lqo.gallery.stokes(7000), -1e5
    factor = Pardiso().analyze(Pencil(system.A, system.E)).factor(shift)
    matrix, b = system.A + shift * system.E, system.B[:, 0]
    for transpose in False, True:
        x = factor.solve(b, transpose)
        assert (abs(matrix @ x - b) / (abs(matrix) @ abs(x) + abs(b))).max() < 1e-14


@pytest.mark.parametrize("seed", range(4))
def test_the_predicted_band_does_not_depend_on_the_order_of_ties(seed):
    """Reverse Cuthill-McKee ends at its start. On a ring every node has the least degree."""
    ring = sp.diags_array([1.0, 1, -3, 1, 1], offsets=[-499, -1, 0, 1, 499], shape=(500, 500))
    shuffled = np.random.default_rng(seed).permutation(1000)
    A = sp.block_diag([ring, ring + sp.eye_array(500, k=2)], "csr")[shuffled][:, shuffled]
    sparsity = Pencil(A).sparsity
    on_the_plain_ring = sparsity.order[shuffled[sparsity.order] < 500]
    assert on_the_plain_ring[-1] == on_the_plain_ring.min() and sparsity.lower < 10
