"""The lowest natural frequencies, against dense SciPy and the beam's own equation."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import brentq

import lqo_sparse as lqo
from lqo_sparse.equations import natural_frequencies as natural
from lqo_sparse.equations.natural_frequencies import massless_unknowns, natural_frequencies
from lqo_sparse.model.structure import Structure

from ..support import printed, strip

K, M = strip(20)
FREE = strip(20, clamped=False)


def structure(stiffness, mass):
    stiffness, mass = sp.csr_array(stiffness), sp.csr_array(mass)
    return Structure(stiffness, 0 * stiffness, mass)


def dense(stiffness, mass, wanted, rigid=0):
    """In flexibility form, which takes a singular mass and keeps the slow modes' digits."""
    stiffness, mass, shift = sp.csr_array(stiffness), sp.csr_array(mass), 1e4 * bool(rigid)
    inverses = la.eigh(mass.toarray(), (stiffness + shift * mass).toarray(), eigvals_only=True)
    return np.sqrt(1 / inverses[::-1][rigid : rigid + wanted] - shift)


def check(stiffness, mass, expected, rigid=0, wanted=10, rel=1e-9):
    found = natural_frequencies(structure(stiffness, mass), wanted)
    assert len(found.rigid) == rigid
    assert found.elastic == pytest.approx(expected, rel=rel)
    return found


def constrained(stiffness, mass, G):
    G = sp.csr_array(G)
    nothing = sp.csr_array((G.shape[0], G.shape[0]))
    return sp.block_array([[stiffness, G.T], [G, None]]), sp.block_diag([mass, nothing])


@pytest.mark.parametrize("elements", [1, 3, 20])
@pytest.mark.parametrize("rigid", [0, 2])
def test_a_beam_gives_as_many_as_it_has(elements, rigid):
    pair = strip(elements, clamped=not rigid)
    check(*pair, dense(*pair, 10, rigid), rigid)


@pytest.mark.parametrize("rigid", [0, 2])
def test_a_fine_mesh_keeps_its_digits(rigid):
    def determinant(x):
        return np.cos(x) + (1 - rigid) / np.cosh(x)

    near = (np.arange(10) + 0.5 + rigid / 2) * np.pi
    roots = np.array([brentq(determinant, x - 0.5, x + 0.5) for x in near])
    check(*strip(2000, clamped=not rigid), roots**2 * np.sqrt(43.75 / 0.785), rigid, rel=1e-8)


@pytest.mark.parametrize("units", [1, 1e-9, 1e9])
@pytest.mark.parametrize("rotary", [0, 1e-12])
def test_massless_rotations_in_any_units(units, rotary):
    lumped = sp.diags_array(M.diagonal() * np.tile([1, rotary], 20))
    scale = sp.diags_array(np.tile([1.0, units], 20))
    check(scale @ K @ scale, scale @ lumped @ scale, dense(K, lumped, 10))
    if not rotary:
        check(K, lumped, dense(K, lumped, 20), wanted=30)
        assert [which.sum() for which in massless_unknowns(structure(K, lumped))] == [20, 0]


@pytest.mark.parametrize("digits", [17, 10])
@pytest.mark.parametrize("rank", [7, 15])
def test_a_singular_mass_with_no_zero_row(rank, digits):
    L = np.random.default_rng(0).standard_normal((40, rank))
    check(K, printed(L @ L.T, digits), dense(K, L @ L.T, rank), wanted=20, rel=1e-8)


@pytest.mark.parametrize("size", [1e-6, 1, 1e9])
def test_lagrange_multipliers(size):
    held = constrained(*FREE, size * np.eye(2, 42))
    check(*held, dense(K, M, 40), wanted=50, rel=1e-8)
    assert [which.sum() for which in massless_unknowns(structure(*held))] == [0, 2]
    hinged = (X[1:, 1:] for X in FREE)
    check(*constrained(*FREE, size * np.eye(1, 42)), dense(*hinged, 10, 1), rigid=1)


def test_constraints_that_join_many_unknowns():
    G = np.random.default_rng(0).standard_normal((5, 40))
    Z = la.null_space(G)
    check(*constrained(K, M, G), dense(Z.T @ K @ Z, Z.T @ M @ Z, 10))


