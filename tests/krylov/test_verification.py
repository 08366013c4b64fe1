"""The last check, which compares a surrogate's outputs with the large model's."""

import re
from dataclasses import replace

import numpy as np
import pytest

import lqo_sparse as lqo
from lqo_sparse.krylov import greedy
from lqo_sparse.prepare import prepared
from lqo_sparse.text import share_at_most

from .. import reference
from ..band_cases import structure
from ..coupled_cases import WATER, pipe
from ..support import Counting


def test_a_surrogate_whose_estimate_is_blind_grows_until_it_agrees(monkeypatch):
    estimated, system = greedy.with_error_estimate, lqo.gallery.flow(450)
    monkeypatch.setattr(
        greedy, "with_error_estimate", lambda *given: replace(estimated(*given), error_estimate=0)
    )
    assert lqo.h2_norm(system) ** 2 == pytest.approx(reference.inner(system, system), rel=1e-5)
    monkeypatch.setattr(greedy, "discrepancy", lambda *given: 0.0)
    assert lqo.h2_norm(system) ** 2 != pytest.approx(reference.inner(system, system), rel=1e-3)


def test_a_basis_that_loses_a_field_is_not_silent(monkeypatch):
    monkeypatch.setattr(prepared, "equilibration", lambda *given: None)
    K, M = pipe(WATER, 272)
    piston, omega = np.eye(273)[0], np.linspace(600, 12000, 30)
    system, model = structure(K, M, piston, piston, loss_factor=0.05)
    with pytest.warns(lqo.ConvergenceWarning, match="off by all its size"):
        assert not lqo.reduce(system, 4, band=(600, 12000), effort=0).converged
    # A sweep turns to direct solves.
    np.testing.assert_allclose(lqo.frequency_response(system, omega), model.linear(omega), 1e-6)


@pytest.mark.parametrize("call", [lqo.h2_norm, lambda system: lqo.reduce(system, 2)])
def test_a_warning_says_so_if_it_has_found_no_cause(call, monkeypatch):
    monkeypatch.setattr(greedy, "discrepancy", lambda *given: 0.3)
    with pytest.warns(lqo.ConvergenceWarning, match="disagree.*No cause was found") as caught:
        call(lqo.gallery.heat(450))
    assert not re.search("stiff|small elements|damping|[Rr]ounding", str(caught[0].message))


@pytest.mark.parametrize("band", [None, (0.1, 10)])
def test_the_check_needs_no_factor_of_its_own(band, monkeypatch):
    system, checked, unchecked = lqo.gallery.flow(450), Counting(), Counting()
    lqo.h2_norm(system, band=band, solver=checked.solver)
    monkeypatch.setattr(greedy, "discrepancy", lambda *given: 0.0)
    lqo.h2_norm(system, band=band, solver=unchecked.solver)
    assert checked.factors == unchecked.factors
    assert 0 < checked.columns - unchecked.columns <= 6


@pytest.mark.parametrize(
    ("share", "words"),
    [(1.01e-4, "2e-04 of itself"), (9.2e-3, "1e-02 of itself"), (0.6, "all its size")],
)
def test_a_figure_is_rounded_up(share, words):
    assert share_at_most(share) == words
