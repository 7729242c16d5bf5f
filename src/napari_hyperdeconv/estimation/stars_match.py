"""Compare a given PSF with the image of a field's sources, which may have a size of their own."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy import ndimage, signal

from ..arrays import Array
from ..model.scaling import scaled_psf
from ..psf.beads.photometry import shifted
from ..psf.tools import crop
from ..psf.widths import peak_position

# Gaussian sizes of the sources, in pixels. A bead of 200 nm has about 0.7 on a usual camera.
_SOURCE_SIGMAS = (0.0, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
_WIDTHS = np.geomspace(1 / 1.5, 1.5, 21)  # of a given PSF, over its own
_LEAST_GAIN = 0.05  # where the sources pass less than this, the given PSF's spectrum stays


@dataclass(frozen=True)
class Match:
    """How a measured kernel differs from a given one, relative to that one's norm.

    Attributes
    ----------
    offset
        The shift that brings it onto the given one.
    difference, unexplained
        What differs then, and what still does if the sources have the size `source_sigma`.
    """

    offset: Array
    difference: float
    unexplained: float
    source_sigma: float


def compare(given: Array, measured: Array) -> Match:
    """Match two kernels of any shapes."""
    given, measured = _on_one_grid(given, measured)
    offset = peak_position(signal.correlate(given, measured, "same")) - len(given) // 2
    measured = shifted(measured[None], offset[None])[0]
    differences = []
    for sigma in _SOURCE_SIGMAS:
        expected = ndimage.gaussian_filter(given, sigma)
        # Stars cannot tell far wings from the sky, so the two need not have one sum.
        left = expected - measured * (measured * expected).sum() / (measured**2).sum()
        differences.append(float(np.linalg.norm(left) / np.linalg.norm(expected)))
    best = int(np.argmin(differences))
    return Match(offset, differences[0], differences[best], _SOURCE_SIGMAS[best])


def size_of_sources(given: Array, measured: Array, tolerance: float) -> float:
    """The sources' sigma, if `given` at another width explains them with that size and not without.

    Otherwise it is 0. A Gaussian's width and the sources' size cannot be told apart.
    """
    roomy = np.pad(given, [(n // 4,) * 2 for n in given.shape])
    matches = [compare(scaled_psf(roomy, scale), measured) for scale in _WIDTHS]
    best = min(matches, key=lambda match: match.unexplained)
    as_points = min(match.difference for match in matches)
    return best.source_sigma if best.unexplained < tolerance < as_points else 0.0


def placed(measured: Array, given: Array, offset: Array, source_sigma: float) -> Array:
    """`measured`, moved by `offset` and without the sources' own size; of sum 1."""
    given, kernel = _on_one_grid(given, np.pad(measured, int(np.abs(offset).max() + 0.5)))
    kernel = shifted(kernel[None], offset[None])[0]
    if source_sigma:
        point = np.zeros(kernel.shape)
        point[0, 0] = 1
        source = scipy.fft.rfft2(ndimage.gaussian_filter(point, source_sigma, mode="wrap")).real
        prior = scipy.fft.rfft2(given / given.sum())
        residual = scipy.fft.rfft2(kernel) - source * prior
        spectrum = prior + residual * source / (source**2 + _LEAST_GAIN**2)
        kernel = scipy.fft.irfft2(spectrum, kernel.shape)
    kernel = np.maximum(kernel, 0)
    return np.asarray(kernel / kernel.sum(), np.float32)


def _on_one_grid(first: Array, second: Array) -> tuple[Array, Array]:
    size = max(*first.shape, *second.shape) | 1
    return crop(first, (size, size)), crop(second, (size, size))
