"""The automatic method's loops over differences.

They work on flat float32 views of a box of ``layers × rows × width`` points with a halo around it;
a 2D box has one row a layer. A neighbour is then a fixed stride away and no loop has a case for the
edges, which keeps them quick to compile. Axes come in the order x, z, y, so that 2D has the first
two. Indices are unsigned because numba's test for negative ones keeps a loop from vectorising.

A first or a mixed difference lives between pixels. It shares its square among them and takes the
mean of their weights, which makes the prior symmetric under flips.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from .half import OFFSET, offset_size, packed, unpacked
from .jit import inline, kernel

_U = np.uint64
_F = np.float32


def dual_count(dimensions: int) -> int:
    """The number of first, second and mixed differences at each point."""
    return dimensions * (dimensions + 3) // 2


@inline
def _shrunk(duals: Array, at: Any, difference: Any, stiffness: Any, steps: Any) -> np.float32:
    """Update one dual, and give ``2v − t``."""
    t = duals[at] + steps[0] * difference
    v = t / stiffness
    duals[at] = steps[1] * t + steps[2] * v
    return _F(v + v - t)


@kernel
def split_step(
    x: Array,
    slope: Array,
    curve: Array,
    origin: int,
    strides: Array,
    scales: Array,
    duals: Array,
    codes: Array,
    numbers: Array,
    rhs: Array,
    layers: Array,
    rows: Array,
    columns: tuple[int, int, int],
    start: int,
    stop: int,
) -> None:
    """Shrink, update the duals and add the adjoint to `rhs`, in one pass over a range of layers.

    With `numbers` as ``(a, b, c, first, second)``: ``t = dual + a Dx`` is shrunk to
    ``v = t / stiffness``, then ``dual = b t + c v`` and ``rhs += penalty Dᵀ(2v − t)``. The
    gradient has the penalty `first`, and `slope` holds the codes of its stiffness less 1; the
    Hessian has `second` and `curve`.

    The box begins at `origin` in `x`, and `scales` are one over the voxel's lengths. A row's duals
    lie together, in `duals` or, if that is empty, packed in `codes`. `layers` and `rows` are the
    offsets in `rhs` of the box's own and of one more on each side. `columns` are the box's width,
    the column of `rhs` that lies just before it, and the period of a row of `rhs`.
    """
    steps, first, second = (numbers[0], numbers[1], numbers[2]), numbers[3], numbers[4]
    width, count, rest = _U(columns[0]), len(strides), _F(1 - OFFSET)
    pitch, size = width + _U(2), columns[0] * (count * (count + 3) // 2)
    # The adjoint is summed in three by three lines, so that each row of `rhs` is touched once.
    length = columns[0] + 2
    sums = np.zeros(9 * length, _F)
    flows, bends, twists = np.zeros(length, _F), np.zeros(length, _F), np.zeros(length, _F)
    centre, hops = _U(4) * pitch + _U(1), (_U(1), _U(3) * pitch, pitch)
    own = duals if len(duals) else np.zeros(size, _F)

    for line in range(start * (len(rows) - 2), stop * (len(rows) - 2)):
        layer, row = divmod(line, len(rows) - 2)
        here = _U(origin + layer * strides[1] + row * strides[-1])
        dual = _U(line * size if len(duals) else 0)
        if not len(duals):
            for i in range(_U(size)):
                own[i] = unpacked(codes[_U(line * size) + i])

        for a in range(count):
            s, d, ahead, back = scales[a], _U(strides[a]), centre + hops[a], centre - hops[a]
            for i in range(width):
                p = here + i
                rise = x[p + d] - x[p]
                mean = rest + _F(0.5) * (offset_size(slope[p]) + offset_size(slope[p + d]))
                bend = s * s * (rise + x[p - d] - x[p])
                stiffness = rest + offset_size(curve[p])
                w = second * s * s * _shrunk(own, dual + width + i, bend, stiffness, steps)
                flows[i] = first * s * _shrunk(own, dual + i, s * rise, mean, steps) + w
                bends[i] = w
            dual += width + width
            for b in range(a):
                # The mixed difference stands twice in the Hessian.
                by, e, beside = _F(2**0.5) * s * scales[b], _U(strides[b]), hops[b]
                for i in range(width):
                    p, q = here + i, here + i + d
                    near = offset_size(curve[p]) + offset_size(curve[p + e])
                    far = offset_size(curve[q]) + offset_size(curve[q + e])
                    mean = rest + _F(0.25) * (near + far)
                    twist = by * (x[p] - x[p + e] - x[q] + x[q + e])
                    twists[i] = second * by * _shrunk(own, dual + i, twist, mean, steps)
                    flows[i] -= twists[i]
                dual += width
                for i in range(width):
                    sums[ahead + beside + i] += twists[i]
                    sums[centre + beside + i] -= twists[i]
            for i in range(width):
                sums[ahead + i] += flows[i]
            for i in range(width):
                sums[centre + i] -= flows[i] + bends[i]
            for i in range(width):
                sums[back + i] += bends[i]

        if not len(duals):
            for i in range(_U(size)):
                codes[_U(line * size) + i] = packed(own[i])
        for k in (1, 4, 7, 3, 5, 8):  # the first three are those of a plane
            if count == 2 and k % 3 != 1:
                break
            base, column = layers[layer + k // 3] + rows[row + k % 3], columns[1]
            at, left = _U(k) * pitch, length
            while left:
                run, to = min(left, columns[2] - column), _U(base + column)
                for i in range(_U(run)):
                    rhs[to + i] += sums[at + i]
                    sums[at + i] = 0
                at, left, column = at + _U(run), left - run, 0


@kernel
def squares(
    x: Array, strides: Array, scales: Array, slope: Array, curve: Array, start: int
) -> None:
    """``|Dx|²`` and ``|D²x|²``, at as many points from `start` as the two results have."""
    first, count, half = _U(start), _U(len(slope)), _F(0.5)
    for i in range(count):
        slope[i] = curve[i] = 0
    for a in range(len(strides)):
        d, s = _U(strides[a]), scales[a] * scales[a]
        for i in range(count):
            p = first + i
            back, ahead = x[p - d] - x[p], x[p + d] - x[p]
            bend = s * (back + ahead)
            slope[i] += half * s * (back * back + ahead * ahead)
            curve[i] += bend * bend
        for b in range(a):
            e, by = _U(strides[b]), half * s * scales[b] * scales[b]
            for i in range(count):
                p = first + i
                low, high = p - d, p + d
                left, right = x[p - e] - x[p], x[p + e] - x[p]
                k, m = x[low - e] - x[low] - left, x[low + e] - x[low] - right
                u, v = x[high - e] - x[high] - left, x[high + e] - x[high] - right
                curve[i] += by * (k * k + m * m + u * u + v * v)


@kernel
def binomial(values: Array, stride: int, reach: int, out: Array) -> None:
    """Smooth by 1-2-1 or 1-4-6-4-1, for a `reach` of 1 or 2; ``out[0]`` is that many strides in."""
    middle, near, far = (_F(6), _F(4), _F(1)) if reach == 2 else (_F(8), _F(4), _F(0))
    d, e = _U(stride), _U(stride * reach)
    for i in range(_U(len(out))):
        p = i + e
        total = near * (values[p - d] + values[p + d]) + far * (values[i] + values[p + e])
        out[i] = (middle * values[p] + total) * _F(1 / 16)


@kernel
def fill_box(block: Array, first: int, box: Array, layers: Array, rows: Array, column: int) -> None:
    """Copy a block of the periodic grid, whose layers begin at `first`, to its places in `box`.

    `layers` and `rows` give the grid's index for each of the box's, and `column` for its first.
    """
    for layer in range(len(layers)):
        source = layers[layer] - first
        if 0 <= source < len(block):
            for row in range(len(rows)):
                given, line, at, done = block[source, rows[row]], box[layer, row], column, 0
                while done < len(line):
                    run = min(len(line) - done, len(given) - at)
                    for i in range(_U(run)):
                        line[_U(done) + i] = given[_U(at) + i]
                    at, done = 0, done + run
