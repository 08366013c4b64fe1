"""The matrices that finite-element codes export."""

from .matrices import Matrices
from .reading import read_matrices
from .siblings import is_export

__all__ = ["Matrices", "is_export", "read_matrices"]
