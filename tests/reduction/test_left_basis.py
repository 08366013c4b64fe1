"""`Reduction.W`, and the signs of the reduced states."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse import gallery

from .. import descriptor_cases, reference
from ..coupled_cases import in_random_units
from ..reference import full
from ..support import cantilever, changed, random_system


def mass_times(system, X):
    return X if system.E is None else system.E @ X


def symmetric_form(structure):
    """The linearisation with the stiffness in the rows q' = v."""
    rows = sp.block_diag([structure.stiffness, sp.eye_array(structure.n // 2)])
    return changed(structure, A=rows @ structure.A, E=rows @ structure.E)


SMALL = {
    "general": lambda: random_system(0),
    "structure": lambda: gallery.membrane(50),
    "symmetric form": lambda: symmetric_form(gallery.membrane(50)),
    "unreachable": lambda: lqo.LQOSystem(
        np.triu(np.ones((9, 9))) - np.diag(np.arange(2, 11)), np.eye(9)[5], np.ones(9), np.eye(9)
    ),
}


@pytest.mark.parametrize("name", SMALL)
def test_w_is_the_solution_of_the_adjoint_equation(name):
    system = SMALL[name]()
    result = lqo.reduce(system, 4)
    (A, B, C, M), (Ar, Br, Cr, Mr) = map(reference.standard, (system, result.rom))
    X = reference.sylvester(A, Ar, -B @ Br.T)
    source = C.T @ Cr + 2 * sum(a @ X @ b for a, b in zip(M, Mr, strict=True))
    Z = reference.sylvester(A, Ar, source, transpose=True)
    ours = mass_times(system, np.eye(system.n)).T @ result.W
    assert ours == pytest.approx(Z @ la.inv(result.V.T @ Z), abs=1e-7 * abs(ours).max())


@pytest.mark.parametrize("name", SMALL)
def test_w_of_a_truncation_is_the_balancing_one(name):
    system = SMALL[name]()
    result, (_, Q) = lqo.balanced_truncation(system, 4), reference.gramians(system)
    ours = mass_times(system, np.eye(system.n)).T @ result.W
    right = Q @ result.V @ la.inv(result.V.T @ Q @ result.V)
    assert ours == pytest.approx(right, abs=1e-6 * abs(ours).max())


LARGE = {
    "flow": lambda: gallery.flow(625),
    "units": lambda: in_random_units(gallery.flow(625), 0),
    "beam": lambda: cantilever(110),
    "cavity": lambda: gallery.cavity(200),
    "stokes": lambda: gallery.stokes(500),
    "massless": lambda: descriptor_cases.beam("lumped", "rayleigh").system,
}


@pytest.mark.slow
@pytest.mark.parametrize("method", [lqo.reduce, lqo.balanced_truncation, lqo.tsia])
@pytest.mark.parametrize("name", LARGE)
def test_the_bases_project_the_model(name, method):
    system = LARGE[name]()
    result = method(system, 4)
    V, W, (A, B) = result.V, result.W, (result.rom.A, result.rom.B)
    assert W.T @ mass_times(system, V) == pytest.approx(np.eye(4), abs=1e-9)
    assert pytest.approx(A, abs=1e-3 * abs(A).max()) == W.T @ (system.A @ V)
    assert pytest.approx(B, abs=1e-3 * abs(B).max()) == W.T @ system.B


@pytest.mark.parametrize("options", [{"band": (0, 9)}, {"preserve_structure": True}], ids=str)
@pytest.mark.parametrize("system", [gallery.heat(441), gallery.membrane(450)], ids=str)
def test_w_spans_the_space_of_v_on_a_band_and_for_a_galerkin_model(system, options):
    result = lqo.reduce(system, 4, effort=0, **options)
    assert result.W.T @ mass_times(system, result.V) == pytest.approx(np.eye(4), abs=1e-9)
    assert la.subspace_angles(result.V, result.W).max() < 1e-7


@pytest.mark.parametrize("form", ["momentum", "stiffness rows", "swapped rows", "swapped states"])
def test_w_of_a_galerkin_structure_in_other_forms(form):
    given = gallery.membrane(50)
    one, swap = sp.eye_array(25), sp.kron([[0, 1], [1, 0]], sp.eye_array(25))
    left, right = {
        "momentum": (sp.eye_array(50), sp.diags_array(1 / given.E.diagonal())),
        "stiffness rows": (sp.block_diag([given.stiffness, one]), sp.eye_array(50)),
        "swapped rows": (swap, sp.eye_array(50)),
        "swapped states": (sp.eye_array(50), swap),
    }[form]
    A, E = (left @ X @ right for X in (given.A, given.E))
    system = lqo.LQOSystem(A, left @ given.B, M=right.T @ given.M[0] @ right, E=E)
    result = lqo.reduce(system, 4, preserve_structure=True, effort=0)
    V, W, rom = result.V, result.W, result.rom
    projected = np.hstack([W.T @ (E @ V), W.T @ (A @ V), W.T @ system.B])
    assert projected == pytest.approx(np.hstack([np.eye(4), rom.A, rom.B]), abs=1e-8)


def test_redundant_states_on_a_band_give_a_projector():
    system = lqo.LQOSystem(np.diag([-1.0, -2, -3, -4, -5, -6]), [1, 1, 0, 0, 0, 0], np.ones(6))
    result = lqo.reduce(system, 6, band=(0, 3))
    assert pytest.approx(system.B, abs=1e-9) == result.V @ result.W.T @ system.B
    assert (result.rom.n == 2) != ("V has only rank 2" in result.message)


def test_an_initial_state():
    system, t = gallery.heat(900), np.linspace(0, 10, 21)
    x0, u = -la.solve(full(system.A), system.B @ [1, 0.5]), np.zeros((len(t), 2))
    result = lqo.reduce(system, 10, steady_state=True)
    y, yr = lqo.simulate(system, t, u, x0=x0), lqo.simulate(result.rom, t, u, x0=result.W.T @ x0)
    assert yr[0] == pytest.approx(y[0], rel=1e-8) and abs(yr - y).max() < 2e-3 * abs(y).max()


def test_an_lqr_gain_of_the_reduced_building_stabilises_the_full_one(models):
    system = lqo.load(models / "building.mat")
    result = lqo.reduce(system, 10)
    rom, cost = result.rom, 1e-6
    riccati = la.solve_continuous_are(rom.A, rom.B, rom.C.T @ rom.C, [[cost]])
    closed = changed(system, A=full(system.A) - system.B @ rom.B.T @ riccati / cost @ result.W.T)
    assert reference.is_stable(closed)
    assert reference.inner(closed, closed) < 0.35 * reference.inner(system, system)


@pytest.mark.parametrize("options", [{}, {"preserve_structure": True}, {"band": (0, 9)}], ids=str)
@pytest.mark.parametrize("kind", ["heat", "membrane"])
def test_the_states_keep_their_signs_between_neighbouring_models(kind, options):
    def model(factor):
        if kind == "heat":
            return gallery.heat(100, diffusion=0.02 * factor)
        return gallery.membrane(72, damping=0.02 * factor)

    first, *others = (
        lqo.reduce(model(x), 4, effort=0, **options).V for x in (1, 1.003, 0.996, 1.01)
    )
    for V in others:
        cosines = (first * V).sum(axis=0) / la.norm(first, axis=0) / la.norm(V, axis=0)
        assert cosines.min() > 0.9
