"""The automatic method's loops over differences.

Arrays are flat float32 views of a periodic grid of ``layers × rows × width``; a 2D grid has one
row a layer. Every difference operator is a table of taps, so 2D and 3D share all code, and each
tap is one pass over a row that sits in the first-level cache. Indices are unsigned because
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


class Stencils(NamedTuple):
    """Difference operators on a grid, one a row of each table.

    A difference lives between pixels. It shares its square among the pixels at `homes`, and
    takes the mean of their weights, which makes the prior symmetric under flips.
    """

    size: tuple[int, int, int]
    order: Array  # 0 for a first difference, 1 for a second
    tap_count: Array
    taps: Array  # (operator, tap, 3) offsets
    values: Array  # (operator, tap)
    home_count: Array
    homes: Array  # (operator, home, 3) offsets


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
        corners, v = [zero, e, f, e + f], 2**0.5 * s * t  # it stands twice in the Hessian
        rows.append((1, corners, [v, -v, -v, v], corners))
    taps, homes = np.zeros((2, len(rows), 4, 3), np.int64)
    values = np.zeros((len(rows), 4), _F)
    counts = np.zeros((3, len(rows)), np.int64)
    for k, (order, offsets, weights, places) in enumerate(rows):
        counts[:, k] = order, len(offsets), len(places)
        taps[k, : len(offsets)], values[k, : len(offsets)] = offsets, weights
        homes[k, : len(places)] = places
    size = (shape[0], shape[1] if len(shape) == 3 else 1, shape[-1])
    return Stencils(size, counts[0], counts[1], taps, values, counts[2], homes)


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
def _start(size: Any, layer: int, row: int, offset: Array, k: int, j: int) -> int:
    """Where the row begins that tap `j` of operator `k` reaches."""
    layer, row = layer + offset[k, j, 0], row + offset[k, j, 1]
    if layer < 0 or layer >= size[0]:
        layer %= size[0]
    if row < 0 or row >= size[1]:
        row %= size[1]
    return int((layer * size[1] + row) * size[2])


@inline
def _add(target: Array, to: int, source: Array, at: int, shift: int, by: Any, width: int) -> None:
    """``target[to + i] += by * source[at + (i + shift) % width]`` along one row."""
    if shift < 0 or shift >= width:
        shift %= width
    a, b = _U(to), _U(at + shift)
    for i in range(_U(width - shift)):
        target[a + i] += by * source[b + i]
    a, b = _U(to + width - shift), _U(at)
    for i in range(_U(shift)):
        target[a + i] += by * source[b + i]


@inline
def _difference(line: Array, x: Array, ops: Stencils, k: int, layer: int, row: int) -> None:
    line[:] = 0
    for j in range(ops.tap_count[k]):
        at = _start(ops.size, layer, row, ops.taps, k, j)
        _add(line, 0, x, at, ops.taps[k, j, 2], ops.values[k, j], ops.size[2])


@kernel
def split_step(
    ops: Stencils,
    x: Array,
    duals: Array,
    stiffness: Array,
    penalties: Array,
    relax: float,
    rhs: Array,
    start: int,
    stop: int,
) -> None:
    """Shrink, update the duals and add the adjoint to `rhs`, in one pass over memory.

    With ``t`` the dual and ``v = t / stiffness`` the shrunk difference, ``t += relax (Dx − v)``
    and ``rhs += penalty Dᵀ(2v − t)``. A `relax` of 0 starts the duals at ``v = Dx`` instead.
    The rows of `rhs` may be longer than the grid's. It writes one layer beyond its range.
    """
    layers, rows, width = ops.size
    points, step, padded = len(x), _F(relax), (layers, rows, len(rhs) // (layers * rows))
    line, total = np.empty(width, _F), np.empty(width, _F)
    for layer in range(start, stop):
        for row in range(rows):
            for k in range(len(ops.order)):
                _difference(line, x, ops, k, layer, row)
                total[:] = 0
                share = _F(1 / ops.home_count[k])
                for j in range(ops.home_count[k]):
                    at = ops.order[k] * points + _start(ops.size, layer, row, ops.homes, k, j)
                    _add(total, 0, stiffness, at, ops.homes[k, j, 2], share, width)
                here = _U(k * points + (layer * rows + row) * width)
                for i in range(_U(width)):
                    keep, t = _F(1) / total[i], duals[here + i]
                    t = t + step * (line[i] - keep * t) if step > 0 else line[i]
                    duals[here + i] = t
                    line[i] = (keep + keep - _F(1)) * t
                for j in range(ops.tap_count[k]):
                    to = _start(padded, layer, row, ops.taps, k, j)
                    by = penalties[ops.order[k]] * ops.values[k, j]
                    _add(rhs, to, line, 0, -ops.taps[k, j, 2], by, width)


@kernel
def add_activity(ops: Stencils, x: Array, activity: Array, start: int, stop: int) -> None:
    """Add ``|Dx|²`` and ``|D²x|²`` at each pixel to the two halves of `activity`.

    It writes one layer beyond each end of its range.
    """
    _, rows, width = ops.size
    line = np.empty(width, _F)
    for layer in range(start, stop):
        for row in range(rows):
            for k in range(len(ops.order)):
                _difference(line, x, ops, k, layer, row)
                for i in range(_U(width)):
                    line[i] *= line[i]
                share = _F(1 / ops.home_count[k])
                for j in range(ops.home_count[k]):
                    to = ops.order[k] * len(x) + _start(ops.size, layer, row, ops.homes, k, j)
                    _add(activity, to, line, 0, -ops.homes[k, j, 2], share, width)


@kernel
def local_mean(
    size: tuple[int, int, int], x: Array, reach: Array, out: Array, start: int, stop: int
) -> None:
    """Binomial smoothing of `x` that reaches 0, 1 or 2 pixels along each axis."""
    _, rows, width = size
    binomial = np.array(((0, 0, 16, 0, 0), (0, 4, 8, 4, 0), (1, 4, 6, 4, 1)), _F) / _F(16)
    line = np.empty(width, _F)
    for layer in range(start, stop):
        for row in range(rows):
            line[:] = 0
            for a in range(-reach[0], reach[0] + 1):
                for b in range(-reach[1], reach[1] + 1):
                    at = ((layer + a) % size[0] * rows + (row + b) % rows) * width
                    by = binomial[reach[0], a + 2] * binomial[reach[1], b + 2]
                    _add(line, 0, x, at, 0, by, width)
            to = (layer * rows + row) * width
            for i in range(_U(width)):
                out[_U(to) + i] = 0
            for c in range(-reach[2], reach[2] + 1):
                _add(out, to, line, 0, c, binomial[reach[2], c + 2], width)
