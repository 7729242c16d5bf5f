"""The automatic method's loops over differences.

Arrays are flat float32 views of a periodic grid of ``layers × rows × width``; a 2D grid has one
row a layer. A first or a mixed difference lives between pixels. It shares its square among them
and takes the mean of their weights, which makes the prior symmetric under flips.

These loops are bound by their loads, so each takes all differences that share pixels. Indices are
unsigned because numba's test for negative ones keeps a loop from vectorising.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array
from .jit import inline, kernel
from .threads import over_slabs

Size: TypeAlias = tuple[int, int, int]
Triple: TypeAlias = tuple[float, float, float]

_U = np.uint64
_F = np.float32
_BINOMIAL = np.array([[0, 0, 16, 0, 0], [0, 4, 8, 4, 0], [1, 4, 6, 4, 1]], _F) / 16


def dual_count(size: Size) -> int:
    """The number of first and second differences at each point."""
    return 9 if size[1] > 1 else 5


def sweep(loop: Callable[..., None], size: Size, *args: Any) -> None:
    """Run a loop that writes one layer beyond its range: the slabs' insides, then their seams."""

    def inside(start: int, stop: int) -> set[int]:
        if stop - start == size[0]:
            loop(size, *args, start, stop)
            return set()
        loop(size, *args, start + 1, stop - 1)
        return {start, stop - 1}

    for seams in over_slabs(inside, size[0], size[0] * size[1] * size[2]):
        for layer in sorted(seams):
            loop(size, *args, layer, layer + 1)


@inline
def _steps(index: int, count: int) -> tuple[int, int]:
    """The steps to the previous and the next index on a periodic axis."""
    return -1 if index > 0 else count - 1, 1 if index < count - 1 else 1 - count


@inline
def _shrunk(duals: Array, at: Any, difference: Any, stiffness: Any, steps: Any) -> np.float32:
    """Update one dual, and give ``2v − t``."""
    t = duals[at] + steps[0] * difference
    v = t / stiffness
    duals[at] = steps[1] * t + steps[2] * v
    return _F(v + v - t)


@kernel
def split_step(
    size: Size,
    scales: Triple,
    x: Array,
    duals: Array,
    stiffness: Array,
    penalties: Array,
    relaxation: Triple,
    rhs: Array,
    start: int,
    stop: int,
) -> None:
    """Shrink, update the duals and add the adjoint to `rhs`, in one pass over memory.

    With `relaxation` as ``(a, b, c)``: ``t = dual + a Dx`` is shrunk to ``v = t / stiffness``,
    then ``dual = b t + c v`` and ``rhs += penalty Dᵀ(2v − t)``. `scales` are one over the voxel's
    lengths, and `stiffness` holds the gradient's and then the Hessian's. The rows of `rhs` may be
    longer than the grid's.
    """
    layers, rows, width = size
    pitch, n, one, last = len(rhs) // (layers * rows), _U(len(x)), _U(1), _U(width - 1)
    steps = _F(relaxation[0]), _F(relaxation[1]), _F(relaxation[2])
    first, second, sx = penalties[0], penalties[1], _F(scales[2])
    slope, curve, twist = np.empty(width + 2, _F), np.empty(width + 2, _F), np.empty(width + 1, _F)

    def along(row: Any, i: Any, before: Any, after: Any) -> None:
        p, q = row + i, row + after
        rise, mean = x[q] - x[p], _F(0.5) * (stiffness[p] + stiffness[q])
        bend = sx * sx * (rise + x[row + before] - x[p])
        slope[i + one] = first * sx * _shrunk(duals, p, sx * rise, mean, steps)
        curve[i + one] = second * sx * sx * _shrunk(duals, n + p, bend, stiffness[n + p], steps)

    def corner(a: Any, b: Any, c: Any, d: Any, dual: Any, by: Any) -> Any:
        total = stiffness[n + a] + stiffness[n + b] + stiffness[n + c] + stiffness[n + d]
        twist = by * (x[a] - x[b] - x[c] + x[d])
        return second * by * _shrunk(duals, dual + a, twist, _F(0.25) * total, steps)

    for layer in range(start, stop):
        for row in range(rows):
            line = layer * rows + row
            here, out = _U(line * width), _U(line * pitch)
            for j in range(_U(max(width - 2, 0))):
                along(here, j + one, j, j + _U(2))
            along(here, _U(0), last, min(one, last))
            if width > 1:
                along(here, last, last - one, _U(0))
            slope[0], curve[0], curve[width + 1] = slope[width], curve[width], curve[1]
            for i in range(_U(width)):
                bent = curve[i] + curve[i + _U(2)] - _F(2) * curve[i + one]
                rhs[out + i] += slope[i] - slope[i + one] + bent

            (zm, zp), (ym, yp) = _steps(layer, layers), _steps(row, rows)
            for axis in range(2 if rows > 1 else 1):
                back, ahead = (zm * rows, zp * rows) if axis == 0 else (ym, yp)
                s, dual = _F(scales[axis]), _U(2 + 3 * axis) * n
                below, above = _U((line + back) * width), _U((line + ahead) * width)
                out_below, out_above = _U((line + back) * pitch), _U((line + ahead) * pitch)
                for i in range(_U(width)):
                    p, q = here + i, above + i
                    rise, mean = x[q] - x[p], _F(0.5) * (stiffness[p] + stiffness[q])
                    bend = s * s * (rise + x[below + i] - x[p])
                    u = first * s * _shrunk(duals, dual + p, s * rise, mean, steps)
                    w = second * s * s * _shrunk(duals, dual + n + p, bend, stiffness[n + p], steps)
                    slope[i], curve[i] = u + w, w
                # The mixed difference stands twice in the Hessian.
                by, dual = _F(2**0.5) * s * sx, dual + n + n
                twist[0] = twist[width] = corner(here + last, here, above + last, above, dual, by)
                for i in range(last):
                    p, q = here + i, above + i
                    twist[i + one] = corner(p, p + one, q, q + one, dual, by)
                for i in range(_U(width)):
                    flow = slope[i] + twist[i] - twist[i + one]
                    rhs[out_above + i] += flow
                    rhs[out + i] -= flow + curve[i]
                    rhs[out_below + i] += curve[i]

            if rows > 1:
                by = _F(2**0.5 * scales[0] * scales[1])
                lines = line, line + yp, line + zp * rows, line + yp + zp * rows
                b, c, d = _U(lines[1] * width), _U(lines[2] * width), _U(lines[3] * width)
                for i in range(_U(width)):
                    twist[i] = corner(here + i, b + i, c + i, d + i, _U(8) * n, by)
                for k in range(4):
                    sign, to = _F(-1 if k in (1, 2) else 1), _U(lines[k] * pitch)
                    for i in range(_U(width)):
                        rhs[to + i] += sign * twist[i]


