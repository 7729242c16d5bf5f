"""Measuring, moving and resizing small two-dimensional kernels."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..arrays import Array

_FAINT = 0.05  # of the peak; fainter values do not count towards a kernel's outline
_SPECK = 0.03  # of the light; nor do separate patches that hold less
_THIN = 0.12  # of the smoothed peak; what is fainter is halo


def outline(kernel: Array) -> Array:
    """Where a kernel has light to speak of."""
    lit = kernel > _FAINT * kernel.max()
    labels, _ = ndimage.label(ndimage.binary_dilation(lit), np.ones((3, 3)))
    light = np.bincount(labels.ravel(), (kernel * lit).ravel())
    return np.asarray(lit & (light[labels] >= min(_SPECK * light.sum(), light.max())))


def extent(kernel: Array) -> list[int]:
    """The height and the width of a kernel's outline."""
    return [int(np.ptp(places)) + 1 for places in np.nonzero(outline(kernel))]


def core_share(values: Array) -> float:
    """The most that 3 × 3 pixels hold of the sum."""
    return float(9 * ndimage.uniform_filter(values, 3, mode="constant").max() / values.sum())


def halo_share(kernel: Array) -> float:
    """The share of the light that lies spread thinly, away from the bright parts."""
    smooth = ndimage.gaussian_filter(kernel, 0.7, mode="constant")
    return float(kernel[smooth < _THIN * smooth.max()].sum() / kernel.sum())


def offset(kernel: Array) -> Array:
    """The centre of mass, from index ``n // 2``."""
    return np.asarray(ndimage.center_of_mass(kernel) - np.array(kernel.shape) // 2)


def covariance(kernel: Array) -> Array:
    """The second moments about the centre of mass, in square pixels."""
    places = np.indices(kernel.shape).reshape(2, -1)
    return np.asarray(np.cov(places, aweights=kernel.ravel(), bias=True))


def reframed(kernel: Array, zoom: float, margin: int) -> Array:
    """Enlarged `zoom` times, in an odd box that leaves `margin` around its outline."""
    places = np.nonzero(outline(kernel))
    middle = np.array([(p.min() + p.max()) / 2 for p in places])
    half = np.array([math.ceil(np.ptp(p) / 2 * zoom + margin) for p in places])
    if zoom == 1:
        middle = middle.round()
    return _sampled(kernel, zoom, middle, half)


def centred(kernel: Array, zoom: float = 1, at: Array | None = None) -> Array:
    """Enlarged `zoom` times, with its centre of mass at the offset `at`, and no empty rim.

    Without `at` it goes to the nearest whole pixel, which spares the kernel an interpolation.
    """
    middle = np.array(ndimage.center_of_mass(kernel))
    middle = middle.round() if at is None else middle - at / zoom
    reach = np.abs(np.argwhere(kernel) - middle).max(axis=0)
    return _sampled(kernel, zoom, middle, np.ceil(reach * zoom).astype(int))


def within(kernel: Array, shape: Sequence[int]) -> Array:
    """The middle of an odd kernel, no larger than `shape`."""
    cuts = [max(0, (k - n + 1) // 2) for k, n in zip(kernel.shape, shape, strict=True)]
    part = kernel[tuple(slice(c, k - c) for c, k in zip(cuts, kernel.shape, strict=True))]
    return np.asarray(part / part.sum() if part.any() else np.full(part.shape, 1 / part.size))


def thinned(kernel: Array, width: float) -> Array:
    """The kernel that a Gaussian of standard deviation `width` would blur into this one."""
    thin = kernel.astype(float)
    for _ in range(30):  # Richardson-Lucy, which keeps it non-negative
        ratio = kernel / (ndimage.gaussian_filter(thin, width, mode="constant") + 1e-12)
        thin *= ndimage.gaussian_filter(ratio, width, mode="constant")
    return np.asarray(thin / thin.sum())


def _sampled(kernel: Array, zoom: float, middle: Array, half: Array) -> Array:
    kernel = kernel.astype(float)
    if zoom < 1:
        kernel = ndimage.gaussian_filter(kernel, 0.4 * math.sqrt(zoom**-2 - 1), mode="constant")
    exact = zoom == 1 and (middle == middle.round()).all()
    values = ndimage.affine_transform(
        kernel,
        [1 / zoom] * 2,
        middle - half / zoom,
        tuple(2 * half + 1),
        order=0 if exact else 3,
        mode="grid-constant",
    ).clip(0)
    return np.asarray(values / values.sum())
