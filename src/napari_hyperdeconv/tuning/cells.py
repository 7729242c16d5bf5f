"""A crop averaged over small cells, which shows its light without most of its noise."""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..model.gaps import dilated, fill_gaps
from ..model.noise import Noise
from ..model.problem import AT_LEAST, MEASURED, MISSING, Problem

_SIDE = 4
_NOISE_RANGE = 1.5  # pixel noises: twice the usual range among nine means of sixteen pixels
# A place dominates if its contrast is this many times that at a rank among all places, and at
# another among those with more than noise. It would count 36 times as much in a sum of squares.
_DOMINANT, _RANK, _RANK_IN_STRUCTURE = 6.0, 0.85, 0.7
_WINGS = 3  # cells


def _sides(crop: Problem) -> list[int]:
    return [min(n, _SIDE) for n in crop.shape]


def cell_means(crop: Problem) -> Array:
    """``(channels, *cells)``, with NaN where a cell holds a pixel that is missing."""
    means = crop.image
    if crop.state is not None:
        means = np.where(crop.state == MISSING, np.float32(np.nan), means)
    for axis, side in enumerate(_sides(crop), 1):
        lines = np.moveaxis(means, axis, 0)
        spare = len(lines) % side
        lines = lines[spare // 2 :][: len(lines) - spare]
        means = np.moveaxis(np.mean([lines[i::side] for i in range(side)], axis=0), 0, axis)
    return means


def _blown(crop: Problem) -> Array:
    """The cells in and beside sources that saturate, whose height is hidden and may be any."""
    if crop.state is None:
        return np.zeros((), bool)
    saturated = replace(crop, image=(crop.state == AT_LEAST).astype(np.float32), state=None)
    return dilated(cell_means(saturated).max(axis=0) > 0.5, 1)


def without_dominant(crop: Problem, noise: Noise) -> Problem:
    """The crop less the few places, if any, that outshine all else: a bead, a star, a lamp."""
    means = cell_means(crop)
    highest, lowest = means, means
    for axis in range(1, means.ndim):
        index = np.arange(means.shape[axis])
        around = [np.clip(index + step, 0, index[-1]) for step in (-1, 0, 1)]
        highest = np.fmax.reduce([highest.take(i, axis) for i in around])
        lowest = np.fmin.reduce([lowest.take(i, axis) for i in around])
    contrast = np.nan_to_num(highest - lowest).max(axis=0)
    typical = float(np.median(crop.image)) * crop.data_range + crop.background
    least = _NOISE_RANGE * math.sqrt(noise.variance(np.array(typical))) / crop.data_range
    structured = contrast > least
    if not structured.any():
        return crop
    usual = max(np.quantile(contrast, _RANK), np.quantile(contrast[structured], _RANK_IN_STRUCTURE))
    bright = contrast > _DOMINANT * usual
    for dominant in (bright | _blown(crop), bright):
        # A lone source and its wings are the picture itself.
        if 0 < 2 * dominant.sum() <= np.count_nonzero(structured & ~dilated(dominant, _WINGS)):
            break
    else:
        return crop
    for axis, (n, side) in enumerate(zip(crop.shape, _sides(crop), strict=True)):
        cells = (np.arange(n) - n % side // 2) // side
        dominant = dominant.take(cells, axis, mode="clip")
    dominant = dilated(dominant, _SIDE)
    state = np.full(crop.image.shape, MEASURED, np.uint8) if crop.state is None else crop.state
    image = np.where(dominant, np.float32(np.nan), crop.image)
    for channel in image:
        fill_gaps(channel)
    return replace(crop, image=image, state=np.where(dominant, np.uint8(MISSING), state))
