"""Finite differences in any dimension, fused with a pixel step and with their adjoint.

A sweep takes the differences of a few rows, lets a pixel step change them while they are in
cache, and adds their adjoint to the result. No array of all the differences ever exists.
"""

from collections.abc import Callable, Sequence
from itertools import combinations, product
from math import prod
from typing import TypeAlias, TypeVar

import numpy as np

from ..arrays import Array, Shape
from .jit import inline, kernel
from .shrink import lengths
from .threads import over_slabs

T = TypeVar("T")

# A stencil is a sum of terms weight · (x[i + plus] − x[i + minus]), with offsets of −1, 0 or 1.
Offset: TypeAlias = dict[int, int]
Stencil: TypeAlias = list[tuple[float, Offset, Offset]]

_BLOCK = 2**17  # differences in cache at a time


def _axes(shape: Shape) -> list[int]:
    """The axes along which anything can vary. A single pixel keeps one, whose difference is 0."""
    return [axis for axis, length in enumerate(shape) if length > 1] or [0]


def gradient(shape: Shape, spacing: Sequence[float], symmetric: bool = False) -> list[Stencil]:
    """Forward differences or, if `symmetric`, forward and backward ones over √2.

    Either way ``DᵀD`` is the negative Laplacian ``L``.
    """
    sides = (1, -1) if symmetric else (1,)
    share = len(sides) ** -0.5
    return [[(share / spacing[a], {a: side}, {})] for a in _axes(shape) for side in sides]


def curvature(shape: Shape, spacing: Sequence[float], symmetric: bool = False) -> list[Stencil]:
    """Second differences whose length is the Hessian's Frobenius norm, so that ``DᵀD = L²``."""
    sides = (1, -1) if symmetric else (1,)
    stencils = _pure_curvature(shape, spacing)
    for (a, b), i, j in product(combinations(_axes(shape), 2), sides, sides):
        weight = 2**0.5 / (len(sides) * spacing[a] * spacing[b])
        stencils.append([(weight, {a: i, b: j}, {a: i}), (weight, {}, {b: j})])
    return stencils


def hessian(shape: Shape, spacing: Sequence[float]) -> list[Stencil]:
    """The Hessian's diagonal and then its upper triangle, all centred on the pixel."""
    stencils = _pure_curvature(shape, spacing)
    for a, b in combinations(_axes(shape), 2):
        weight = 0.25 / (spacing[a] * spacing[b])
        stencils.append([(weight, {a: i, b: i}, {a: i, b: -i}) for i in (1, -1)])
    return stencils


def _pure_curvature(shape: Shape, spacing: Sequence[float]) -> list[Stencil]:
    return [[(spacing[a] ** -2, {a: side}, {}) for side in (1, -1)] for a in _axes(shape)]


def neighbours(length: int, reach: int, mirrored: bool) -> Array:
    """The indices from ``−reach`` to ``length + reach``, wrapped or mirrored into an axis."""
    return np.pad(np.arange(length), reach, "symmetric" if mirrored else "wrap")


