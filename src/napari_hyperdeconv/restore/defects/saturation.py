"""Pixels at the top of the detector's range."""

import numpy as np

from ...arrays import Array
from ...model.gaps import dilated


def is_saturated(values: Array, lowest: float, highest: float) -> bool:
    """Whether the top of the image is cut off: a pile of pixels at its highest value."""
    top = values == np.float32(highest)
    count = int(np.count_nonzero(top))
    if count < 4 or highest == lowest:
        return False
    touching = np.zeros_like(top)
    for axis in range(top.ndim):
        marks, lines = np.moveaxis(touching, axis, 0), np.moveaxis(top, axis, 0)
        both = lines[1:] & lines[:-1]
        marks[1:] |= both
        marks[:-1] |= both
    drops = highest - values[dilated(top, 1) & ~top].astype(float)
    drops = drops[np.isfinite(drops)]
    # A flat top without noise is approached smoothly, or in a few equal steps.
    if len(np.unique(drops)) < min(8, len(drops) // 2 + 1):
        return False
    # Scattered pixels matter only as the tips of stars, not as noise that grazes the limit.
    least = 1e-3 if np.count_nonzero(touching) >= 0.5 * count else 0.1
    if np.median(drops) < least * (highest - lowest):
        return False
    _, piles = np.unique(values[(values >= highest - np.median(drops)) & ~top], return_counts=True)
    return bool(count >= 3 * piles[-3:].mean())
