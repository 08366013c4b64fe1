"""Kernels for the multifrontal factorisation L D U with diagonal pivots, and for its solves.

A factor has two triangles, L and Uᵀ, or one if the matrix is symmetric. A triangle of a front is
stored by columns, each from the diagonal down, and the diagonal holds 1 / D. `at` makes an index
unsigned, which lets a loop use vector instructions. `Frontal` says why this is not left to a
library.
"""

from typing import NamedTuple

import numpy as np

from ....model.arrays import Array
from ....resources.jit import compiled
from ....resources.jit.simd import prefetch, put, row

#: The pivots in one blocked update. More makes BLAS faster, and leaves more to plain loops.
PANEL = 32
#: The rows in one product of that update. More wastes more work above the diagonal.
STRIP = 192
# An update goes to BLAS above this many multiplications. Below, the call costs more than it saves.
_WORTH_BLAS = 3000
# A solve prefetches the factor this many entries ahead. Less does not hide the memory's latency.
_PREFETCH_DISTANCE = 400

at = np.uint64


class AssemblyTree(NamedTuple):
    """The fronts, each after its children.

    `pivots` and the fields that end in "starts" hold an offset into a long array for each front.
    """

    order: Array  #: The unknown of each pivot.
    pivots: Array
    row_starts: Array
    rows: Array  #: Each front's pivots, followed by the later ones that it updates.
    value_starts: Array
    child_starts: Array
    children: Array
    stack_starts: Array


@compiled
def factor_fronts(
    tree: AssemblyTree,
    first: int,
    last: int,
    pattern: tuple[Array, Array],
    entries: Array,
    values: Array,
    stack: Array,
    F: Array,
    panels: Array,
    scratch: Array,
) -> None:
    """Factor the fronts from `first` to `last` into `values`.

    `entries` holds each triangle of the matrix on `pattern`, in the order of the pivots.
    """
    _, pivots, row_starts, rows, value_starts, child_starts, children, stack_starts = tree
    (starts, indices), triangles = pattern, len(values)
    local, places = np.empty(len(starts), np.int64), np.empty(panels.shape[2], np.int64)
    for front in range(first, last):
        k, m = pivots[front + 1] - pivots[front], row_starts[front + 1] - row_starts[front]
        # Assemble the matrix's own entries.
        for i in range(m):
            local[rows[row_starts[front] + i]] = i
        for s in range(triangles):
            for j in range(m):
                for i in range(j * m + j, j * m + m):
                    F[s, at(i)] = 0
            for j in range(k):
                for q in range(starts[pivots[front] + j], starts[pivots[front] + j + 1]):
                    F[s, at(j * m + local[indices[q]])] = entries[s, q]

        # Add the children's update matrices (extend-add).
        for c in range(child_starts[front], child_starts[front + 1]):
            child = children[c]
            size = row_starts[child + 1] - row_starts[child] - pivots[child + 1] + pivots[child]
            for i in range(size):
                places[i] = local[rows[row_starts[child + 1] - size + i]]
            for s in range(triangles):
                q = stack_starts[child]
                for j in range(size):
                    column = places[j] * m
                    for i in range(j, size):
                        F[s, at(column + places[at(i)])] += stack[s, at(q + i - j)]
                    q += size - j

        # Eliminate the pivots, one panel at a time.
        q = value_starts[front]
        for start in range(0, k, PANEL):
            end = min(start + PANEL, k)
            width, rest = end - start, m - end
            by_blas = width * rest * rest > 2 * _WORTH_BLAS and width > 3
            for j in range(start, end if by_blas else m):
                for s in range(triangles):  # Column j takes the updates of the panel so far.
                    p, other, own = start, triangles - 1 - s, j * m
                    while p + 3 < min(j, end):
                        a, b = panels[other, p - start, j], panels[other, p - start + 1, j]
                        c2, d = panels[other, p - start + 2, j], panels[other, p - start + 3, j]
                        for i in range(j, m):
                            F[s, at(own + i)] -= (
                                a * F[s, at(p * m + i)]
                                + b * F[s, at(p * m + m + i)]
                                + c2 * F[s, at(p * m + 2 * m + i)]
                                + d * F[s, at(p * m + 3 * m + i)]
                            )
                        p += 4
                    while p < min(j, end):
                        a = panels[other, p - start, j]
                        for i in range(j, m):
                            F[s, at(own + i)] -= a * F[s, at(p * m + i)]
                        p += 1
                if j < end:
                    pivot = F[0, j * m + j]
                    inverse = 1 / pivot if pivot != 0 else pivot + np.nan
                    for s in range(triangles):
                        for i in range(j + 1, m):
                            entry = F[s, at(j * m + i)] * inverse
                            panels[s, j - start, at(i)] = values[s, at(q + i - j)] = entry
                        values[s, q] = inverse
                    q += m - j
            if by_blas:
                for s in range(triangles):
                    _update(F[s], panels[triangles - 1 - s], scratch, m, start, end)

        # Push the Schur complement on the stack, as this front's update matrix.
        for s in range(triangles):
            q = stack_starts[front]
            for j in range(k, m):
                for i in range(m - j):
                    stack[s, at(q + i)] = F[s, at(j * m + j + i)]
                q += m - j


