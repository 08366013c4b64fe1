"""The rational Arnoldi steps that add a block of columns to the basis:

    X₁ = P(σ)⁻¹ R,      X_(j+1) = P(σ)⁻¹ E X_j,

with each X_j orthogonalised before the next. For a structure, E is its mass. See Ruhe, Linear
Algebra Appl. 197, 1994.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np

from ..equations.arnoldi import random_state
from ..model.arrays import Array
from ..prepare.call import Call
from ..prepare.spectral_projector import Projector
from ..projection.basis import Block
from ..projection.galerkin import Projection
from ..projection.operator import Operator
from ..projection.tall import threaded_times
from .limits import columns_that_fit, reserve_basis

#: The number of Krylov steps in the first block. They start from all of B, as there is no residual
#: yet from which to choose directions.
FIRST_STEPS = 3
# A block has at least _LEAST_COLUMNS columns times the operator's degree, or the fraction _GROWTH
# of the basis if that is more. Larger blocks overshoot the tolerance, and smaller ones need more
# error estimates.
_LEAST_COLUMNS, _GROWTH = 6, 0.2


class KrylovSteps(NamedTuple):
    """Krylov steps with one shift.

    Column i of the right-hand side takes depths[i] steps. The columns are sorted by falling depth.
    """

    shift: complex
    rhs: Array
    depths: Array
    tolerance: float  #: the relative residual at which an iterative solve may stop

    @property
    def columns(self) -> int:
        """The largest number of real columns that these steps can give."""
        return int(self.depths.sum()) * (2 if self.shift.imag else 1)


class Journal(Protocol):
    """Where finished blocks are kept, so that a later run need not solve for them."""

    def save_block(self, block: Array) -> None: ...
    def saved_blocks(self) -> Iterable[Array]: ...


class BlockArnoldi:
    def __init__(self, call: Call, journal: Journal | None) -> None:
        self.call, self.journal = call, journal
        self._projector = call.projector.exactly() if call.problem.fields else call.projector
        self._saved = iter(journal.saved_blocks() if journal else ())

    def started(
        self, operator: Operator, shift: float, tolerance: float, given: Array
    ) -> Projection:
        """The projection on the first moments at this shift, and on columns that are `given`."""
        projection = Projection.empty(operator)
        if operator.polynomial:
            shapes, _ = operator.polynomial.columns(operator.weights)
            projection = projection.extended(projection.basis.starting_with(shapes))
        steps = KrylovSteps(shift, operator.B, np.full(operator.B.shape[1], FIRST_STEPS), tolerance)
        width = operator.field_count * (steps.columns + given.shape[1]) + 1
        block = Block(projection.basis, width, self._projector)
        self._take(steps, operator, block)
        if given.size:
            _add(block, operator, given)
        if not block.columns.size:  # No input acts on the model, so any state will do.
            block.add(random_state(operator.size)[:, None])
        return self._projected(projection, block)

    def extended(
        self, projection: Projection, plan: Callable[[int], list[KrylovSteps]]
    ) -> Projection | None:
        """Extend the projection by the next saved block, or else by a newly computed one.

        `plan` takes a number of columns, and returns the steps that give them. The result is None
        if the block adds nothing to the basis.
        """
        if saved := self._next_saved(projection):
            return self._projected(projection, saved)
        pool, operator, old = self.call.pool, projection.operator, projection.columns
        # Each vector gives a column to every field that the basis does not span yet.
        growing = len(np.unique(projection.fields[-projection.basis.blocks[-1].shape[1] :]))
        columns = max(_LEAST_COLUMNS * operator.degree, round(_GROWTH * old)) // growing
        room = (columns_that_fit(pool, operator) - old) // operator.field_count
        columns = min(columns, room, operator.size - old)
        with pool.stats.timing("shifts"):
            planned = plan(max(columns, 1))
        width = operator.field_count * sum(steps.columns for steps in planned)
        reserve_basis(pool, operator, old, width)
        pool.announce([-steps.shift for steps in planned], keep_others=True)
        block = Block(projection.basis, width, self._projector)
        for steps in planned:
            self._take(steps, operator, block)
        if not block.columns.size:
            return None
        if self.journal:
            prepared, place = operator.problem.prepared, operator.places.states[0]
            self.journal.save_block(prepared.to_save(block.columns, place))
        return self._projected(projection, block)

    def _take(self, steps: KrylovSteps, operator: Operator, block: Block) -> None:
        (shift, rhs, depths, tolerance), pool = steps, self.call.pool
        for step in range(1, depths.max() + 1):
            if not rhs.size:
                break
            X = operator.solve(pool, shift, rhs, tolerance)
            with pool.stats.timing("basis"):
                X = np.hstack([X.imag, X.real]) if shift.imag else X
                # Remove the Lagrange multipliers first, as they would dwarf the new directions.
                if step == 1 and operator.reactions:
                    X = self.call.projector.purified(X)
                new = _add(block, operator, X)
                rhs = threaded_times(operator.P[-1], new[:, : np.count_nonzero(depths > step)])

    def _next_saved(self, projection: Projection) -> Block | None:
        operator, prepared = projection.operator, projection.operator.problem.prepared
        for saved in self._saved:
            X = prepared.from_saved(saved, operator.places.states[0])
            block = Block(projection.basis, X.shape[1], Projector())
            if X.size and block.add(np.array(X, order="F")).size:
                return block
        return None

    def _projected(self, projection: Projection, block: Block) -> Projection:
        with self.call.pool.stats.timing("outputs"):
            projection = projection.extended(block.basis)
        return projection.with_reactions(self.call.projector)


def _add(block: Block, operator: Operator, X: Array) -> Array:
    """Add the columns field by field, and return what is new in them with the fields joined."""
    first, *others = (block.add(part) for part in operator.by_field(X))
    for new in others:
        width = max(first.shape[1], new.shape[1])
        first = np.add(*(np.pad(Y, ((0, 0), (0, width - Y.shape[1]))) for Y in (first, new)))
    return first
