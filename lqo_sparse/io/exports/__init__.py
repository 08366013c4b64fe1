"""Assembling a finite-element export from its files, for `read_matrices`."""

from .matrices import Matrices
from .reading import read_matrices

__all__ = ["Matrices", "read_matrices"]
