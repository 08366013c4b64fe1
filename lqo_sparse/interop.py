"""Conversion to and from pyMOR, python-control and scipy.signal.

Their state-space classes have only linear outputs, so quadratic terms and offsets are dropped only
if you ask for it.
"""

from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp

from .dense.state_space import without_mass
from .errors import InputError
from .model.arrays import Array, Matrix
from .model.second_order import second_order
from .model.structure import Structure
from .model.system import LQOSystem, equation_sign, require_system
from .prepare.definiteness import require_nonsingular
from .prepare.problem import MAX_SMALL_ORDER

__all__ = ["from_control", "from_pymor", "from_scipy", "to_control", "to_pymor", "to_scipy"]


def to_pymor(system: LQOSystem, *, drop_quadratic: bool = False, second_order: bool = False) -> Any:
    """Convert a system to a pyMOR model.

    Parameters
    ----------
    system : LQOSystem
        A model of any size. Its sparse matrices stay sparse.
    drop_quadratic : bool, default False
        Allow the quadratic terms and the offset to be dropped.
    second_order : bool, default False
        Convert a structure to a `SecondOrderModel`, whose M, E and K are the system's `mass`,
        `damping` and `stiffness`.

    Returns
    -------
    pymor.models.iosys.LTIModel or pymor.models.iosys.SecondOrderModel

    Raises
    ------
    InputError
        If the system has quadratic terms or an offset and `drop_quadratic` is false, or if the
        other package is not installed. With `second_order`, also if the system is not a structure,
        has damping that is not in its damping matrix, or has an input in the rows q' = v.

    Examples
    --------
    >>> model = to_pymor(LQOSystem([[-1]], [1], [2], [[3]]), drop_quadratic=True)
    >>> from_pymor(model)
    LQOSystem(1 state, 1 input, 1 output)
    """
    _require_linear(system, drop_quadratic)
    models, D = _module("pymor.models.iosys"), system.D if system.D.any() else None
    if second_order:
        kind, matrices = models.SecondOrderModel, [*_second_order_matrices(system), D]
    else:
        kind, matrices = models.LTIModel, [system.A, system.B, system.C, D, system.E]
    return kind.from_matrices(
        *(None if x is None else sp.csc_matrix(x) if sp.issparse(x) else x.copy() for x in matrices)
    )


def from_pymor(model: Any) -> LQOSystem:
    """Convert a pyMOR model to a system with linear outputs.

    Parameters
    ----------
    model : pymor.models.iosys.LTIModel or pymor.models.iosys.SecondOrderModel
        A continuous-time model without parameters. Its sparse matrices stay sparse.

    Returns
    -------
    LQOSystem
        For a `SecondOrderModel`, it is a structure as `second_order` builds it.

    Raises
    ------
    InputError
        If the model is of another type, or is discrete in time.

    See Also
    --------
    to_pymor : The reverse conversion, with an example of both.
    """
    models = _module("pymor.models.iosys")
    _require_type(model, models.LTIModel, models.SecondOrderModel)
    _require_continuous(model.sampling_time)
    if model.parametric:
        raise InputError("The pyMOR model has parameters. Fix their values first.")
    to_matrix = _module("pymor.algorithms.to_matrix").to_matrix
    if isinstance(model, models.SecondOrderModel):
        operators = model.M, model.E, model.K, model.B, model.Cp, model.Cv, model.D
        mass, damping, stiffness, B, C, Cv, D = map(to_matrix, operators)
        # A damping ratio of 0 adds nothing, and says that a damping matrix of zeros is meant.
        return second_order(mass, damping, stiffness, B, C=C, C_velocity=Cv, D=D, damping_ratio=0)
    identity = isinstance(model.E, _module("pymor.operators.constructions").IdentityOperator)
    A, B, C, D = (to_matrix(operator) for operator in (model.A, model.B, model.C, model.D))
    return LQOSystem(A, B, C, E=None if identity else to_matrix(model.E), D=D)


def to_control(system: LQOSystem, *, drop_quadratic: bool = False) -> Any:
    """Convert a small system to a python-control model.

    Parameters
    ----------
    system : LQOSystem
        A model of up to 5,000 states with a nonsingular E. It is converted to E = I.
    drop_quadratic : bool, default False
        Allow the quadratic terms and the offset to be dropped.

    Returns
    -------
    control.StateSpace

    Raises
    ------
    InputError
        If the system has quadratic terms or an offset and `drop_quadratic` is false, or if the
        other package is not installed.

    Examples
    --------
    >>> model = to_control(LQOSystem([[-1]], [1], [2], [[3]]), drop_quadratic=True)
    >>> from_control(model)
    LQOSystem(1 state, 1 input, 1 output)
    """
    matrices = _dense_matrices(system, drop_quadratic)
    # Both options are given, because their defaults depend on the user's `control.config`.
    return _module("control").StateSpace(*matrices, dt=0, remove_useless_states=False)


