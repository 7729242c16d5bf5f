"""The splits of the prior: one for each difference, with the weights that shrink it."""

import math
from collections.abc import Callable

import numpy as np

from ...arrays import Array, Shape
from ...kernels import auto_loops as loops
from ...kernels import auto_points as points
from ...kernels.half import pack
from ...kernels.threads import over_slabs
from .terms import Terms

_CHUNK = 2**15  # points whose weights are made together, in cache


class PriorSplit:
    """The prior within a box of a periodic grid, which may be all of it.

    Outside the box the prior is the quadratic of the penalties. A difference is then shrunk to
    half, adds nothing to the right-hand side, and needs neither memory nor time.

    Parameters
    ----------
    grid, first, box
        The grid's shape, the index at which the box begins (negative before the frame), and its
        shape.
    packed
        Whether the duals are kept in 16 bits.
    """

    def __init__(self, grid: Shape, first: Shape, box: Shape, *, packed: bool) -> None:
        self._dimensions = len(grid)
        # How far the local light is averaged along layers, rows and width.
        self._reaches = (1, 2, 2) if len(grid) == 3 else (2, 0, 2)
        if len(grid) == 2:
            grid, first, box = (grid[0], 1, grid[1]), (first[0], 0, first[1]), (box[0], 1, box[1])
        self._grid, self._box = grid, box
        # Weights are needed one point beyond the box, and the light around those.
        axes = list(zip(grid, first, box, self._reaches, strict=True))
        self._indices = [np.arange(f - r, f + n + r + (r > 0)) % p for p, f, n, r in axes]
        self._around = [np.arange(f - 1, f + n + 1) % p for p, f, n, _ in axes]
        self._frame = tuple(r - f for _, f, _, r in axes)
        self._x = np.zeros([len(index) for index in self._indices], np.float32)
        layer, row, _ = (stride // self._x.itemsize for stride in self._x.strides)
        self._strides = np.array([1, layer, row][: self._dimensions])
        self._origin = int(np.dot(self._reaches, (layer, row, 1)))
        self._weights = np.zeros((2, self._x.size), np.int16)  # over the penalties, packed
        count = loops.dual_count(self._dimensions) * math.prod(box)
        self._duals = np.zeros(0 if packed else count, np.float32)
        self._codes = np.zeros(count if packed else 0, np.int16)

    def take(self, block: Array, first: int, data: Array, terms: Terms) -> tuple[float, float]:
        """Keep new layers of the estimate; give their squared move, and distance from `data`."""
        layer, row, column = self._frame
        old = self._x[layer + first :]
        sums = points.distances(block, old, row, column, data, terms.level, 1 / terms.unit)
        layers, rows, columns = self._indices
        loops.fill_box(block, first, self._x, layers, rows, columns[0])
        return sums

    def reweight(self, terms: Terms, penalties: Array) -> None:
        """Replace the prior by its tangent quadratic at the estimate."""
        first, second = (terms.weight / float(penalty) for penalty in penalties[:2])
        numbers = (first, second, float(terms.softness), float(terms.exponent))

        def keep(chunk: slice, slope: Array, curve: Array, scale: Array) -> None:
            points.stiffen(slope, curve, scale, terms.band, numbers)
            pack(slope, self._weights[0, chunk])
            pack(curve, self._weights[1, chunk])

        self._measure(terms, keep)

    def curvature(self, terms: Terms, frame: Shape) -> Array:
        """``|D²x|² / s²`` on the frame."""
        squares = np.empty_like(self._x)

        def keep(chunk: slice, slope: Array, curve: Array, scale: Array) -> None:
            squares.ravel()[chunk] = curve

        self._measure(terms, keep)
        layered = (frame[0], math.prod(frame[1:-1]), frame[-1])
        window = tuple(slice(at, at + n) for at, n in zip(self._frame, layered, strict=True))
        return squares[window].copy().reshape(frame)

    def step(self, terms: Terms, penalties: Array, steps: points.Steps, rhs: Array) -> None:
        """Shrink each difference, and add the adjoint to `rhs`, whose rows may be too long."""
        layers, rows, columns = self._around
        pitch, count = rhs.shape[-1], self._box[0]
        step: Callable[..., None] = loops.split_step
        arguments = (
            *(self._x.ravel(), *self._weights, self._origin, self._strides, self._scales(terms)),
            *(self._duals, self._codes, np.array([*steps, *penalties[:2]], np.float32)),
            *(rhs.ravel(), layers * (self._grid[1] * pitch), rows * pitch),
            (self._box[2], int(columns[0]), self._grid[2]),
        )

        def inside(start: int, stop: int) -> set[int]:
            """A layer writes to its neighbours too, so the seams between slabs come last."""
            if stop - start == count:
                step(*arguments, start, stop)
                return set()
            step(*arguments, start + 1, stop - 1)
            return {start, stop - 1}

        for seams in over_slabs(inside, count, math.prod(self._box)):
            for layer in sorted(seams):
                step(*arguments, layer, layer + 1)

    def release(self) -> None:
        """Free the duals and the weights."""
        del self._duals, self._codes, self._weights

    def _scales(self, terms: Terms) -> Array:
        return 1 / np.array([terms.lengths[-1], *terms.lengths[:-1]], np.float32)

    def _measure(self, terms: Terms, use: Callable[[slice, Array, Array, Array], None]) -> None:
        """Work out the squared gradient and Hessian over ``s²``, a chunk of the box at a time.

        `use` gets the chunk's flat range, the two, and ``1 / s²``, which is empty if that is 1.
        """
        x, scales, origin = self._x.ravel(), self._scales(terms), self._origin

        def slab(start: int, stop: int) -> None:
            for first in range(origin + start, origin + stop, _CHUNK):
                chunk = slice(first, min(first + _CHUNK, origin + stop))
                slope, curve = np.empty((2, chunk.stop - first), np.float32)
                loops.squares(x, self._strides, scales, slope, curve, first)
                light = self._local_mean(first, len(slope)) if terms.light[2] else x[:0]
                if terms.light[2]:
                    points.relative_to_light(slope, curve, light, terms.light)
                use(chunk, slope, curve, light)

        over_slabs(slab, x.size - 2 * origin, x.size)

    def _local_mean(self, first: int, count: int) -> Array:
        """The estimate at `count` flat indices from `first`, smoothed along each axis."""
        values = self._x.ravel()[first - self._origin : first + count + self._origin]
        for stride, reach in zip(self._x.strides, self._reaches, strict=True):
            if reach:
                step = stride // values.itemsize
                smooth = np.empty(len(values) - 2 * reach * step, np.float32)
                loops.binomial(values, step, reach, smooth)
                values = smooth
        return values
