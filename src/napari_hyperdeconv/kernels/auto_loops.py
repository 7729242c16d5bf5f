"""The automatic method's loops over differences.

Arrays are flat float32 views of a periodic grid of ``layers × rows × width``; a 2D grid has one
row a layer. Every difference operator is a table of taps, so 2D and 3D share all code, and the
work on a row stays in the first-level cache, in a line with a spare value at each end. Indices are unsigned because
numba's test for negative ones keeps a loop from vectorising.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Shape
from .jit import inline, kernel
from .threads import over_slabs

_U = np.uint64
_F = np.float32
_BINOMIAL = np.array([[0, 0, 16, 0, 0], [0, 4, 8, 4, 0], [1, 4, 6, 4, 1]], _F) / 16


class Stencils(NamedTuple):
    """Difference operators on a grid, one a row of each table.

    A difference lives between pixels. It shares its square among the pixels at `homes`, and
    takes the mean of their weights, which makes the prior symmetric under flips.
    """

    size: tuple[int, int, int]
    order: Array  # 0 for a first difference, 1 for a second
    taps: Array  # (operator, tap, 3) offsets
    values: Array  # (operator, tap)
    homes: Array  # (operator, home, 3) offsets
    shares: Array  # (operator, home)


def stencils(shape: Shape, lengths: Sequence[float]) -> Stencils:
    """The gradient and the Hessian on a 2D or 3D grid whose voxel has these `lengths`."""
    units = np.eye(3, dtype=np.int64)[[0, 2] if len(shape) == 2 else [0, 1, 2]]
    axes = [(e, 1 / h) for e, h, n in zip(units, lengths, shape, strict=True) if n > 1]
    zero = np.zeros(3, np.int64)
    rows: list[tuple[int, list[Array], list[float], list[Array]]] = []
    for e, s in axes:
        rows.append((0, [zero, e], [-s, s], [zero, e]))
        rows.append((1, [-e, zero, e], [s * s, -2 * s * s, s * s], [zero]))
    for (e, s), (f, t) in combinations(axes, 2):
        corners, v = [zero, f, e, e + f], 2**0.5 * s * t  # it stands twice in the Hessian
        rows.append((1, corners, [v, -v, -v, v], corners))
    taps, homes = np.zeros((2, len(rows), 4, 3), np.int64)
    values, shares = np.zeros((2, len(rows), 4), _F)
    for k, (_, offsets, weights, places) in enumerate(rows):
        # Spare slots repeat the last offset with no weight, so that they cost no pass.
        taps[k], homes[k] = (given + given[-1:] * (4 - len(given)) for given in (offsets, places))
        values[k, : len(weights)], shares[k, : len(places)] = weights, 1 / len(places)
    size = (shape[0], shape[1] if len(shape) == 3 else 1, shape[-1])
    return Stencils(size, np.array([row[0] for row in rows], np.int64), taps, values, homes, shares)


def sweep(loop: Callable[..., None], ops: Stencils, *args: Any) -> None:
    """Run a loop that writes beyond its range: the slabs' insides at once, then their seams."""

    def inside(start: int, stop: int) -> set[int]:
        if stop - start == ops.size[0]:
            loop(ops, *args, start, stop)
            return set()
        loop(ops, *args, start + 1, stop - 1)
        return {start, stop - 1}

    for seams in over_slabs(inside, ops.size[0], ops.size[0] * ops.size[1] * ops.size[2]):
        for layer in sorted(seams):
            loop(ops, *args, layer, layer + 1)


@inline
def _starts(size: Any, layer: int, row: int, offsets: Array, k: int, base: int) -> Any:
    """Where the rows begin that the four offsets of operator `k` reach."""

    def start(j: int) -> int:
        a, b = layer + offsets[k, j, 0], row + offsets[k, j, 1]
        a += size[0] * (int(a < 0) - int(a >= size[0]))
        b += size[1] * (int(b < 0) - int(b >= size[1]))
        return int(base + (a * size[1] + b) * size[2])

    return start(0), start(1), start(2), start(3)


@inline
def _gather(
    line: Array, source: Array, at: Any, offsets: Array, by: Array, k: int, width: int
) -> None:
    """The sum of four taps along a row, each moved by at most one column."""
    s0, s1, s2, s3 = offsets[k, 0, 2], offsets[k, 1, 2], offsets[k, 2, 2], offsets[k, 3, 2]
    a, b, c, d = _U(at[0] + s0 + 1), _U(at[1] + s1 + 1), _U(at[2] + s2 + 1), _U(at[3] + s3 + 1)
    p, q, r, s = by[k, 0], by[k, 1], by[k, 2], by[k, 3]
    for i in range(_U(max(width - 2, 0))):
        line[i + _U(2)] = (
            p * source[a + i] + q * source[b + i] + r * source[c + i] + s * source[d + i]
        )
    for end in (0, width - 1):
        line[end + 1] = (
            p * source[at[0] + _around(end + s0, width)]
            + q * source[at[1] + _around(end + s1, width)]
            + r * source[at[2] + _around(end + s2, width)]
            + s * source[at[3] + _around(end + s3, width)]
        )