def from_control(model: Any) -> LQOSystem:
    """Convert a python-control model to a system with linear outputs.

    Parameters
    ----------
    model : control.StateSpace
        A continuous-time model.

    Returns
    -------
    LQOSystem

    Raises
    ------
    InputError
        If the model is of another type, or is discrete in time.

    See Also
    --------
    to_control : The reverse conversion, with an example of both.
    """
    return _from_state_space(model, _module("control").StateSpace)


def to_scipy(system: LQOSystem, *, drop_quadratic: bool = False) -> Any:
    """Convert a small system to a SciPy model.

    Parameters
    ----------
    system : LQOSystem
        A model of up to 5,000 states with a nonsingular E. It is converted to E = I.
    drop_quadratic : bool, default False
        Allow the quadratic terms and the offset to be dropped.

    Returns
    -------
    scipy.signal.StateSpace

    Raises
    ------
    InputError
        If the system has quadratic terms or an offset and `drop_quadratic` is false, or if the
        other package is not installed.

    Examples
    --------
    >>> model = to_scipy(LQOSystem([[-1]], [1], [2], [[3]]), drop_quadratic=True)
    >>> from_scipy(model)
    LQOSystem(1 state, 1 input, 1 output)
    """
    return _module("scipy.signal").StateSpace(*_dense_matrices(system, drop_quadratic))


def from_scipy(model: Any) -> LQOSystem:
    """Convert a SciPy model to a system with linear outputs.

    Parameters
    ----------
    model : scipy.signal.StateSpace
        A continuous-time model.

    Returns
    -------
    LQOSystem

    Raises
    ------
    InputError
        If the model is of another type, or is discrete in time.

    See Also
    --------
    to_scipy : The reverse conversion, with an example of both.
    """
    _require_continuous(isinstance(model, _module("scipy.signal").dlti))
    return _from_state_space(model, _module("scipy.signal").StateSpace)


def _second_order_matrices(system: LQOSystem) -> list[Matrix | None]:
    """Return the M, E, K, B, Cp and Cv of pyMOR's `SecondOrderModel`."""
    # A nonstandard form with an input in the rows q' = v is recognised only without its inputs.
    structure = system._structure or Structure.in_any_form(system.A, system.E, 0 * system.B)
    if structure is None:
        raise InputError(
            "The system is not a structure: no half of its rows says q' = v. Leave out "
            "second_order=True. If it was reduced from a structure, reduce that with "
            "preserve_structure=True."
        )
    if structure.is_hysteretic:
        raise InputError(
            "The structure has a loss factor or a complex stiffness, and no viscous damping matrix "
            "for pyMOR has the same effect. Build it with rayleigh=(a, b) instead. Or give half "
            "the loss factor as damping_ratio, and convert the result of "
            "reduce(..., preserve_structure=True)."
        )
    if structure.damping_ratio:
        raise InputError(
            "The structure has a damping ratio, which is not in its damping matrix, and pyMOR "
            "takes only that matrix. Convert the result of reduce(..., preserve_structure=True), "
            "which has the ratio in its damping matrix."
        )
    (q, v), forces = structure.places
    B, C = system.B[forces], system.C
    if np.count_nonzero(B) < np.count_nonzero(system.B):
        raise InputError(
            "An input acts on the rows q' = v, but the inputs of pyMOR's SecondOrderModel are "
            "forces only. Leave out second_order=True."
        )
    outputs = C[:, q], C[:, v] if C[:, v].any() else None
    return [system.mass, system.damping, system.stiffness, equation_sign(system) * B, *outputs]


def _from_state_space(model: Any, kind: type) -> LQOSystem:
    _require_type(model, kind)
    _require_continuous(model.dt)
    return LQOSystem(model.A, model.B, model.C, D=model.D)


def _dense_matrices(system: LQOSystem, drop_quadratic: bool) -> list[Array]:
    _require_linear(system, drop_quadratic)
    if system.n > MAX_SMALL_ORDER:
        raise InputError(
            f"That package holds dense matrices, and this model has {system.n:,} states "
            f"(the limit is {MAX_SMALL_ORDER:,}). Reduce it first."
        )
    require_nonsingular(system.E, "That package has no place for one. Reduce the model first.")
    return [x.copy() for x in (*without_mass(system.A, system.E, system.B), system.C, system.D)]


def _require_linear(system: LQOSystem, drop_quadratic: bool) -> None:
    quadratic = any(M is not None for M in require_system("system", system).M)
    if (quadratic or system.offset.any()) and not drop_quadratic:
        raise InputError(
            f"The system has {'quadratic terms' if quadratic else 'an offset'}, which the other "
            "package cannot hold. Pass drop_quadratic=True to keep the linear part alone."
        )


def _require_continuous(sampling_time: Any) -> None:
    if sampling_time:
        raise InputError("The model is discrete-time, and only continuous time is supported.")


def _require_type(model: object, *kinds: type) -> None:
    if not isinstance(model, kinds):
        expected = " or a ".join(f"{kind.__module__}.{kind.__name__}" for kind in kinds)
        raise InputError(f"Expected a {expected}, not {type(model).__name__}.")


def _module(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        package = name.split(".")[0]
        raise InputError(f"{package} is not installed. To get it: pip install {package}") from error
