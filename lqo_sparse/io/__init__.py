"""Model files: MATLAB, Matrix Market, NumPy, and finite-element exports."""

from .exports import read_matrices
from .reading import load
from .writing import save

__all__ = ["load", "read_matrices", "save"]
