"""The SuperLU back end."""

import pytest

import lqo_sparse as lqo
from lqo_sparse.solvers import Pencil, SuperLU


@pytest.mark.parametrize(
    "system", [lqo.gallery.flow(900), lqo.gallery.heat(512, dim=3), lqo.gallery.solid(300)]
)
def test_superlu_knows_the_size_of_a_factor_beforehand(system):
    analysis = SuperLU().analyze(Pencil(system.A, system.E).factored)
    for shift in -1.0, -1 + 1j:
        assert analysis.factor_bytes(shift) == pytest.approx(
            analysis.factor(shift).nbytes, rel=0.02
        )
