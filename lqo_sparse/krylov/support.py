"""Whether a basis has reached the outputs at all.

A solve with the stiffness stays within the parts that it joins. Parts that only the damping or the
mass joins are reached one block after another, and until then the surrogate's outputs there are
exactly zero. No estimate from the change between two such surrogates would notice.
"""

import numpy as np

from ..accuracy.small_outputs import absolute_outputs
from ..projection.galerkin import Projection

# An output is no longer awaited after this many blocks that reach no new unknown, as its response
# may then underflow. More blocks cost columns.
_PATIENCE = 3


class Support:
    """The unknowns in which some column of a growing basis is not zero."""

    def __init__(self, size: int) -> None:
        self._reached, self._blocks, self._idle = np.zeros(size, bool), 0, 0

    def awaits_an_output(self, projection: Projection) -> bool:
        """Whether an output sees none of the basis, which can still spread to other unknowns."""
        operator, reached, before = projection.operator, self._reached, self._reached.sum()
        if reached.all() or self._idle >= _PATIENCE:
            return False
        for block in projection.basis.blocks[self._blocks :]:
            reached |= block.any(axis=1)
        self._blocks = len(projection.basis.blocks)
        self._idle = 0 if reached.sum() > before else self._idle + 1
        if reached.all():
            return False
        marks = np.column_stack([reached, np.ones(len(reached))])
        seen, possible = absolute_outputs(operator.problem, operator, marks).T
        if not possible[seen == 0].any():
            return False
        return any((abs(X) @ reached)[~reached].any() for X in operator.matrices)
