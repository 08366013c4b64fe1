import control
import numpy as np
import pytest
import scipy.signal
import scipy.sparse as sp
from pymor.models.iosys import LTIModel, SecondOrderModel

import lqo_sparse as lqo
from lqo_sparse import interop

from . import first_order_forms as forms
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
        (interop.from_pymor, SecondOrderModel.from_matrices(*[one] * 5, sampling_time=0.1)),
        (interop.from_control, control.ss(one, one, one, one, True)),
        (interop.from_scipy, scipy.signal.StateSpace(one, one, one, one, dt=0.1)),
        (interop.from_scipy, scipy.signal.dlti(one, one, one, one, dt=None)),
    ]:
        with pytest.raises(lqo.InputError, match="discrete-time"):
            back(model)


def assert_same_response(model, system):
    for omega in 0.3, 2.0:
        expected = model.transfer_function.eval_tf(1j * omega)
        assert np.allclose(lqo.frequency_response(system, omega), expected, rtol=1e-9, atol=0)


def structure(**options):
    return lqo.second_order(forms.MASS, None, forms.STIFFNESS, forms.B, C=forms.C, **options)


@pytest.mark.parametrize("held", [np.array, sp.csc_matrix])
@pytest.mark.parametrize("damped", [False, True])
@pytest.mark.parametrize("more", [{}, {"Cv": forms.C_VELOCITY, "D": forms.D}])
def test_a_second_order_model_from_pymor_and_back(held, damped, more):
    matrices = map(held, (forms.MASS, damped * forms.DAMPING, forms.STIFFNESS))
    model = SecondOrderModel.from_matrices(*matrices, forms.B, forms.C, **more)
    system = interop.from_pymor(model)
    assert sp.issparse(system.mass) and np.array_equal(system.mass.toarray(), forms.MASS)
    assert_same_response(model, system)
    assert_same_response(interop.to_pymor(system, second_order=True), system)


@pytest.mark.parametrize("form", forms.FORMS)
@pytest.mark.parametrize("sparse", [False, True])
def test_a_structure_in_any_first_order_form_goes_to_pymor(form, sparse):
    system = forms.first_order(form, sparse)
    model = interop.to_pymor(system, second_order=True)
    assert isinstance(model, SecondOrderModel) and model.K.sparse == sparse
    assert np.array_equal(model.B.matrix, forms.B)
    assert_same_response(model, system)


def test_rayleigh_damping_goes_to_pymor_and_quadratic_terms_only_by_request():
    system = structure(rayleigh=(0.1, 0.02), quadratic=[forms.MASS] * 3)
    with pytest.raises(lqo.InputError, match="drop_quadratic"):
        interop.to_pymor(system, second_order=True)
    assert_same_response(interop.to_pymor(system, second_order=True, drop_quadratic=True), system)
    assert isinstance(interop.to_pymor(system, drop_quadratic=True), LTIModel)


@pytest.mark.parametrize(
    ("system", "cause"),
    [
        (changed(QUADRATIC, M=None), "not a structure"),
        (structure(damping_ratio=0.02), "damping ratio.*preserve_structure=True"),
        (structure(loss_factor=0.02), "loss factor"),
        (changed(forms.first_order("standard"), B=np.ones((6, 2))), "acts on the rows q' = v"),
        (changed(forms.first_order("symmetric"), B=np.ones((6, 2))), "acts on the rows q' = v"),
    ],
)
def test_what_a_second_order_model_cannot_hold_is_refused(system, cause):
    with pytest.raises(lqo.InputError, match=cause):
        interop.to_pymor(system, second_order=True)


def test_another_type_is_refused():
    with pytest.raises(lqo.InputError, match=r"LTIModel or a .*SecondOrderModel, not LQOSystem"):
        interop.from_pymor(QUADRATIC)