class Differences:
    """Stencils on a grid that wraps around or, if `mirrored`, has Neumann faces."""

    def __init__(self, shape: Shape, stencils: Sequence[Stencil], mirrored: bool = False) -> None:
        self.count = len(stencils)
        self._width = shape[-1]
        self._planes = next((length for length in shape[:-1] if length > 1), 1)
        self._rows_in_plane = prod(shape[:-1]) // self._planes
        terms = [(k, *term) for k, stencil in enumerate(stencils) for term in stencil]
        row_numbers = np.arange(prod(shape[:-1])).reshape(shape[:-1])
        around = [neighbours(length, 1, mirrored) for length in shape]

        def rows(offset: Offset) -> Array:
            at = (around[a][1 + offset.get(a, 0) :][:n] for a, n in enumerate(shape[:-1]))
            return row_numbers[np.ix_(*at)].ravel()

        self._table = (
            np.array([term[0] for term in terms]),
            np.array([term[1] for term in terms], np.float32),
            np.array([[rows(offset) for offset in term[2:]] for term in terms]),
            np.array([[offset.get(len(shape) - 1, 0) for offset in term[2:]] for term in terms]),
            around[-1],
        )

    def sweep(self, image: Array, step: Callable[[Array, int], T], out: Array | None) -> list[T]:
        """Add ``Dᵀ step(D image)`` to `out`, and list what the calls of `step` return.

        `image` and `out` are C-contiguous float32 ``(channels, *shape)``. ``step(block, first)``
        may change `block` in place: it is ``(count · channels, pixels)``, stencil by stencil, for
        the pixels from flat index `first` on. It is called from several threads at once.
        """
        depth = self.count * len(image)
        source = image.reshape(len(image), -1)
        batch = max(1, _BLOCK // (depth * self._width))

        def planes(start: int, stop: int) -> list[T]:
            start, stop = start * self._rows_in_plane, stop * self._rows_in_plane
            buffer = np.empty(depth * min(batch, stop - start) * self._width, np.float32)
            results = []
            for row in range(start, stop, batch):
                block = buffer[: depth * min(batch, stop - row) * self._width].reshape(depth, -1)
                _gather(source, block, row, *self._table)
                results.append(step(block, row * self._width))
                if out is not None:
                    _scatter(out.reshape(source.shape), block, row, *self._table)
            return results

        def slab(start: int, stop: int) -> tuple[list[T], int, int]:
            # A plane's adjoint reaches its neighbours, so the last two wait for the other threads.
            safe = stop if stop - start == self._planes else max(start, stop - 2)
            return planes(start, safe), safe, stop

        slabs = over_slabs(slab, self._planes, image.size)
        return [result for done, safe, stop in slabs for result in done + planes(safe, stop)]

    def lengths(self, image: Array) -> Array:
        """The length of the vector of all channels' differences at each pixel."""
        out = np.empty(image.shape[1:], np.float32)

        def step(block: Array, first: int) -> None:
            out.reshape(-1)[first : first + block.shape[1]] = lengths(block)

        self.sweep(image, step, None)
        return out


# Indices are unsigned below: numba then skips its test for negative ones, and the loops vectorise.


@inline
def _starts(
    channel: int, size: int, width: int, row: int, term: int, rows: Array
) -> tuple[int, int]:
    """Where the two rows of a term begin in the flat image."""
    start = channel * size
    return start + rows[term, 0, row] * width, start + rows[term, 1, row] * width


@kernel
def _gather(
    image: Array,
    block: Array,
    first_row: int,
    owners: Array,
    weights: Array,
    rows: Array,
    shifts: Array,
    columns: Array,
) -> None:
    channels, size = image.shape
    width, pixels = len(columns) - 2, block.shape[1]
    source, target = image.reshape(-1), block.reshape(-1)
    inner = np.uint64(max(width - 2, 0))
    for channel in range(channels):
        for row in range(pixels // width):
            for term in range(len(owners)):
                plus, minus = _starts(channel, size, width, first_row + row, term, rows)
                at = (owners[term] * channels + channel) * pixels + row * width
                weight, opens = weights[term], term == 0 or owners[term] != owners[term - 1]
                ahead, behind = 1 + shifts[term, 0], 1 + shifts[term, 1]
                a, b, t = np.uint64(plus + ahead), np.uint64(minus + behind), np.uint64(at + 1)
                if opens:
                    for i in range(inner):
                        target[t + i] = weight * (source[a + i] - source[b + i])
                else:
                    for i in range(inner):
                        target[t + i] += weight * (source[a + i] - source[b + i])
                for end in range(min(width, 2)):
                    x = end * (width - 1)
                    rise = source[plus + columns[x + ahead]] - source[minus + columns[x + behind]]
                    target[at + x] = weight * rise if opens else target[at + x] + weight * rise


@kernel
def _scatter(
    image: Array,
    block: Array,
    first_row: int,
    owners: Array,
    weights: Array,
    rows: Array,
    shifts: Array,
    columns: Array,
) -> None:
    channels, size = image.shape
    width, pixels = len(columns) - 2, block.shape[1]
    target, source = image.reshape(-1), block.reshape(-1)
    inner = np.uint64(max(width - 2, 0))
    for channel in range(channels):
        for row in range(pixels // width):
            for term in range(len(owners)):
                starts = _starts(channel, size, width, first_row + row, term, rows)
                at = (owners[term] * channels + channel) * pixels + row * width
                for side in range(2):
                    weight = -weights[term] if side else weights[term]
                    start, shift = starts[side], 1 + shifts[term, side]
                    t, s = np.uint64(start + shift), np.uint64(at + 1)
                    for i in range(inner):
                        target[t + i] += weight * source[s + i]
                    for end in range(min(width, 2)):
                        x = end * (width - 1)
                        target[start + columns[x + shift]] += weight * source[at + x]
