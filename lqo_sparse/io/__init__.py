"""Model files: MATLAB, Matrix Market and NumPy."""

from .reading import load
from .writing import save

__all__ = ["load", "save"]
