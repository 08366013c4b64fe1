"""A structure is kept as its three matrices, or found once in A and E."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.model.structure import Structure

from ..support import RAYLEIGH, cantilever, changed, rod, same_system


def pickled(system):
    return pickle.loads(pickle.dumps(system))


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
