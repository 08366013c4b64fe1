import control
import numpy as np
import pytest
import scipy.signal
from pymor.models.iosys import LTIModel

import lqo_sparse as lqo
from lqo_sparse import interop

from .support import changed, random_system

QUADRATIC = changed(random_system(0, 6), D=np.eye(2))
RESPONSE = {
    "pymor": lambda model, s: model.transfer_function.eval_tf(s),
    "control": lambda model, s: model(s),
    "scipy": lambda model, s: model.C @ np.linalg.solve(s * np.eye(6) - model.A, model.B) + model.D,
}


@pytest.mark.parametrize("package", RESPONSE)
def test_there_and_back(package):
    there, back = getattr(interop, f"to_{package}"), getattr(interop, f"from_{package}")
    with pytest.raises(lqo.InputError, match="drop_quadratic"):
        there(QUADRATIC)
    model, expected = there(QUADRATIC, drop_quadratic=True), lqo.frequency_response(QUADRATIC, 2.0)
    assert np.allclose(RESPONSE[package](model, 2j), expected)
    assert np.allclose(lqo.frequency_response(back(model), 2.0), expected)


def test_discrete_time_is_refused():
    one = np.eye(1)
    for back, model in [
        (interop.from_pymor, LTIModel.from_matrices(one, one, one, sampling_time=0.1)),
        (interop.from_control, control.ss(one, one, one, one, True)),
        (interop.from_scipy, scipy.signal.StateSpace(one, one, one, one, dt=0.1)),
        (interop.from_scipy, scipy.signal.dlti(one, one, one, one, dt=None)),
    ]:
        with pytest.raises(lqo.InputError, match="discrete-time"):
            back(model)
