import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import splu

import lqo_sparse as lqo

from ..reference import full
from ..solvers.test_contract import solver  # noqa: F401
from ..support import cantilever, random_system

ROTATION = np.array([[-1.0, 2], [-2, -1]])
AWKWARD = {
    "repeated": -np.eye(4),
    "jordan": -np.eye(4) + np.eye(4, k=1),
    "repeated pair": np.kron(np.eye(2), ROTATION),
    "defective pair": np.kron(np.eye(2), ROTATION) + np.eye(4, k=2),
    "nearly defective": np.array([[-1.0, 1], [-1e-18, -1]]),
    "zero": np.zeros((2, 2)),
}


@given(st.integers(0, 999), st.integers(1, 9), st.booleans())
def test_agrees_with_scipy(seed, r, transpose):
    system, rng = random_system(seed), np.random.default_rng(seed)
    H, F = rng.standard_normal((r, r)) - 4 * np.eye(r), rng.standard_normal((24, r))
    A, E = (full(x).T if transpose else full(x) for x in (system.A, system.E))
    X = lqo.solve_sylvester(system.A, H, F, E=system.E, transpose=transpose, solver="superlu")
    assert X.dtype == float
    assert np.allclose(X, la.solve_sylvester(la.solve(E, A), H, -la.solve(E, F)), atol=1e-11)


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("rotated", [False, True])
def test_repeated_and_defective_poles(name, transpose, rotated):
    A, H, rng = lqo.gallery.flow(900).A, AWKWARD[name], np.random.default_rng(0)
    U = la.qr(rng.standard_normal(H.shape))[0] if rotated else np.eye(len(H))
    H, F = U @ H @ U.T, rng.standard_normal((900, len(H)))
    X = lqo.solve_sylvester(A, H, F, transpose=transpose)
    assert la.norm((A.T if transpose else A) @ X + X @ H + F) < 1e-12 * la.norm(F)


@pytest.mark.filterwarnings("ignore::lqo_sparse.ConvergenceWarning")
def test_one_factorisation_per_real_pole_or_pair_serves_both_equations():
    system, made = lqo.gallery.flow(900), []
    start = lqo.balanced_truncation(system, 7).rom
    custom = lqo.solvers.Custom(lambda matrix: made.append(matrix.dtype) or splu(matrix))
    result = lqo.tsia(system, 7, start=start, safeguard=False, max_iter=3, solver=custom)
    poles = np.concatenate([la.eigvals(start.A), *(step.poles for step in result.history)])
    assert made.count(float) == (poles.imag == 0).sum()
    assert made.count(complex) == (poles.imag > 0).sum() > 0
    assert result.stats.factorizations == len(made)


def test_a_singular_equation_and_wrong_shapes_are_refused():
    with pytest.raises(lqo.SolverError, match="singular"):
        lqo.solve_sylvester(-np.eye(2), [[1]], [1, 1])
    with pytest.raises(lqo.InputError, match="F has 1 columns but H"):
        lqo.solve_sylvester(-np.eye(2), -np.eye(2), [1, 1])


def test_a_nearly_defective_pair_with_a_solver_that_promises_only_a_small_residual():
    # Unlike LU, a complex SVD lets the real part's rounding error swamp a tiny imaginary part.
    class BySVD:
        def __init__(self, matrix):
            phases = np.exp(1j * np.arange(matrix.shape[0])) if np.iscomplexobj(matrix) else 1
            self.inverse = la.pinv(matrix.toarray() * phases) * np.reshape(phases, (-1, 1))

        def solve(self, rhs, trans):
            return (self.inverse.T if trans == "T" else self.inverse) @ rhs

    A, H = lqo.gallery.flow(100).A, np.array([[-1.0, 1], [-1e-15, -1]])
    F = np.random.default_rng(0).standard_normal((100, 2))
    X = lqo.solve_sylvester(A, H, F, solver=lqo.solvers.Custom(BySVD))
    assert la.norm(A @ X + X @ H + F) < 1e-12 * la.norm(F)


def complex_normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