@compiled
def _update(F: Array, panel: Array, scratch: Array, m: int, start: int, end: int) -> None:
    """Subtract (L D) U, for the pivots from `start` to `end`, from the columns after them."""
    width, rest = end - start, m - end
    left, right = scratch[0, : rest * width], scratch[1, : rest * width]
    for i in range(rest):
        for p in range(width):
            left[at(i * width + p)] = F[at((start + p) * m + end + i)]
            right[at(i * width + p)] = panel[at(p), at(end + i)]
    for first in range(0, rest, STRIP // 3):
        wide = min(STRIP // 3, rest - first)
        upper = right[first * width : (first + wide) * width].reshape(wide, width)
        for top in range(first, rest, STRIP):
            high = min(STRIP, rest - top)
            lower = left[top * width : (top + high) * width].reshape(high, width)
            product = np.dot(upper, lower.T, scratch[2, : wide * high].reshape(wide, high))
            for j in range(wide):
                column = (end + first + j) * m + end + top
                for i in range(max(first + j - top, 0), high):
                    F[at(column + i)] -= product[at(j), at(i)]


@compiled
def forward(
    tree: AssemblyTree,
    first: int,
    last: int,
    height: int,
    L: Array,
    b: Array,
    x: Array,
    shared: Array,
) -> None:
    """Add (L D)⁻¹ b to x, for the fronts from `first` to `last`.

    Updates of later pivots go to `shared`, which stands for the last rows of x. b has a vector in
    each row, and each x[c] holds a few of them as its columns.
    """
    order, pivots, row_starts, rows, value_starts = tree[:5]
    (blocks, n, width), later = x.shape, shared.shape[1]
    for c in range(len(b)):
        block, column = divmod(c, width)
        for i in range(pivots[first], pivots[last]):
            x[block, at(i), column] += b[c, order[at(i)]]
    x, shared = x.reshape(blocks * n, width), shared.reshape(blocks * later, width)
    t = np.zeros((height + 1, width), x.dtype)
    zero = row(t, 0)
    for front in range(first, last):
        k, m = pivots[front + 1] - pivots[front], row_starts[front + 1] - row_starts[front]
        for c in range(blocks):
            own, q, j = c * n + pivots[front], value_starts[front], 0
            for i in range(k):
                put(t, i, row(x, own + i))
            for i in range(k, m):
                put(t, i, zero)
            while j + 3 < k:  # Entry i of column j + 1 is L[q1 + i], and so on.
                q0 = q - j
                q1 = q0 + m - j - 1
                q2 = q1 + m - j - 2
                q3 = q2 + m - j - 3
                x0 = row(t, j)
                x1 = row(t, j + 1) - L[at(q0 + j + 1)] * x0
                x2 = row(t, j + 2) - L[at(q0 + j + 2)] * x0 - L[at(q1 + j + 2)] * x1
                x3 = row(t, j + 3) - L[at(q0 + j + 3)] * x0 - L[at(q1 + j + 3)] * x1
                x3 = x3 - L[at(q2 + j + 3)] * x2
                for i in range(j + 4, m):
                    prefetch(L, q + 4 * (i - j) + _PREFETCH_DISTANCE)
                    half = row(t, i) - L[at(q0 + i)] * x0 - L[at(q1 + i)] * x1
                    put(t, i, half - L[at(q2 + i)] * x2 - L[at(q3 + i)] * x3)
                put(x, own + j, L[at(q0 + j)] * x0)
                put(x, own + j + 1, L[at(q1 + j + 1)] * x1)
                put(x, own + j + 2, L[at(q2 + j + 2)] * x2)
                put(x, own + j + 3, L[at(q3 + j + 3)] * x3)
                q, j = q3 + m, j + 4
            while j < k:
                x0 = row(t, j)
                for i in range(j + 1, m):
                    prefetch(L, q - j + i + _PREFETCH_DISTANCE)
                    put(t, i, row(t, i) - L[at(q - j + i)] * x0)
                put(x, own + j, L[at(q)] * x0)
                q, j = q + m - j, j + 1
            for i in range(k, m):
                target = np.int64(rows[at(row_starts[front] + i)])
                if target < pivots[last]:
                    put(x, c * n + target, row(x, c * n + target) + row(t, i))
                else:
                    place = (c + 1) * later - n + target
                    put(shared, place, row(shared, place) + row(t, i))


@compiled
def backward(
    tree: AssemblyTree, first: int, last: int, height: int, U: Array, x: Array, found: Array
) -> None:
    """Apply U⁻¹ to x, and write the solution to `found`, in the layout of `forward`'s b."""
    order, pivots, row_starts, rows, value_starts = tree[:5]
    blocks, n, width = x.shape
    x, t = x.reshape(blocks * n, width), np.zeros((height + 1, width), x.dtype)
    for front in range(last - 1, first - 1, -1):
        k, m = pivots[front + 1] - pivots[front], row_starts[front + 1] - row_starts[front]
        for c in range(blocks):
            own, q, j = c * n + pivots[front], value_starts[front + 1], k
            for i in range(m):
                put(t, i, row(x, c * n + rows[at(row_starts[front] + i)]))
            while j % 4:
                j -= 1
                x0, q = row(t, j), q - (m - j)
                for i in range(j + 1, m):
                    prefetch(U, q + m - i - _PREFETCH_DISTANCE)
                    x0 = x0 - U[at(q - j + i)] * row(t, i)
                put(t, j, x0)
            while j:
                j -= 4
                q3 = q - m
                q2 = q3 - (m - j - 3)
                q1 = q2 - (m - j - 2)
                q0 = q1 - (m - j - 1)
                x0, x1, x2, x3 = row(t, j), row(t, j + 1), row(t, j + 2), row(t, j + 3)
                for i in range(j + 4, m):
                    prefetch(U, q0 + j - 4 * (i - j) - _PREFETCH_DISTANCE)
                    known = row(t, i)
                    x0, x1 = x0 - U[at(q0 + i)] * known, x1 - U[at(q1 + i)] * known
                    x2, x3 = x2 - U[at(q2 + i)] * known, x3 - U[at(q3 + i)] * known
                x2 = x2 - U[at(q2 + j + 3)] * x3
                x1 = x1 - U[at(q1 + j + 3)] * x3 - U[at(q1 + j + 2)] * x2
                x0 = x0 - U[at(q0 + j + 3)] * x3 - U[at(q0 + j + 2)] * x2 - U[at(q0 + j + 1)] * x1
                put(t, j, x0)
                put(t, j + 1, x1)
                put(t, j + 2, x2)
                put(t, j + 3, x3)
                q = q0 + j
            for i in range(k):
                put(x, own + i, row(t, i))
    for c in range(len(found)):
        block, column = divmod(c, width)
        for i in range(pivots[first], pivots[last]):
            found[c, order[at(i)]] = x[at(block * n + i), column]