@inline
def _twists(x: Array, low: Any, mid: Any, high: Any, before: Any, i: Any, after: Any) -> np.float32:
    """The four squared mixed differences round a pixel, summed, from three rows and columns."""
    left, right = x[mid + before] - x[mid + i], x[mid + after] - x[mid + i]
    a, b = x[low + before] - x[low + i] - left, x[low + after] - x[low + i] - right
    c, d = x[high + before] - x[high + i] - left, x[high + after] - x[high + i] - right
    return _F(a * a + b * b + c * c + d * d)


@kernel
def squares(
    size: Size, scales: Triple, x: Array, slope: Array, curve: Array, start: int, stop: int
) -> None:
    """``|Dx|²`` and ``|D²x|²`` at each pixel."""
    layers, rows, width = size
    sz, sy, sx = _F(scales[0] ** 2), _F(scales[1] ** 2), _F(scales[2] ** 2)
    one, last, half = _U(1), _U(width - 1), _F(0.5)

    def in_plane(low: Any, mid: Any, high: Any, before: Any, i: Any, after: Any) -> None:
        p = mid + i
        a, b = x[mid + before] - x[p], x[mid + after] - x[p]
        c, d = x[low + i] - x[p], x[high + i] - x[p]
        slope[p] = half * (sx * (a * a + b * b) + sz * (c * c + d * d))
        a, c = sx * (a + b), sz * (c + d)
        curve[p] = a * a + c * c + half * sx * sz * _twists(x, low, mid, high, before, i, after)

    def across(low: Any, mid: Any, high: Any, before: Any, i: Any, after: Any) -> None:
        p = mid + i
        c, d = x[low + i] - x[p], x[high + i] - x[p]
        slope[p] += half * sy * (c * c + d * d)
        c = sy * (c + d)
        curve[p] += c * c + half * sx * sy * _twists(x, low, mid, high, before, i, after)

    for layer in range(start, stop):
        zm, zp = _steps(layer, layers)
        down, up = zm * rows * width, zp * rows * width
        for row in range(rows):
            at = (layer * rows + row) * width
            low, mid, high = _U(at + down), _U(at), _U(at + up)
            for j in range(_U(max(width - 2, 0))):
                in_plane(low, mid, high, j, j + one, j + _U(2))
            in_plane(low, mid, high, last, _U(0), min(one, last))
            if width > 1:
                in_plane(low, mid, high, last - one, last, _U(0))
            if rows == 1:
                continue
            ym, yp = _steps(row, rows)
            low, high = _U(at + ym * width), _U(at + yp * width)
            for j in range(_U(max(width - 2, 0))):
                across(low, mid, high, j, j + one, j + _U(2))
            across(low, mid, high, last, _U(0), min(one, last))
            if width > 1:
                across(low, mid, high, last - one, last, _U(0))
            for i in range(_U(width)):
                # Here the columns are the layers; unsigned sums wrap round to the right place.
                both = _twists(x, low + i, mid + i, high + i, _U(down), _U(0), _U(up))
                curve[mid + i] += half * sy * sz * both


@kernel
def local_mean(size: Size, x: Array, out: Array, start: int, stop: int) -> None:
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
