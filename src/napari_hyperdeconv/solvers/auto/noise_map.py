"""Where the data deserve less trust than the noise model gives them.

Each map is a factor on the noise's variance, from 1 up; `None` stands for 1 throughout.
All are drawn from a pixel's surroundings alone, so that tiles agree with the whole.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...arrays import Array
from ...kernels.bends import sharp_bends
from ...model.problem import AT_LEAST, MEASURED, Problem
from ...model.psf_core import core_width

Variance: TypeAlias = Callable[[Array], Array]  # of pixels with these values, in a problem's units

_SIXTH = np.array([1, -6, 15, -20, 15, -6, 1]) / math.sqrt(924)  # keeps white noise's variance
_SIGMAS = 6.0  # that noise does not reach
# Sharpness is the energy of the sixth difference over that of the first: 0.27 for a step, 0.5 for a
# spike. The PSF's own is allowed this many times over, and always that of a Gaussian of 0.8 pixels.
_OWN_SHARPNESS, _LEAST_SHARPNESS = 4.0, 0.06
# Near the frame's edge, a registration blends in its empty ground. Such a step can be as blunt as
# 0.025, and where the ground is thinner than `_RIM` pixels, none of it need be constant.
_RIM, _LEAST_AT_RIM = 6, 0.01
_NOISE_WINDOW = 25  # pixels, in which a variance is known to 12%
_TEXTURE = 0.4  # of the Laplacian's power: the most that a sharp scene has in the finest detail
_WINGS = 0.03  # of the PSF's peak; Airy's first ring is below it


def sharp_flaws(problem: Problem, variance: Variance, uneven: Array | None) -> Array | None:
    """Round steps and spikes that no blurred scene has: seams, lettering, flaws not recognised.

    They must stand out from the noise where it is `uneven` too.
    """
    image = problem.image[0]
    psf = problem.psf[0] if problem.variation is None else problem.variation.sharpest()
    flat, excess = image.reshape(-1), None
    least = _SIGMAS * math.sqrt(float(variance(np.array(-np.inf))) + 1e-12)
    for axis in (-2, -1):
        own, last = _OWN_SHARPNESS * _sharpness(psf, axis), image.shape[axis] - 1
        if last < 8 or own > 0.5:
            continue
        places, stride = sharp_bends(image, axis, 2 * least, rim=1)
        along = places // stride % (last + 1)
        mirrored = last - abs(last - abs(along + np.arange(-4, 5)[:, None]))
        around, at_rim = (
            places + stride * (mirrored - along),
            np.minimum(along, last - along) < _RIM,
        )
        if problem.state is not None:
            whole = (problem.state.reshape(-1)[around] == MEASURED).all(axis=0)
            places, around, at_rim = places[whole], around[:, whole], at_rim[whole]
        lines = flat[around].astype(float)
        fine = _unexplained_detail(lines, own, at_rim)
        # The three sixth differences of noise are nearly the same number.
        ratio = fine / (3 * variance(lines.mean(axis=0)) + 1e-12)
        noisier = 1 if uneven is None else uneven.reshape(-1)[places]
        if (flawed := ratio > _SIGMAS**2 * noisier).any():
            excess = np.ones(flat.size, np.float32) if excess is None else excess
            excess[places[flawed]] = np.maximum(excess[places[flawed]], ratio[flawed])
    if excess is None:
        return None
    from scipy import ndimage

    # The scene must be free to step as far from the flaw as the PSF would spread the step.
    side = 2 * min(int(core_width(psf) / 2), 4) + 1
    return np.asarray(ndimage.maximum_filter(excess.reshape(image.shape), side, axes=(-2, -1)))


def _unexplained_detail(lines: Array, own: float, at_rim: Array) -> Array:
    """The energy of the sixth differences of lines of nine pixels, less what their slopes allow."""
    fine = sum(np.square(_SIXTH @ lines[i : i + 7]) for i in range(3))
    slopes = np.square(np.diff(lines, axis=0))
    allowed = np.maximum(own, np.where(at_rim, _LEAST_AT_RIM, _LEAST_SHARPNESS)) * slopes.sum(
        axis=0
    )
    # Mirroring at the edge folds a slope into a kink. Unlike a step, that has no level half.
    allowed[at_rim] += np.sort(slopes[:, at_rim], axis=0)[:4].sum(axis=0)
    return np.asarray(fine - allowed)


def _sharpness(psf: Array, axis: int) -> float:
    lines = np.pad(np.moveaxis(psf, axis, -1).reshape(-1, psf.shape[axis]), [(0, 0), (6, 6)])
    return float(np.sum(np.square(np.diff(lines, 6))) / 924 / np.sum(np.square(np.diff(lines))))


def uneven_noise(problem: Problem, variance: Variance) -> Array:
    """Where the finest detail is stronger throughout, as in the corners after a flat field."""
    from scipy import ndimage

    image = problem.image[0]
    finest = ndimage.correlate1d(image, _SIXTH, -1, mode="mirror")
    finest = ndimage.correlate1d(finest, _SIXTH, -2, mode="mirror")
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
