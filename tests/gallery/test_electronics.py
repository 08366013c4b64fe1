"""The electronics package, against conservation laws and another finite-element code."""

import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import eigsh, splu

import lqo_sparse as lqo
from lqo_sparse.gallery import electronics
from lqo_sparse.gallery.electronics import mesh, package, package_parts

N = 3000
DIES = np.array([[3, 15, 3, 13], [18, 26, 3, 10], [3, 9, 16, 23], [20, 24, 16, 21]], float)
DIE_AREAS = (DIES[:, 1] - DIES[:, 0]) * (DIES[:, 3] - DIES[:, 2])


@pytest.fixture(scope="module")
def parts():
    return package_parts(N)


@pytest.fixture(scope="module")
def points():
    """The coordinates of the states in mm."""
    x, y, z = grid = np.reshape(np.meshgrid(*mesh(N), indexing="ij"), (3, -1))
    return grid[:, (z <= 1.6) | ((abs(x - 15) <= 15) & (abs(y - 13) <= 13))]


def test_the_heat_that_leaves_at_rest_is_the_heat_put_in(parts):
    system = package(N, top=300, bottom=20, sides=5)
    rises = splu(sp.csc_matrix(-system.A)).solve(system.B)
    films = 300 * parts.H_top + 20 * parts.H_bottom + 5 * parts.H_sides
    assert (films @ rises).sum(axis=0) == pytest.approx(np.ones(16), rel=1e-7)


def test_the_faces_have_their_areas(parts):
    rest = 60**2 - 30 * 26 + 4 * 60 * 1.6 + 2 * (30 + 26) * 2.93
    areas = [1e6 * H.sum() for H in (parts.H_top, parts.H_bottom, parts.H_sides)]
    assert areas == pytest.approx([30 * 26, 60**2, rest])
    assert parts.H_sides.min() >= 0


@pytest.mark.parametrize("n", [1, N])
def test_the_heat_capacity_is_that_of_the_materials(n):
    layers = 0.4 * 0.2 * 7400 * 230 + 2200 * 950 + 0.07 * 1700e3 + 0.06 * 2500 * 800 + 8930 * 385
    silicon, mould = DIE_AREAS.sum(), 30 * 26 - DIE_AREAS.sum()
    total = 60**2 * 1.6 * 1900 * 1100 + 30 * 26 * layers
    total += 0.4 * (silicon * 2330 * 712 + mould * 1950 * 900)
    assert package(n).E.sum() == pytest.approx(1e-9 * total)


def test_the_conductance_is_that_of_scikit_fem(parts, points):
    bricks = skfem.MeshHex.init_tensor(*mesh(N))
    bricks = bricks.restrict(lambda x: (x[2] < 1.6) | (abs(x[0] - 15) < 15) & (abs(x[1] - 13) < 13))

    @skfem.BilinearForm
    def conduction(u, v, w):
        return (w.k * u.grad * v.grad).sum(axis=0)

    centres, k = bricks.p[:, bricks.t].mean(axis=1).T, np.zeros((bricks.nelements, 3))
    dies = [([die[:2], die[2:], (3.07, 3.47)], [148] * 3) for die in DIES]
    for box, material in *electronics._LAYERS, *dies:
        low, high = np.transpose(box)
        k[((low < centres) & (centres < high)).all(axis=1)] = material[:3]
    basis = skfem.Basis(bricks, skfem.ElementHex1(), intorder=2)
    order = np.lexsort(bricks.p[::-1])
    expected = 1e-3 * conduction.assemble(basis, k=k.T[..., None])[order][:, order]
    assert np.array_equal(bricks.p[:, order], points)
    assert abs(parts.K - expected).max() < 1e-10 * expected.max()


def test_the_junctions_are_the_quarters_of_the_active_layers(points):
    system = package(N)
    assert system.B.sum(axis=0) == pytest.approx(np.ones(16))
    assert np.array_equal(system.C, np.vstack([system.B.T, np.zeros(system.n)]))
    centres = [
        (x0 + i * (x1 - x0), y0 + j * (y1 - y0), 3.0725)
        for x0, x1, y0, y1 in DIES
        for i in (0.25, 0.75)
        for j in (0.25, 0.75)
    ]
    assert np.allclose(system.B.T @ points.T, centres, rtol=1e-10)


def test_the_variance_is_over_the_volume_of_the_dies(points):
    *linear, M = package(N).M
    assert linear == [None] * 16 and M.L.nnz < 2 * M.L.shape[0]
    uniform, rising = (M.weights @ (M.L @ T) ** 2 for T in (np.ones(points.shape[1]), points[0]))
    assert uniform == pytest.approx(0, abs=1e-13)
    # For T = x, sample the dies evenly. The nodal quadrature adds at most h²/6.
    x = np.linspace(DIES[:, 0], DIES[:, 1], 2001)[1::2]
    expected = np.cov(x.ravel(), aweights=np.tile(DIE_AREAS, len(x)), ddof=0)
    assert expected < rising < expected + np.diff(np.clip(mesh(N)[0], 3, 26)).max() ** 2 / 6
    # If each die has one temperature, the quadrature is exact.
    T = 1.0 * (points[0] > 16) + 5 * (points[1] > 14)
    expected = np.cov([0, 1, 5, 6], aweights=DIE_AREAS, ddof=0)
    assert M.weights @ (M.L @ T) ** 2 == pytest.approx(expected)


@pytest.mark.parametrize("films", [{}, {"top": 10, "bottom": 1, "sides": 1}])
def test_the_matrices_are_symmetric_and_definite(films):
    system = package(1, **films)
    for matrix in -system.A, system.E:
        assert not (matrix - matrix.T).count_nonzero()
        np.linalg.cholesky(matrix.toarray())


@pytest.mark.parametrize("n", [1, N])
def test_the_time_constants_span_seven_decades(n):
    system = package(n)
    scale = sp.diags_array(system.E.diagonal() ** -0.5)
    rates = sp.csc_matrix(-scale @ system.A @ scale)
    slowest, fastest = 1 / eigsh(rates, 1, sigma=0)[0][0], 1 / eigsh(rates, 1, tol=1e-3)[0][0]
    assert 20 < slowest < 200 and slowest > 1e7 * fastest


def test_the_junctions_rise_by_a_few_kelvin_per_watt_and_respond_in_a_millisecond():
    system = package(N)
    at_rest = np.diag(system.C @ splu(sp.csc_matrix(-system.A)).solve(system.B))
    assert (at_rest > 1).all() and (at_rest < 10).all()
    step, rises = splu(sp.csc_matrix(system.E - 1e-4 * system.A)), 0 * system.B
    for _ in range(10):  # These are implicit Euler steps.
        rises = step.solve(system.E @ rises + 1e-4 * system.B)
    assert (np.diag(system.C @ rises) > 0.01 * at_rest).all()


@pytest.mark.parametrize("n", [1500, 20_000, 100_000])
def test_the_size_is_near_what_was_asked_for(n):
    assert package(n).n == pytest.approx(n, rel=0.1)


@pytest.mark.parametrize("name", ["n", "top", "bottom", "sides"])
@pytest.mark.parametrize("value", [0, -1, np.nan, "1"])
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(lqo.InputError, match=f"^{name} must"):
        lqo.gallery.package(**{name: value})