@inline
def _around(column: int, width: int) -> int:
    return width - 1 if column < 0 else 0 if column >= width else column


@inline
def _scatter(
    target: Array, to: Any, line: Array, offsets: Array, by: Array, k: int, scale: Any, width: int
) -> None:
    """The adjoint of `_gather`, times `scale`, with one pass for all taps on the same row."""
    line[0], line[width + 1] = line[width], line[1]
    left = middle = right = _F(0)
    for j in range(4):
        value, shift = scale * by[k, j], offsets[k, j, 2]
        left += value * _F(shift > 0)
        middle += value * _F(shift == 0)
        right += value * _F(shift < 0)
        if j == 3 or to[j + 1] != to[j]:
            a = _U(to[j])
            for i in range(_U(width)):
                target[a + i] += left * line[i] + middle * line[i + _U(1)] + right * line[i + _U(2)]
            left = middle = right = _F(0)


@kernel
def split_step(
    ops: Stencils,
    x: Array,
    duals: Array,
    stiffness: Array,
    penalties: Array,
    steps: tuple[float, float, float],
    rhs: Array,
    start: int,
    stop: int,
) -> None:
    """Shrink, update the duals and add the adjoint to `rhs`, in one pass over memory.

    With `steps` as ``(a, b, c)``: ``t = dual + a Dx`` is shrunk to ``v = t / stiffness``, then
    ``dual = b t + c v`` and ``rhs += penalty Dᵀ(2v − t)``. The rows of `rhs` may be longer than
    the grid's. It writes one layer beyond each end of its range.
    """
    size, order, taps, values, homes, shares = ops
    layers, rows, width = size
    points, padded = len(x), (layers, rows, len(rhs) // (layers * rows))
    a, b, c = _F(steps[0]), _F(steps[1]), _F(steps[2])
    line, total = np.empty(width + 2, _F), np.empty(width + 2, _F)
    for layer in range(start, stop):
        for row in range(rows):
            for k in range(len(order)):
                _gather(line, x, _starts(size, layer, row, taps, k, 0), taps, values, k, width)
                at = _starts(size, layer, row, homes, k, order[k] * points)
                _gather(total, stiffness, at, homes, shares, k, width)
                here = _U(k * points + (layer * rows + row) * width)
                for i in range(_U(width)):
                    t = duals[here + i] + a * line[i + _U(1)]
                    v = t / total[i + _U(1)]
                    duals[here + i], line[i + _U(1)] = b * t + c * v, v + v - t
                to = _starts(padded, layer, row, taps, k, 0)
                _scatter(rhs, to, line, taps, values, k, penalties[order[k]], width)


@kernel
def add_activity(ops: Stencils, x: Array, activity: Array, start: int, stop: int) -> None:
    """Add ``|Dx|²`` and ``|D²x|²`` at each pixel to the two halves of `activity`.

    It writes one layer beyond each end of its range.
    """
    size, order, taps, values, homes, shares = ops
    _, rows, width = size
    line = np.empty(width + 2, _F)
    for layer in range(start, stop):
        for row in range(rows):
            for k in range(len(order)):
                _gather(line, x, _starts(size, layer, row, taps, k, 0), taps, values, k, width)
                for i in range(_U(1), _U(width + 1)):
                    line[i] *= line[i]
                to = _starts(size, layer, row, homes, k, order[k] * len(x))
                _scatter(activity, to, line, homes, shares, k, _F(1), width)


@kernel
def local_mean(size: tuple[int, int, int], x: Array, out: Array, start: int, stop: int) -> None:
    """Binomial smoothing of `x`: two pixels each way in a plane, and one between planes."""
    layers, rows, width = size
    wide, narrow, none = _BINOMIAL[2], _BINOMIAL[1], _BINOMIAL[0]
    across, reach = (narrow, 1) if rows > 1 else (wide, 2)
    along = wide if rows > 1 else none
    line = np.empty(width + 4, _F)
    for layer in range(start, stop):
        for row in range(rows):
            line[:] = 0
            for a in range(-reach, reach + 1):
                for b in range(-2, 3):
                    at = _U(((layer + a) % layers * rows + (row + b) % rows) * width)
                    by = across[a + 2] * along[b + 2]
                    if by > 0:
                        for i in range(_U(width)):
                            line[i + _U(2)] += by * x[at + i]
            for j in range(2):
                line[1 - j], line[width + 2 + j] = line[2 + (-1 - j) % width], line[2 + j % width]
            to = _U((layer * rows + row) * width)
            for i in range(_U(width)):
                near, far = line[i + _U(1)] + line[i + _U(3)], line[i] + line[i + _U(4)]
                out[to + i] = wide[2] * line[i + _U(2)] + wide[1] * near + wide[0] * far
