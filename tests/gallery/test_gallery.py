"""The gallery's structures, against theory and another finite-element code."""

import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import eigsh, spsolve
from skfem.models.elasticity import lame_parameters, linear_elasticity

import lqo_sparse as lqo

from ..reference import blocks

RIGIDITY, DENSITY, SIDES = 69e9 * 1e-3**3 / (12 * (1 - 0.33**2)), 2.7, np.array([0.9, 0.8])


def lowest(stiffness, mass, count):
    squares, shapes = eigsh(sp.csc_matrix(stiffness), count, sp.csc_matrix(mass), sigma=0)
    return np.sqrt(np.sort(squares)), shapes[:, np.argsort(squares, kind="stable")]


def test_the_plate_has_navier_s_frequencies_and_deflection():
    plate = lqo.gallery.plate(3000, absorbers=0)
    K, _, mass = blocks(plate)
    waves = np.pi * (np.indices((200, 200)).reshape(2, -1).T + 1) / SIDES
    omega = (waves**2).sum(axis=1) * np.sqrt(RIGIDITY / DENSITY)
    assert lowest(K, mass, 10)[0] == pytest.approx(np.sort(omega)[:10], rel=1e-4)
    at_the_force = np.sin(waves * SIDES * [0.17, 0.29]).prod(axis=1)
    amplitudes = 4 * at_the_force / (DENSITY * SIDES.prod() * omega**2)
    x = np.pad(spsolve(sp.csc_matrix(K), plate.B[K.shape[0] :, 0]), (0, K.shape[0]))
    assert x @ plate.M[0] @ x == pytest.approx((amplitudes**2).sum() / 4, rel=1e-4)


def test_the_plate_s_absorbers_are_tuned():
    K, D, mass = (X.diagonal()[-12:] for X in blocks(lqo.gallery.plate(400)))
    assert np.sqrt(K / mass) / (2 * np.pi) == pytest.approx(48)
    assert D / (2 * np.sqrt(K * mass)) == pytest.approx(0.1)


def test_the_solid_has_the_frequencies_of_quadratic_bricks():
    y, z = [0, 0.005, 0.0275, 0.05], [0, 0.005, 0.035, 0.065, 0.095, 0.1]
    mesh = skfem.MeshHex.init_tensor(np.linspace(0, 1, 21) ** 1.5, np.array(y), np.array(z))
    mesh = mesh.restrict(lambda x: (x[1] < 0.005) | (abs(x[2] - 0.05) > 0.045))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementHexS2()), intorder=4)
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
    forms = (
        linear_elasticity(*lame_parameters(210e9, 0.3)),
        skfem.BilinearForm(lambda u, v, _: 7850 * skfem.helpers.dot(u, v)),
    )
    expected, _ = lowest(*(form.assemble(basis)[free][:, free] for form in forms), 4)
    K, _, mass = blocks(lqo.gallery.solid(10_000))
    assert lowest(K, mass, 4)[0] == pytest.approx(expected, rel=0.01)


def test_the_solid_s_outputs_and_damping():
    solid = lqo.gallery.solid(1000)
    K, D, mass = blocks(solid)
    omega, shapes = lowest(K, mass, 3)
    a, b = 0.02 * 2 * np.pi * 50 * 1000 / 1050, 0.02 / (2 * np.pi * 1050)
    for w, q in zip(omega, shapes.T, strict=True):
        x, kilograms = np.pad(q, (0, len(q))), 7850 * (0.05 * 0.1 - 0.045 * 0.09)
        assert q @ D @ q == pytest.approx(a + b * w**2)
        assert [x @ M @ x for M in solid.M[1:]] == pytest.approx([1 / kilograms, w**2 / 2])


@pytest.mark.parametrize("build", [lqo.gallery.plate, lqo.gallery.solid])
def test_the_size_is_near_what_was_asked_for(build):
    for n in 1000, 20_000:
        assert build(n).n == pytest.approx(2 * n, rel=0.1)
    with pytest.raises(lqo.InputError, match="damping"):
        build(damping=-1)


def test_the_cavity_has_the_modes_of_a_box_of_air_and_of_its_lid():
    K, _, mass = blocks(lqo.gallery.cavity(4000))
    panel, air = slice(28**2), slice(28**2, None)  # It has 14 cells a side.
    first = (np.pi / SIDES) @ (np.pi / SIDES) * np.sqrt(8 * RIGIDITY / (2 * DENSITY))
    assert lowest(K[panel, panel], mass[panel, panel], 1)[0] == pytest.approx(first, rel=1e-4)
    # Opening a corner raises each frequency of the closed box, but not past the next.
    closed = 343 * np.pi / np.array([np.inf, 0.9, 0.8, 0.9 * 0.8 / np.hypot(0.9, 0.8)])
    found = lowest(K[air, air], mass[air, air], 3)[0]
    assert (closed[:3] < found).all() and (found < 1.01 * closed[1:]).all()
    # A uniform pressure bends the lid as Navier's series says.
    deflection = spsolve(sp.csc_matrix(K[panel, panel]), -K[panel, air].sum(axis=1))
    odd = 2 * np.indices((60, 60)).reshape(2, -1).T + 1
    terms = 64 * SIDES.prod() / (np.pi**4 * odd.prod(axis=1) ** 2 * 8 * RIGIDITY)
    swept = (terms / ((np.pi * odd / SIDES) ** 2).sum(axis=1) ** 2).sum()
    assert (mass[air, panel] @ deflection).sum() == pytest.approx(1.21 * swept, rel=1e-4)