def test_a_voltage_on_a_piezoelectric_patch_is_no_negative_mode():
    coupling = sp.csr_array(1e-3 * (np.eye(1, 40, 9) - np.eye(1, 40, 3)))
    whole = sp.block_array([[K, coupling.T], [coupling, -1e-8 * sp.eye_array(1)]])
    check(whole, sp.block_diag([M, [[0]]]), dense(K + 1e8 * coupling.T @ coupling, M, 10))


@pytest.mark.parametrize("rigid", [0, 2])
def test_no_repeated_frequency_is_missed(rigid):
    pair = FREE if rigid else (K, M)
    copies = (sp.block_diag([X] * 23) for X in pair)
    check(*copies, np.repeat(dense(*pair, 2, rigid), 23)[:25], 23 * rigid, wanted=25)


def test_frequencies_that_a_stiff_bed_has_pushed_together():
    stiffness, mass = strip(100)
    expected = np.sqrt(dense(stiffness, mass, 10) ** 2 + 1e11)
    check(stiffness + 1e11 * mass, mass, expected, rel=1e-11)


def test_a_mass_on_no_spring_is_a_rigid_body():
    check(sp.block_diag([K, [[0]]]), sp.block_diag([M, [[1]]]), dense(K, M, 10), rigid=1)
    check(0 * K, M, [], rigid=40)


@pytest.mark.parametrize("digits", [7, 10, 14])
def test_printed_digits_do_not_make_a_rigid_body_elastic(digits):
    pair = np.pi * FREE[0], FREE[1]
    short = [printed(X, digits) for X in pair]
    found = check(*short, dense(*short, 10, 2), rigid=2)
    assert 0 < abs(found.rigid).max() < found.elastic[0] / 10


@pytest.mark.parametrize(("share", "rigid"), [(5e-14, 2), (-5e-14, 2), (1e-11, 0)])
def test_a_code_s_rounding_is_told_from_soft_springs(share, rigid):
    stiffness = FREE[0] + share * sp.diags_array(FREE[0].diagonal())
    found = natural_frequencies(structure(stiffness, FREE[1]), 1)
    assert len(found.rigid) == rigid and (found.elastic[0] > 100) == bool(rigid)


@pytest.mark.parametrize("rounding", [-3e-14, 3e-14])
def test_an_hourglass_with_neither_stiffness_nor_mass_is_no_mode(rounding):
    split = np.hstack([np.eye(40), np.eye(40)[:, [20]]])  # only the sum of two unknowns counts
    stiffness, mass = (split.T @ X @ split for X in (K, M))
    stiffness[40, 40] *= 1 + rounding
    check(stiffness, mass, dense(K, M, 10), rel=1e-8)


def shaft(elements, lumped, torsion):
    """A free round bar along x, with six unknowns per node and no inertia about its axis."""
    (bending, inertia), n = strip(elements, clamped=False), 6 * elements + 6
    stiffness, mass, at = np.zeros((n, n)), np.zeros((n, n)), np.arange(0, n, 6)
    differences = np.diff(np.eye(elements + 1), axis=0)
    rod = elements * differences.T @ differences
    stiffness[np.ix_(at, at)], stiffness[np.ix_(at + 3, at + 3)] = 2.1e7 * rod, torsion * rod
    mass[at, at] = masses = 0.785 * rod.diagonal() / (2 * elements**2)
    inertia = np.diag(np.kron(masses, [1, 0])) if lumped else inertia.toarray()
    for rows, sign in (np.c_[at + 1, at + 5], 1), (np.c_[at + 2, at + 4], -1):
        block, signs = np.ix_(rows.ravel(), rows.ravel()), np.tile([1, sign], elements + 1)
        stiffness[block], mass[block] = (
            np.outer(signs, signs) * X for X in (bending.toarray(), inertia)
        )
    return stiffness, mass


def askew(X, axis, unit, digits):
    nodes = len(X) // 6
    turn = np.kron(np.eye(2 * nodes), la.qr(np.c_[axis, np.eye(3)])[0])
    turn *= np.tile(np.repeat([unit, 1], 3), nodes)[:, None]
    X = turn @ X @ turn.T
    return printed(sp.csr_array((X + X.T) / 2), digits)


