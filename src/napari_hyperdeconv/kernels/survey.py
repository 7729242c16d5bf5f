"""Pixel loops that look an image over before it is restored. NaN marks a missing pixel."""

from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ..arrays import Array
from .jit import inline, kernel
from .threads import over_slabs

T = TypeVar("T")

_STRIP = 2**17  # values


def in_strips(work: Callable[..., T], *arrays: Array) -> list[T]:
    """Call `work` on matching strips of rows, on all threads; a strip stays in cache."""
    rows = arrays[0].shape[-2]
    height = max(1, _STRIP * rows // arrays[0].size)

    def slab(start: int, stop: int) -> list[T]:
        edges = [*range(start, stop, height), stop]
        return [work(*(a[..., i:j, :] for a in arrays)) for i, j in pairwise(edges)]

    return [result for part in over_slabs(slab, rows, arrays[0].size) for result in part]


def extremes(values: Array) -> tuple[float, float]:
    """The lowest and the highest value; both are NaN if any value is."""
    found = np.array(in_strips(lambda strip: (strip.min(), strip.max()), values))
    return float(found.min()), float(found.max())


@kernel
def window_moments(
    values: Array, corners: Array, size: Array, scale: float, out: Array, start: int, stop: int
) -> None:
    """Count, sum and sum of squares of ``values * scale`` in windows of a volume."""
    for w in range(start, stop):
        count, total, squares = 0.0, 0.0, 0.0
        for z in range(corners[w, 0], corners[w, 0] + size[0]):
            for y in range(corners[w, 1], corners[w, 1] + size[1]):
                row = values[z, y, corners[w, 2] : corners[w, 2] + size[2]]
                for x in range(len(row)):
                    known = row[x] == row[x]
                    value = np.float64(row[x]) * scale if known else 0.0
                    count += 1.0 if known else 0.0
                    total += value
                    squares += value * value
        out[w, 0], out[w, 1], out[w, 2] = count, total, squares


@inline
def _spike_height(
    plane: Array, y: int, x: int, least: float, flatness: float, pairs: bool
) -> float:
    """How far a pixel stands above its neighbours, if it does so as no blurred point can."""
    rows, columns = plane.shape
    first, second, lowest, known = -np.inf, -np.inf, np.inf, 0
    for j in range(max(y - 1, 0), min(y + 2, rows)):
        for i in range(max(x - 1, 0), min(x + 2, columns)):
            value = plane[j, i]
            if (j != y or i != x) and value == value:
                known += 1
                lowest = min(lowest, value)
                second = max(second, min(first, value))
                first = max(first, value)
    top = second if pairs and known > 5 else first
    height = plane[y, x] - top
    if known < 3 or not height > least or top - lowest > flatness * (plane[y, x] - lowest):
        return 0.0
    # Photon noise in a bright place can pass that by chance; then the next ring is rough too.
    rough, steps = 0.0, 0
    for k in range(-2, 2):
        for side in (-2, 2):
            for j, i, dj, di in ((y + side, x + k, 0, 1), (y + k, x + side, 1, 0)):
                if j >= 0 and i >= 0 and j + dj < rows and i + di < columns:
                    step = abs(plane[j + dj, i + di] - plane[j, i])
                    if step == step:
                        rough += min(step, 0.5 * height)
                        steps += 1
    return float(height) if height * steps >= 5.0 * rough else 0.0


@kernel
def find_spikes(
    values: Array, least: float, flatness: float, pairs: bool, start: int, stop: int
) -> list[tuple[int, float]]:
    """Flat index and height of each lone bright pixel, in a range of a volume's rows.

    A spike tops its eight neighbours in the plane (with `pairs`, all but one) by more than
    `least`, and they differ by at most `flatness` of its rise over the lowest of them.
    """
    found = [(0, 0.0) for _ in range(0)]
    rows, columns = values.shape[1:]
    step = np.float32(least)
    for line in range(start, stop):
        plane, y = values[line // rows], line % rows
        row = plane[y]
        above = plane[y - 1 if y > 0 else y + 1]
        below = plane[y + 1 if y < rows - 1 else y - 1]
        # Few rows hold a peak along both axes, and this loop, unlike the next, vectorises.
        left, here, right, up, down = row[:-2], row[1:-1], row[2:], above[1:-1], below[1:-1]
        cleared = 0
        for x in range(columns - 2):
            limit = here[x] - step
            level = (left[x] >= limit) & (right[x] >= limit)
            cleared += level | ((up[x] >= limit) & (down[x] >= limit))
        for x in range(0, columns, columns - 1 if cleared == columns - 2 else 1):
            limit = row[x] - step
            if above[x] >= limit and below[x] >= limit:
                continue
            if 0 < x < columns - 1 and row[x - 1] >= limit and row[x + 1] >= limit:
                continue
            height = _spike_height(plane, y, x, least, flatness, pairs)
            if height > 0:
                found.append((line * columns + x, height))
    return found
