"""The background of a star field, and the single pixels that belong to no star."""

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ..cleaning import level_and_noise
from .search import median_of_three

_SAMPLES = 16  # along a block's side; their median has a twelfth of a pixel's noise
_NOT_WHITE = 4.0  # noise that resampling has spread survives smoothing this much better
_SPIKE = 5.0  # standard deviations
_LEAST_SPILL = 0.05  # a star one pixel wide lifts the four nearest by this share of its peak


def sky(image: Array, valid: Array, block: int) -> Array:
    """A smooth surface through the robust level of each block of about this many pixels a side."""
    counts = [max(round(n / block), 1) for n in image.shape]
    rows, columns = (
        ((np.arange(k * side) + 0.5) * n / (k * side)).astype(int)
        for n, k in zip(image.shape, counts, strict=True)
        for side in [min(_SAMPLES, n // k)]
    )
    picked = np.ix_(rows, columns)
    values = np.where(valid[picked], image[picked], np.inf)
    values = values.reshape(counts[0], -1, counts[1], len(columns) // counts[1]).swapaxes(1, 2)
    values = np.sort(values.reshape(*counts, -1))
    known = np.isfinite(values).sum(axis=2, keepdims=True)
    # The mean of the middle half, which unlike a median does not jump between whole counts.
    middle = np.abs(np.arange(values.shape[2]) + 0.5 - known / 2) <= known / 4
    levels = np.where(middle, values, 0).sum(axis=2) / np.maximum(middle.sum(axis=2), 1)
    if (empty := ~middle.any(axis=2)).any() and not empty.all():
        nearest = ndimage.distance_transform_edt(empty, return_distances=False, return_indices=True)
        levels = levels[tuple(nearest)]
    down, across = (_spread(k, n) for k, n in zip(counts, image.shape, strict=True))
    return np.asarray(down @ levels.astype(np.float32) @ across.T)


def _spread(blocks: int, pixels: int) -> Array:
    """The matrix that interpolates linearly between blocks' middles, and on to the image's edge."""
    if blocks == 1:
        return np.ones((pixels, 1), np.float32)
    place = (np.arange(pixels) + 0.5) * blocks / pixels - 0.5
    left = np.floor(place).astype(int).clip(0, blocks - 2)
    matrix = np.zeros((pixels, blocks), np.float32)
    matrix[np.arange(pixels), left] = 1 - (place - left)
    matrix[np.arange(pixels), left + 1] = place - left
    return matrix


def spread_of(values: Array, valid: Array) -> float:
    """The standard deviation of the valid values without outliers, from a sample of them."""
    step = 1 + 2 * (values.size // 100_000)
    sample = values.ravel()[::step][valid.ravel()[::step]]
    if not sample.size:
        return 0.0
    # The median deviation stands more stars; it is 0 where most pixels hold the same count.
    robust = 1.4826 * float(np.median(np.abs(sample - np.median(sample))))
    return robust or level_and_noise(sample)[1]


def pixel_noise(light: Array, valid: Array) -> float:
    """The white noise that the differences between neighbours show."""
    return float(spread_of(light[:, 1:] - light[:, :-1], valid[:, 1:]) / np.sqrt(2))


def smoothed_noise(response: Array, valid: Array, white: float, sigma: float) -> float:
    """The noise in `response`, which is an image with `white` noise smoothed by `sigma`.

    Where stars fill the field its spread is theirs, so `white` sets a limit.
    """
    limit = _NOT_WHITE * white / (2 * np.sqrt(np.pi) * max(sigma, 0.5))
    return float(min(spread_of(response, valid), limit or np.inf))


def without_spikes(light: Array, valid: Array) -> tuple[Array, Array]:
    """`light` above the sky with hot and dead pixels replaced, and where those were."""
    calm = median_of_three(median_of_three(light, 0), 1)
    excess = light - calm
    noise = pixel_noise(light, valid)
    y, x = np.nonzero(np.abs(excess) > np.maximum(_SPIKE * noise, 0.5 * calm))
    rows, columns = light.shape
    beside = sum(
        light[np.abs(np.minimum(y + dy, 2 * rows - 2 - y - dy)), x] for dy in (-1, 1)
    ) + sum(light[y, np.abs(np.minimum(x + dx, 2 * columns - 2 - x - dx))] for dx in (-1, 1))
    hot = beside / 4 - calm[y, x] < _LEAST_SPILL * excess[y, x] + noise / 2
    lone = np.where(excess[y, x] > 0, hot, light[y, x] < -_SPIKE / 2 * noise)
    spikes = np.zeros(light.shape, bool)
    spikes[y[lone], x[lone]] = True
    return np.where(spikes, calm, light), spikes
