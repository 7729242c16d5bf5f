"""The ground that compact sources stand on."""

import numpy as np

from ...arrays import Array

# The sky is the least of the means over small squares, within a larger one that has room for a
# bright star. That least lies a quarter of the noise below the true sky, which is the margin that a
# floor needs if it is not to turn noise into light.
_MEAN, _REACH = 7, 21
_WINGS = 0.1  # of the PSF's peak, below which a crowd's light hides the sky


def local_sky(image: Array, psf: Array) -> Array:
    """A smooth lower envelope of each plane, under the wings of its sources.

    The image's own light stands in for the sources, which overstates their wings, and so errs low.
    """
    from scipy import signal

    light = np.maximum(image - _envelope(image), 0)
    wings = np.where(psf < _WINGS * psf.max(), psf, 0)
    return _envelope(image - signal.fftconvolve(light, wings, "same"))


def _envelope(image: Array) -> Array:
    from scipy import ndimage

    planes = (-2, -1)
    means = ndimage.uniform_filter(image, _MEAN, axes=planes)
    lowest = ndimage.minimum_filter(means, _REACH, axes=planes)
    return np.asarray(ndimage.uniform_filter(lowest, _REACH, axes=planes), np.float32)