@settings(max_examples=100)
@given(
    st.integers(0, 999),
    st.integers(1, 7),
    st.sampled_from(["real", "complex", "defective", "complex type"]),
    st.booleans(),
    st.booleans(),
)
def test_complex_data_agree_with_scipy(seed, r, kind, complex_f, transpose):
    system, rng = random_system(seed), np.random.default_rng(seed)
    H, F = complex_normal(rng, r, r) - 6 * np.eye(r), complex_normal(rng, 24, r)
    U, jordan = la.qr(H)[0], (-2 - 3j) * np.eye(r) + np.eye(r, k=1)
    kinds = {"real": H.real, "defective": U @ jordan @ U.conj().T, "complex type": H.real + 0j}
    H, F = kinds.get(kind, H), F if complex_f else F.real
    A, E = (full(x).T if transpose else full(x) for x in (system.A, system.E))
    X = lqo.solve_sylvester(system.A, H, F, E=system.E, transpose=transpose, solver="superlu")
    assert X.dtype == np.result_type(H, F)
    assert la.norm(A @ X + E @ X @ H + F) < 1e-12 * la.norm(F)
    # SciPy's solver is right only if all of its arguments are real, or all are complex.
    expected = la.solve_sylvester(la.solve(E, A) + 0j, H + 0j, -la.solve(E, F) + 0j)
    assert np.allclose(X, expected, atol=1e-11)


@pytest.mark.parametrize("model", ["heat", "flow", "membrane"])
@pytest.mark.parametrize("transpose", [False, True])
def test_every_back_end_takes_real_shifts_and_both_half_planes(solver, model, transpose):  # noqa: F811
    if (solver.name, model) == ("cholmod", "flow"):
        pytest.skip("CHOLMOD takes only symmetric pencils.")
    system, rng = getattr(lqo.gallery, model)(400), np.random.default_rng(0)
    H = np.diag([-1.5, -2 - 3j, -2 + 3j, -4 - 1j]) + np.triu(complex_normal(rng, 4, 4), 1)
    A, E = system.A, sp.eye_array(system.n) if system.E is None else system.E
    F = complex_normal(rng, system.n, 4)
    X = lqo.solve_sylvester(A, H, F, E=E, transpose=transpose, solver=solver)
    A, E = (A.T, E.T) if transpose else (A, E)
    assert la.norm(A @ X + E @ X @ H + F) < 1e-9 * la.norm(F)


@pytest.mark.parametrize("transpose", [False, True])
def test_complex_solves_are_refined_for_an_ill_conditioned_model(transpose):
    system, H = cantilever(250), np.array([[-1.5, 1j], [0, -2 - 3j]])
    F = system.B[:, :1] * [1 + 2j, 3 - 1j]
    X = lqo.solve_sylvester(system.A, H, F, E=system.E, transpose=transpose)
    # The same equation in real arithmetic, for the real and the imaginary part side by side.
    H, F = np.block([[H.real, H.imag], [-H.imag, H.real]]), np.hstack([F.real, F.imag])
    Y = lqo.solve_sylvester(system.A, H, F, E=system.E, transpose=transpose)
    assert la.norm(np.hstack([X.real, X.imag]) - Y) < 1e-9 * la.norm(Y)


@pytest.mark.parametrize(
    ("H", "real", "complex_"),
    [
        (la.block_diag(ROTATION, -3), 1, 1),
        (np.diag([-1 - 2j, -3, -1 - 2j]) + np.eye(3, k=1), 1, 1),
        (np.diag([-1 - 2j, -1 + 3j, -2 - 1j]), 0, 3),
    ],
)
def test_the_factorisations_for_a_complex_constant_term(H, real, complex_):
    made, F = [], complex_normal(np.random.default_rng(0), 100, 3)
    counting = lqo.solvers.Custom(lambda matrix: made.append(matrix.dtype) or splu(matrix))
    lqo.solve_sylvester(lqo.gallery.flow(100).A, H, F, solver=counting)
    assert (made.count(float), made.count(complex)) == (real, complex_)


def test_complex_data_are_checked_like_real_data():
    A = -np.eye(2)
    X = lqo.solve_sylvester(A, sp.lil_array([[1j]]), sp.csr_array([[2j], [0]]))
    assert np.allclose(X.ravel(), [-1 + 1j, 0])
    for arguments, cause in [
        ((1j * A, [[1j]], [1, 1]), "A is complex"),
        ((A, [[complex(1, np.nan)]], [1, 1]), "H contains NaN"),
        ((A, [[1j], [1, 2]], [1, 1]), "H is not a rectangular array"),
        ((A, [[1j]], [1j, 1, 1]), "F has 3 rows"),
        ((A, 1j * A, [1j, 1]), "F has 1 columns but H"),
    ]:
        with pytest.raises(lqo.InputError, match=cause):
            lqo.solve_sylvester(*arguments)
    with pytest.raises(lqo.SolverError, match=r"eigenvalue σ = 1-2j"):
        lqo.solve_sylvester(ROTATION, [[1 - 2j]], [1, 1])
