"""Pixels without data: growing their regions, and filling them smoothly."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array


def dilated(marks: Array, steps: int, join: Callable[..., Array] = np.logical_or) -> Array:
    """Dilate within planes by a square; with `logical_and`, erode."""
    marks = marks.copy()
    for lines in (marks, marks.swapaxes(-1, -2)):
        for _ in range(steps):
            before = lines.copy(order="K")
            join(lines[..., 1:], before[..., :-1], out=lines[..., 1:])
            join(lines[..., :-1], before[..., 1:], out=lines[..., :-1])
    return marks


def fill_gaps(values: Array) -> None:
    """Replace NaN, in place, by the mean of the known pixels in the least box that has some."""
    missing = np.isnan(values)
    if missing.all():
        values[...] = 0
        return
    if np.count_nonzero(missing) < 0.02 * values.size:
        _fill_from_neighbours(values, np.nonzero(missing))
        missing = np.isnan(values)
    if not missing.any():
        return
    from scipy import ndimage

    size = 3
    while missing.any():
        share = ndimage.uniform_filter(~missing, size, np.float32, "constant")
        total = ndimage.uniform_filter(np.where(missing, 0, values), size, np.float32, "constant")
        reached = missing & (share > max(0.5 / size**values.ndim, 1e-4 * share.max()))
        values[reached] = total[reached] / share[reached]
        missing &= ~reached
        size = min(3 * size, 2 * max(values.shape) + 1)


def _fill_from_neighbours(values: Array, where: tuple[Array, ...]) -> None:
    """The quick way for scattered pixels: only they and their direct neighbours are touched."""
    total, count = np.zeros(len(where[0])), np.zeros(len(where[0]))
    for axis, length in enumerate(values.shape):
        for step in (-1, 1):
            beside = np.clip(where[axis] + step, 0, length - 1)
            neighbours = values[(*where[:axis], beside, *where[axis + 1 :])]
            total += np.nan_to_num(neighbours)
            count += ~np.isnan(neighbours)
    values[where] = np.where(count > 0, total / np.maximum(count, 1), np.nan)
