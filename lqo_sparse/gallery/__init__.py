"""Built-in models that can be made at any size, for examples, tests and benchmarks."""

from .acoustics import cavity
from .advection import advection_diffusion, flow, heat
from .bending import plate
from .elasticity import solid
from .electronics import package
from .incompressible import stokes
from .vibration import membrane

__all__ = [
    "advection_diffusion",
    "cavity",
    "flow",
    "heat",
    "membrane",
    "package",
    "plate",
    "solid",
    "stokes",
]
