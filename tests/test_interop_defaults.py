"""A conversion does not depend on how the other package is configured."""

import control
import numpy as np
import pytest

import lqo_sparse as lqo
from lqo_sparse import interop


@pytest.mark.parametrize("default", [0.1, True, None])
def test_to_control_is_in_continuous_time(monkeypatch, default):
    monkeypatch.setitem(control.config.defaults, "control.default_dt", default)
    model = interop.to_control(lqo.LQOSystem([[-2]], [1], [6]))
    assert model.isctime(strict=True) and model.dcgain() == pytest.approx(3)


def test_to_control_keeps_every_state(monkeypatch):
    monkeypatch.setitem(control.config.defaults, "statesp.remove_useless_states", True)
    A = np.diag([-1.0, 0])
    assert np.array_equal(interop.to_control(lqo.LQOSystem(A, [1, 0], [1, 1])).A, A)
