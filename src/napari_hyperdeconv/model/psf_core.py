"""The middle of a PSF, by which its sharpness is judged."""

import math

import numpy as np

from ..arrays import Array


def brightest_plane(psf: Array) -> Array:
    """The plane that holds the peak."""
    return np.asarray(psf[np.unravel_index(np.argmax(psf), psf.shape)[:-2]])


def core_width(psf: Array) -> float:
    """The side of a square as large as the part of the brightest plane above half the peak."""
    plane = brightest_plane(psf)
    return math.sqrt(np.count_nonzero(plane > 0.5 * plane.max()))
