"""One small structure, with linear outputs, in each of the usual first-order forms."""

import numpy as np
import scipy.sparse as sp

import lqo_sparse as lqo

MASS = np.array([[2.0, 0.5, 0], [0.5, 3, 0.25], [0, 0.25, 1.5]])
DAMPING = np.array([[0.3, 0.1, 0], [-0.2, 0.4, 0], [0, 0, 0.2]])
STIFFNESS = np.array([[5.0, -2, 0], [-2, 6, -3], [0, -3, 4]])
LOAD = np.array([1.0, 0, 2])
B, C, C_VELOCITY = np.random.default_rng(0).standard_normal((3, 3, 3))
B, D = B[:, :2], np.arange(6.0).reshape(3, 2)

_M, _D, _K, _I, _O, _NONE = MASS, DAMPING, STIFFNESS, np.eye(3), np.zeros((3, 3)), 0 * B
#: The blocks of E, A, B and C.
FORMS = {
    "standard": ([[_I, _O], [_O, _M]], [[_O, _I], [-_K, -_D]], [_NONE, B], [C, C_VELOCITY]),
    "negated": ([[_I, _O], [_O, -_M]], [[_O, _I], [_K, _D]], [_NONE, -B], [C, C_VELOCITY]),
    "symmetric": ([[_D, _M], [_M, _O]], [[-_K, _O], [_O, _M]], [B, _NONE], [C, C_VELOCITY]),
    "negative mass": ([[_K, _O], [_O, -_M]], [[_O, _K], [_K, _D]], [_NONE, -B], [C, C_VELOCITY]),
    "velocity first": ([[_M, _O], [_O, _I]], [[-_D, -_K], [_I, _O]], [B, _NONE], [C_VELOCITY, C]),
}


def first_order(form, sparse=False):
    E, A, inputs, outputs = FORMS[form]
    held = sp.csr_array if sparse else np.asarray
    A, E = held(np.block(A)), held(np.block(E))
    return lqo.LQOSystem(A, np.vstack(inputs), np.hstack(outputs), E=E, D=D)
