"""The PARDISO back end."""

import pytest

import lqo_sparse as lqo
from lqo_sparse.solvers import Pardiso, Pencil
from lqo_sparse.solvers.pool import FactorPool

from ...support import need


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
