"""The families of reduced models that `reduce` can choose from."""

from typing import Any

from ...norms.base import Norm
from ...norms.frequency_limited import FrequencyLimitedNorm
from ...norms.h2 import H2Norm
from ..family import Family
from ..goal import Goal
from .galerkin.family import GalerkinFamily
from .oscillators.family import OscillatorFamily
from .state_space.family import StateSpaceFamily

# TSIA steps are descent directions only in the H2 norm. On a band, the error is minimised by
# nonlinear least squares.
_FAMILIES: dict[type[Norm[Any]], type[Family[Any]]] = {
    H2Norm: StateSpaceFamily,
    FrequencyLimitedNorm: OscillatorFamily,
}


def family_for(norm: Norm[Any], goal: Goal) -> type[Family[Any]]:
    """The family that has what the goal asks for, and can descend in this norm."""
    return GalerkinFamily if goal.preserve_structure else _FAMILIES[type(norm)]