@pytest.mark.parametrize("digits", range(10, 18))
@pytest.mark.parametrize("lumped", [True, False])
@pytest.mark.parametrize(
    ("elements", "axis", "unit", "torsion"),
    [(12, (1, 2, 2.5), 1, 50), (20, (1, 1, 1), 1e-3, 50), (7, (0.3, -1, 2), 0.0254, 0)],
)
def test_a_spin_with_neither_mass_nor_stiffness_is_no_mode(
    elements, axis, unit, torsion, lumped, digits
):
    """With no torsion, each node spins by itself."""
    pair = shaft(elements, lumped, torsion)
    rest = np.arange(6 * elements + 6) % 6 != 3
    expected = dense(*(X[rest][:, rest] for X in pair), 4, rigid=5)
    turned = (askew(X, axis, unit, digits) for X in pair)
    assert check(*turned, expected, rigid=5, wanted=4, rel=10.0 ** max(7 - digits, -8)).singular


def test_modes_that_such_a_spin_hides_are_not_blamed_on_buckling():
    pair = shaft(2, lumped=False, torsion=50)
    rest = np.arange(18) % 6 != 3
    expected = dense(*(X[rest][:, rest] for X in pair), 10, rigid=5)
    for axis in np.random.default_rng(0).standard_normal((12, 3)):
        try:
            check(*(askew(X, axis, 1, 11) for X in pair), expected, rigid=5, rel=1e-4)
        except lqo.InputError as error:
            assert "neither stiffness nor mass" in str(error)


@pytest.mark.parametrize("digits", [10, 17])
def test_a_free_body_with_massless_rotations_is_not_singular(digits):
    lumped = sp.diags_array(FREE[1].diagonal() * np.tile([1, 0], 21))
    assert not natural_frequencies(structure(printed(np.pi * FREE[0], digits), lumped), 1).singular


@pytest.mark.parametrize("wanted", [1, 4])
@pytest.mark.parametrize("unknowns", [1, 6, 18])
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_rigid_body_whose_stiffness_is_all_rounding(sign, unknowns, wanted):
    stiffness, mass = strip(4)
    noise = np.random.default_rng(0).standard_normal((unknowns, unknowns))
    noise = sign * 1e-16 * (stiffness.diagonal() / mass.diagonal()).min() * (noise + noise.T)
    bodies = [noise[k : k + 6, k : k + 6] for k in range(0, unknowns, 6)]
    whole = sp.block_diag([stiffness, *bodies]), sp.block_diag([mass, np.eye(unknowns)])
    check(*whole, dense(stiffness, mass, wanted), unknowns, wanted)


def test_a_slow_pendulum_beside_a_mesh_is_no_rigid_body():
    mass = sp.block_diag([M, [[1]]])
    check(sp.block_diag([K, [[1e-3]]]), mass, [1e-3**0.5, *dense(K, M, 9)])
    with pytest.raises(lqo.InputError, match=r"One mode has ω² = -0\.001"):
        natural_frequencies(structure(sp.block_diag([K, [[-1e-3]]]), mass), 10)


def test_the_count_of_rigid_bodies_stops(monkeypatch):
    monkeypatch.setattr(natural, "MOST_RIGID", 30)
    check(*(sp.block_diag([X] * 40) for X in FREE), [], rigid=30)


def dent(stiffness):
    """A negative spring so stiff that its mode is nowhere near zero."""
    return stiffness - sp.diags_array(1e10 * (np.arange(stiffness.shape[0]) == 20))


@pytest.mark.parametrize(
    ("pair", "words"),
    [
        ((K - 1e3 * M, M), "stiffness is indefinite"),
        ((-K, M), "stiffness is indefinite"),
        ((dent(K), M), "stiffness is indefinite"),
        ((dent(strip(300)[0]), strip(300)[1]), "stiffness is indefinite"),
        (constrained(dent(FREE[0]), FREE[1], np.eye(2, 42)), "stiffness is indefinite"),
        ((sp.triu(K), M), "stiffness is not symmetric"),
        ((K, sp.tril(M)), "mass is not symmetric"),
        ((K, -M), "mass is indefinite"),
        ((K, 3 * M - sp.diags_array(2.5 * M.diagonal())), "mass is indefinite"),
        ((K, 0 * M), "mass is zero"),
        (constrained(*FREE, np.eye(2, 42)[[0, 1, 1]]), "given twice"),
    ],
)
def test_what_has_no_real_frequencies_is_named(pair, words):
    with pytest.raises(lqo.InputError, match=words):
        natural_frequencies(structure(*pair), 10)
