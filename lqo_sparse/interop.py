"""Conversion to and from pyMOR, python-control and scipy.signal.

Their state-space classes have only linear outputs, so quadratic terms and offsets are dropped only
if you ask for it.
"""

from importlib import import_module
from typing import Any

import scipy.sparse as sp

from .dense.state_space import without_mass
from .errors import InputError
from .model.arrays import Array
from .model.system import LQOSystem, require_system
from .prepare.definiteness import require_nonsingular
from .prepare.problem import MAX_SMALL_ORDER

__all__ = ["from_control", "from_pymor", "from_scipy", "to_control", "to_pymor", "to_scipy"]


def to_pymor(system: LQOSystem, *, drop_quadratic: bool = False) -> Any:
    """Convert a system to a pyMOR model.

    Parameters
    ----------
    system : LQOSystem
        A model of any size. Its sparse matrices stay sparse.
    drop_quadratic : bool, default False
        Allow the quadratic terms and the offset to be dropped.

    Returns
    -------
    pymor.models.iosys.LTIModel

    Raises
    ------
    InputError
        If the system has quadratic terms or an offset and `drop_quadratic` is false, or if the
        other package is not installed.

    Examples
    --------
    >>> model = to_pymor(LQOSystem([[-1]], [1], [2], [[3]]), drop_quadratic=True)
    >>> from_pymor(model)
    LQOSystem(1 state, 1 input, 1 output)
    """
    _require_linear(system, drop_quadratic)
    A, B, C, D, E = (
        None if x is None else sp.csc_matrix(x) if sp.issparse(x) else x.copy()
        for x in (system.A, system.B, system.C, system.D if system.D.any() else None, system.E)
    )
    return _module("pymor.models.iosys").LTIModel.from_matrices(A, B, C, D, E)


def from_pymor(model: Any) -> LQOSystem:
    """Convert a pyMOR model to a system with linear outputs.

    Parameters
    ----------
    model : pymor.models.iosys.LTIModel
        A continuous-time model without parameters.

    Returns
    -------
    LQOSystem

    Raises
    ------
    InputError
        If the model is of another type, or is discrete in time.

    See Also
    --------
    to_pymor : The reverse conversion, with an example of both.
    """
    _require_type(model, _module("pymor.models.iosys").LTIModel)
    _require_continuous(model.sampling_time)
    if model.parametric:
        raise InputError("The pyMOR model has parameters. Fix their values first.")
    to_matrix = _module("pymor.algorithms.to_matrix").to_matrix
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


def _require_type(model: object, kind: type) -> None:
    if not isinstance(model, kind):
        raise InputError(
            f"Expected a {kind.__module__}.{kind.__name__}, not {type(model).__name__}."
        )


def _module(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        package = name.split(".")[0]
        raise InputError(f"{package} is not installed. To get it: pip install {package}") from error
