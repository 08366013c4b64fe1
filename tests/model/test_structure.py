"""A structure is kept as its three matrices, or found once in A and E."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.model.structure import Structure

from ..first_order_forms import DAMPING, FORMS, LOAD, MASS, STIFFNESS, first_order
from ..support import RAYLEIGH, cantilever, changed, rod, same_system


def pickled(system):
    return pickle.loads(pickle.dumps(system))


@pytest.mark.slow
def test_a_reduction_never_forms_the_first_order_matrices(monkeypatch):
    for name in "A", "E":
        monkeypatch.delattr(Structure, name)
    plate = lqo.gallery.plate(1200)
    assert lqo.h2_error(plate, lqo.balanced_truncation(plate, 8).rom) < 1
    assert lqo.reduce(plate, 8, effort=0).converged


def test_a_structure_from_a_file_is_recognised_once(tmp_path, monkeypatch):
    membrane, looks, look = lqo.gallery.membrane(900), [], Structure.in_standard_form
    lqo.save(tmp_path / "model.mat", membrane)
    expected, rom = lqo.h2_norm(membrane), lqo.balanced_truncation(membrane, 2).rom
    monkeypatch.setattr(Structure, "in_standard_form", lambda *a: looks.append(1) or look(*a))
    loaded = lqo.load(tmp_path / "model.mat")
    assert lqo.h2_norm(loaded) == pytest.approx(expected, rel=1e-9)
    lqo.h2_gradient(loaded, rom), lqo.frequency_response(loaded, 1.0)
    assert len(looks) == 1


def test_a_system_from_second_order_is_like_any_other():
    def build():
        return lqo.second_order([[2]], [[3]], [[5]], [1], C=[1])

    plain = lqo.LQOSystem([[0, 1], [-5, -3]], [0, 1], [1, 0], E=np.diag([1, 2]))
    for route in copy.copy, dataclasses.replace, changed, pickled:
        assert same_system(route(build()), plain)
    assert same_system(lqo.LQOSystem(**vars(build())), plain)
    assert dataclasses.make_dataclass("Named", ["name"], bases=(lqo.LQOSystem,), frozen=True)
    system = build()
    assert system.A is system.A and sp.issparse(system.E) and system.A.format == "csr"
    with pytest.raises(ValueError, match="read-only"):
        system.A.data[0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        build().A = plain.A


@pytest.mark.parametrize("route", [copy.copy, copy.deepcopy, pickled])
def test_a_copy_keeps_the_rayleigh_factors(route):
    system = cantilever(250)  # whose sum of them has lost digits
    again = route(route(system))
    assert again._structure.rayleigh == RAYLEIGH and same_system(again, system)
    assert lqo.h2_norm(again) == lqo.h2_norm(system)
    with pytest.raises(ValueError, match="read-only"):
        again._structure.mass.data[0] = 0


def test_a_structure_that_was_found_is_pickled_as_it_was_given():
    system = lqo.LQOSystem([[0, 1], [-5, -3]], [0, 1], [1, 0])
    assert system._structure
    again = pickled(system)
    assert again.E is None and np.array_equal(again.A, system.A)


def test_a_structure_whose_equations_come_in_another_order():
    n, ones = 300, np.ones(300)
    eye, K = sp.eye_array(n), -10 * rod(n)
    S, D = sp.csr_array(np.eye(n)[::-1]), 2 * eye + 1e-3 * K
    A, E = sp.block_array([[-S @ D, -S @ K], [eye, None]]), sp.block_diag([S, eye])
    system = lqo.LQOSystem(A, np.r_[ones, 0 * ones], np.r_[0 * ones, ones], E=E)
    standard = lqo.second_order(eye, D, K, ones, C=ones)
    assert lqo.h2_norm(system) == pytest.approx(lqo.h2_norm(standard), rel=1e-7)


def matrices(system):
    return system.mass, system.damping, system.stiffness


def assert_has(system, expected, sparse):
    for found, matrix in zip(matrices(system), expected, strict=True):
        assert isinstance(found, sp.csr_array if sparse else np.ndarray)
        assert found.dtype == matrix.dtype and abs(found - matrix).max() < 1e-14
        assert not (found.data if sparse else found).flags.writeable


@pytest.mark.parametrize("route", [lambda system: system, pickled])
def test_the_matrices_of_a_structure_with_each_kind_of_damping(route):
    def built(damping, stiffness, **more):
        return route(lqo.second_order(MASS, damping, stiffness, LOAD, C=LOAD, **more))

    viscous = DAMPING + 0.1 * MASS + 0.2 * STIFFNESS
    system = built(DAMPING, STIFFNESS, rayleigh=(0.1, 0.2), damping_ratio=0.02)
    assert_has(system, (MASS, viscous, STIFFNESS), sparse=True)
    system = built(DAMPING, STIFFNESS + 0.1j * MASS, loss_factor=0.04)
    assert_has(system, (MASS, DAMPING, (1 + 0.04j) * STIFFNESS + 0.1j * MASS), sparse=True)
    assert built(None, STIFFNESS, damping_ratio=0.02).damping.count_nonzero() == 0
    with pytest.raises(AttributeError):
        system.mass = MASS


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("sparse", [False, True])
def test_the_matrices_of_a_structure_that_is_found_in_a_and_e(form, sparse):
    system = first_order(form, sparse)
    assert_has(system, (MASS, DAMPING, STIFFNESS), sparse)
    assert same_system(lqo.LQOSystem(**vars(system)), system)


def test_a_dense_structure_without_e_has_a_unit_mass():
    system = lqo.LQOSystem([[0, 1], [-5, -3]], [0, 1], [1, 0])
    assert_has(system, np.array([[[1.0]], [[3.0]], [[5.0]]]), sparse=False)


@pytest.mark.parametrize("n", [3, 4])
def test_any_other_model_has_no_such_matrices(n):
    assert matrices(lqo.LQOSystem(rod(n), np.ones(n), np.ones(n))) == (None, None, None)
