"""Take the pedestal and the noise off a measured PSF."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..arrays import Array
from ..errors import DeconvolutionError
from .arguments import real_array, unit_sum
from .widths import rim

_SIGNIFICANT = 3.5  # standard deviations

# Widths of smoothing, and what counts as light at each: the wider, the less chance can join in.
_SCALES = ((0, _SIGNIFICANT), (0.8, 3.0), (1.6, 2.2), (3.2, 1.7))


def clean(psf: ArrayLike, *, background: float | None = None) -> Array:
    """Remove a measured PSF's pedestal, noise, stray spots and NaNs.

    Cutting negative values off would turn the noise of a large array into a false halo. So
    voxels well above the noise stay as they are, faint wings are smoothed just enough to stand
    out from it, and the rest becomes 0, as does light that is not connected with the peak.

    Parameters
    ----------
    psf
        The PSF, with some dark margin around it.
    background
        The pedestal. By default it is measured at the sides of the planes near the focus.

    Returns
    -------
    numpy.ndarray
        float32 of the same shape, not negative, with a sum of 1.
    """
    values = real_array("PSF", psf)
    bad = ~np.isfinite(values)
    if bad.all():
        raise DeconvolutionError("The PSF holds only NaN or infinity; give one with numbers.")
    values = filled(values, bad)
    level, noise = level_and_noise(rim(values))
    if background is not None and not math.isfinite(background):
        raise DeconvolutionError(f"background is {background!r}; give a finite number.")
    values -= level if background is None else background
    if values.max() <= _SIGNIFICANT * noise:
        raise DeconvolutionError(
            "Nothing in the PSF stands out from its background. Give an image of a point of "
            "light with a dark margin around it."
        )
    return unit_sum(without_noise(values, noise))


def filled(values: Array, bad: Array) -> Array:
    """`values`, with each `bad` voxel replaced by the mean of its good neighbours."""
    if not bad.any():
        return values
    values[bad] = 0
    weight = ndimage.gaussian_filter((~bad).astype(values.dtype), 0.5)[bad]
    nearby = ndimage.gaussian_filter(values, 0.5)[bad] / np.maximum(weight, 1e-6)
    values[bad] = np.where(weight > 1e-6, nearby, np.median(values[~bad]))
    return values


def level_and_noise(values: Array) -> tuple[float, float]:
    """The mean and standard deviation of `values` without outliers.

    Unlike a median, these are right for dark images that hold only a few distinct counts.
    """
    kept = values.ravel()
    for _ in range(12):
        level, noise = kept.mean(dtype=np.float64), kept.std(dtype=np.float64)
        inside = np.abs(kept - level) <= _SIGNIFICANT * noise
        if inside.all() or not inside.any():
            break
        kept = kept[inside]
    return float(level), float(noise)


def without_noise(values: Array, noise: float) -> Array:
    """Grow the PSF outwards from its peak, taking each voxel at the finest scale that shows it."""
    peak = np.unravel_index(ndimage.gaussian_filter(values, 0.8).argmax(), values.shape)
    touching = np.ones((3,) * values.ndim, bool)
    level_error = noise / math.sqrt(rim(values).size)  # of the background that was taken off
    result = np.zeros_like(values)
    known = np.zeros(values.shape, bool)
    known[peak], result[peak] = True, max(values[peak], 0)
    for scale, least in _SCALES:
        estimate, error = values, np.asarray(noise)
        if scale:
            rest = (~known).astype(values.dtype)
            weight = np.maximum(ndimage.gaussian_filter(rest, scale, mode="constant"), 1e-12)
            estimate = ndimage.gaussian_filter(values * rest, scale, mode="constant") / weight
            error = noise / np.sqrt(weight * (2 * math.sqrt(math.pi) * scale) ** values.ndim)
            error = np.hypot(error, level_error)
        labels, _ = ndimage.label(known | (estimate > least * error), touching)
        found = (labels == labels[peak]) & ~known
        result[found] = estimate[found]
        known |= found
        # Bright spots apart from the PSF must not be smoothed into it at the next scale.
        values = np.where((labels > 0) & ~known & (estimate > 2 * _SIGNIFICANT * error), 0, values)
    return result
