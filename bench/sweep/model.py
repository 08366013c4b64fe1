"""A model as plain matrices, which the kinds build and the references read."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import lqo_sparse as lqo

Traits = dict[str, Any]  #: the choices that were drawn for a model, by name


@dataclass(frozen=True)
class Model:
    """M x' + K x = B u, or M x'' + D x' + K x = B u, with the outputs y_k = C_k x + xᵀ Q_k x."""

    degree: int  #: the highest derivative
    K: sp.csr_array
    M: sp.csr_array
    B: np.ndarray
    C: np.ndarray
    Q: list[sp.csr_array | None]
    fields: np.ndarray  #: a label for each unknown, which those with the same unit share
    lowest: float  #: roughly the lowest frequency or decay rate above zero
    D: sp.csr_array | None = None
    damping: dict[str, Any] = field(default_factory=dict)  #: keywords of `second_order`, if no D
    rigid: int = 0  #: the dimension of the null space of K
    algebraic: np.ndarray | None = None  #: a mask of the unknowns that the reference condenses
    #: If K and M are not symmetric, an inner product in which M⁻¹K is self-adjoint.
    inner_product: sp.csr_array | None = None

    def system(self) -> lqo.LQOSystem:
        if self.degree == 1:
            return lqo.LQOSystem(-self.K, self.B, self.C, self.Q, E=self.M)
        outputs = {"C": self.C, "quadratic": self.Q}
        return lqo.second_order(self.M, self.D, self.K, self.B, **outputs, **self.damping)

    def transformed(self, left: sp.sparray, right: sp.sparray) -> "Model":
        """Substitute x = right · z, and multiply the equations by leftᵀ."""
        K, M, D = (X if X is None else (left.T @ X @ right).tocsr() for X in self.matrices)
        Q = [X if X is None else (right.T @ X @ right).tocsr() for X in self.Q]
        fields = self.fields[abs(right).argmax(axis=0)]
        return replace(self, K=K, M=M, D=D, B=left.T @ self.B, C=self.C @ right, Q=Q, fields=fields)

    def restricted(self, kept: np.ndarray) -> "Model":
        """Fix the unknowns that are not in the mask at zero."""
        columns = sp.eye_array(len(kept), format="csc")[:, np.flatnonzero(kept)]
        return self.transformed(columns, columns)

    @property
    def matrices(self) -> tuple[sp.csr_array, sp.csr_array, sp.csr_array | None]:
        return self.K, self.M, self.D


class Pair(NamedTuple):
    """Two ways to write the same transfer functions."""

    given: Model  #: as a code would export it, for the package
    plain: Model  #: with no penalty, multiplier or fixed unknown, for the reference
