"""A cantilever in two halves, tied by a penalty or by multipliers, against the one in one piece."""

import numpy as np
import pytest
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.prepare.problem import Problem

from .. import reference
from ..coupled_cases import in_random_units
from ..support import RAYLEIGH, strip

DAMPINGS = {"rayleigh": {"rayleigh": RAYLEIGH}, "ratio": {"damping_ratio": 0.02}, "matrix": {}}


def halves(elements):
    """K, the damping, M, the ties G q = 0, and the matrix that satisfies them."""
    pieces = strip(elements), strip(elements, clamped=False)
    K, M = (sp.block_diag(pair, format="csr") for pair in zip(*pieces, strict=True))
    points, cut = sp.eye_array(K.shape[0], format="csr"), 2 * elements
    G = points[[cut - 2, cut - 1]] - points[[cut, cut + 1]]
    joined = (points + points[[cut, cut + 1]].T @ points[[cut - 2, cut - 1]])[
        :, np.delete(np.arange(K.shape[0]), [cut, cut + 1])
    ]
    return K, RAYLEIGH[0] * M + RAYLEIGH[1] * K, M, G, joined


def with_tip(K, D, M, tip, damping):
    tip = np.eye(K.shape[0])[tip]
    given = D if damping == "matrix" else None
    return lqo.second_order(M, given, K, tip, C=tip, **DAMPINGS[damping])


def in_one_piece(elements, damping):
    *matrices, _, joined = halves(elements)
    return with_tip(*(joined.T @ X @ joined for X in matrices), -2, damping)


def by_multipliers(elements, damping, weights=(1, 1, 1)):
    *matrices, G, _ = halves(elements)
    bordered = (
        sp.block_array([[X, w * G.T], [w * G, None]])
        for X, w in zip(matrices, weights, strict=True)
    )
    return with_tip(*bordered, -4, damping)


def by_penalty(elements, penalty, everywhere):
    K, D, M, G, _ = halves(elements)
    P = penalty * G.T @ G
    return with_tip(K + P, D + everywhere * P, M + everywhere * P, -2, "matrix")


@pytest.mark.parametrize("damping", DAMPINGS)
@pytest.mark.parametrize("weights", [(1, 1, 1), (1e6, 0, 1e6)])
def test_multipliers_in_every_matrix_change_no_motion(damping, weights):
    tied, whole = by_multipliers(8, damping, weights), in_one_piece(8, damping)
    assert lqo.h2_error(tied, whole) < 1e-7
    result = lqo.reduce(tied, 6)
    assert result.error == pytest.approx(lqo.h2_error(whole, result.rom), rel=1e-3)


def test_multipliers_leave_no_rounding_error_for_the_basis_to_chase():
    tied, whole = (build(60, "rayleigh") for build in (by_multipliers, in_one_piece))
    found, right = (lqo.surrogate(system, band=(0, 1000), tol=1e-6) for system in (tied, whole))
    assert found.system.n <= 2 * right.system.n


def test_an_output_on_a_multiplier_in_the_mass_is_taken_as_given():
    tied, omega = by_multipliers(4, "matrix"), 30.0
    K, D, M = (reference.full(X) for X in reference.blocks(tied))
    right = np.linalg.solve(K + 1j * omega * D - omega**2 * M, tied.B[20:])[-1]
    observed = lqo.second_order(M, D, K, tied.B[20:], C=np.eye(20)[-1])
    with pytest.warns(UserWarning, match="1 Lagrange multiplier.*in the mass too"):
        assert lqo.frequency_response(observed, omega).item() == pytest.approx(right.item())


def test_a_product_with_a_multiplier_observes_it_but_an_energy_does_not():
    tied = by_multipliers(4, "matrix")
    (K, D, M), points = reference.blocks(tied), np.eye(20)
    product = lqo.second_order(M, D, K, tied.B[20:], quadratic=np.outer(points[-1], points[0]))
    with pytest.warns(UserWarning, match="1 Lagrange multiplier"):
        Problem(product)
    energy = lqo.second_order(M, D, K, tied.B[20:], quadratic=K, quadratic_velocity=M)
    assert not Problem(energy).structure.mass[-2:].count_nonzero()


@pytest.mark.parametrize(("penalty", "everywhere"), [(1e11, False), (1e7, True)])
@pytest.mark.parametrize("units", [False, True])
def test_a_penalty_that_leaves_enough_digits(penalty, everywhere, units):
    tied = by_penalty(4, penalty, everywhere)
    tied = in_random_units(tied, 0) if units else tied
    assert Problem(tied).prepared.ties.in_mass == everywhere
    result = lqo.reduce(tied, 4)
    true = reference.modal_error(in_one_piece(4, "rayleigh"), result.rom)
    assert result.error == pytest.approx(true, rel=0.01)


@pytest.mark.parametrize(
    ("penalty", "everywhere"), [(1e17, False), (1e18, False), (1e24, False), (1e12, True)]
)
def test_a_penalty_that_swamps_its_unknowns_is_named(penalty, everywhere, recwarn):
    try:
        result = lqo.reduce(by_penalty(10, penalty, everywhere), 4)
        assert not result.converged
        said = result.message
    except lqo.LQOError as error:
        said = str(error)
    assert ("penalty in the mass too ties" if everywhere else "penalty ties") in said
    assert "unknown 19 to unknown 21" in said or "unknown 18 to unknown 20" in said
    assert "is free" not in said


def test_three_unknowns_can_share_one_master():
    K, M = (sp.block_diag([X, x * np.eye(2)]) for X, x in zip(strip(6), (0, 0.1), strict=True))
    points = np.eye(14)
    G = sp.csr_array(points[[12, 13]] - points[10])
    tied = with_tip(K + 1e12 * G.T @ G, None, M, -1, "rayleigh")
    assert Problem(tied).prepared.ties.slaves.nnz == 2
    K, M = strip(6)
    whole = with_tip(K, None, M + sp.diags_array(0.2 * points[10, :12]), -2, "rayleigh")
    assert lqo.h2_norm(tied) == pytest.approx(lqo.h2_norm(whole), rel=1e-5)


def test_a_free_pair_of_masses_is_not_a_tie():
    free = lqo.second_order([1, 1], None, [[1, -1], [-1, 1]], [1, 0], C=[0, 1], rayleigh=(0, 0.1))
    with pytest.raises(lqo.UnstableError, match="1 rigid-body mode"):
        lqo.h2_norm(free)


def test_a_rotation_with_neither_mass_nor_stiffness_is_named_with_a_cure_that_works():
    (K, M), torsion = strip(4), sp.csr_array([[50.0, -50], [-50, 50]])
    K, M = sp.block_diag([[[1]], K, torsion], "csr"), sp.block_diag([[[1]], M, 0 * torsion], "csr")
    with pytest.raises(
        lqo.InputError, match=r"neither mass nor stiffness.*unknown (9|10) "
    ) as error:
        lqo.h2_norm(with_tip(K, None, M, 7, "rayleigh"))
    assert "pressure" not in str(error.value)
    assert lqo.h2_norm(with_tip(K[:-1, :-1], None, M[:-1, :-1], 7, "rayleigh")) > 0
