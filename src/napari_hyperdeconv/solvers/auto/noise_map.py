"""Where the data deserve less trust than the noise model gives them.

Each map is a factor on the noise's variance, from 1 up; `None` stands for 1 throughout.
All are drawn from a pixel's surroundings alone, so that tiles agree with the whole.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...arrays import Array
from ...model.problem import AT_LEAST, Problem

Variance: TypeAlias = Callable[[Array], Array]  # of pixels with these values, in a problem's units

SIXTH = np.array([1, -6, 15, -20, 15, -6, 1]) / math.sqrt(924)  # keeps white noise's variance
_NOISE_WINDOW = 25  # pixels, in which a variance is known to 12%
_TEXTURE = 0.4  # of the Laplacian's power: the most that a sharp scene has in the finest detail
_MISPLACED = 0.5  # of the light that the PSF puts nearby; less leaves the rings of an Airy pattern
_WINGS = 0.03  # of the PSF's peak; Airy's first ring is below it


def uneven_noise(problem: Problem, variance: Variance) -> Array:
    """Where the finest detail is stronger throughout, as in the corners after a flat field."""
    from scipy import ndimage

    image = problem.image[0]
    finest = ndimage.correlate1d(image, SIXTH, -1, mode="mirror")
    finest = ndimage.correlate1d(finest, SIXTH, -2, mode="mirror")
    coarser = ndimage.correlate1d(image, [1, -2, 1], -1)
    coarser += ndimage.correlate1d(image, [1, -2, 1], -2)
    coarser /= np.float32(math.sqrt(20))
    deviation = np.sqrt(
        variance(ndimage.uniform_filter(image, 3, axes=(-2, -1))) + np.float32(1e-12)
    )

    def power(detail: Array) -> Array:
        """By sizes and not squares, and held down once, so that a few bright edges count little."""
        size = np.abs(detail, out=detail) / deviation
        mean = ndimage.uniform_filter(size, _NOISE_WINDOW, axes=(-2, -1))
        mean = ndimage.uniform_filter(np.minimum(size, 4 * mean), _NOISE_WINDOW, axes=(-2, -1))
        return np.asarray(np.float32(np.pi / 2) * mean**2)

    # Noise is as strong in both, and a scene's texture much stronger in the coarser.
    return np.asarray(np.maximum((power(finest) - _TEXTURE * power(coarser)) / (1 - _TEXTURE), 1))


def hidden_wings(problem: Problem, variance: Variance) -> Array | None:
    """Under the rings and wings of sources that saturate, whose full light cannot be seen.

    A point that saturates as large an area has wings of known height. They count as noise, or the
    solver would take them for rings in the scene, and sharpen them.
    """
    if problem.state is None or len(problem.shape) != 2:
        return None
    psf, image, saturated = problem.psf[0], problem.image[0], problem.state[0] == AT_LEAST
    ranked = np.sort(psf, axis=None)[::-1]
    core = np.count_nonzero(psf > _WINGS * ranked[0])
    if np.count_nonzero(saturated) < core / 2:
        return None
    from scipy import ndimage

    wings = np.where(psf > _WINGS * ranked[0], 0, psf)
    rings = ndimage.maximum_filter(wings - ndimage.grey_opening(wings, 5), 5)
    labels = ndimage.label(ndimage.maximum_filter(saturated, 5))[0] * saturated
    added = np.pad(np.zeros_like(image), [(k // 2, k) for k in psf.shape])
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        places = np.nonzero(labels[box] == number)
        if core / 2 <= (area := len(places[0])) < np.count_nonzero(psf) / 2:
            corner = [s.start + round(p.mean()) for s, p in zip(box, places, strict=True)]
            reach = tuple(slice(c, c + k) for c, k in zip(corner, psf.shape, strict=True))
            added[reach] += (image[box][places].min() - image.min()) / ranked[area] * rings
    added = added[
        tuple(slice(k // 2, k // 2 + n) for k, n in zip(psf.shape, image.shape, strict=True))
    ]
    return np.asarray(1 + added**2 / (variance(image) + 1e-12), np.float32) if added.any() else None


def glare(problem: Problem, variance: Variance, level: float) -> Array | None:
    """As far as the PSF spreads the light above `level`, of which any error misplaces a share."""
    image, psf = problem.image[0], problem.psf[0]
    excess = np.maximum(image - np.float32(level), 0)
    if not excess.any():
        return None
    from scipy import ndimage, signal

    envelope = ndimage.maximum_filter(psf, 3, axes=(-2, -1))
    misplaced = _MISPLACED * signal.fftconvolve(excess, envelope, "same")
    return np.asarray(1 + misplaced**2 / (variance(image) + 1e-12), np.float32)
