"""Steps and spikes that no blurred scene has: seams, lettering, a registered frame's dark rim."""

import math

import numpy as np

from ...arrays import Array, Shape
from ...kernels.bends import sharp_bends
from ...model.problem import MEASURED, Problem
from ...model.psf_core import core_width
from .noise_map import SIXTH, Variance

_SIGMAS = 6.0  # that noise does not reach
# Sharpness is the energy of the sixth difference over that of the first: 0.27 for a step, 0.5 for a
# spike. The PSF's own is allowed this many times over, and always that of a Gaussian of 0.8 pixels.
_OWN_SHARPNESS, _LEAST_SHARPNESS = 4.0, 0.06
# Near the frame's edge, a registration blends in its empty ground. Such a step can be as blunt as
# 0.025, and where the ground is thinner than `_RIM` pixels, none of it need be constant.
_RIM, _LEAST_AT_RIM = 6, 0.01
# It runs along the edge, through most of such a stretch. The scene's own slopes cross the edge.
_STRETCH, _MOST = 33, 0.7


def sharp_flaws(problem: Problem, variance: Variance, uneven: Array | None) -> Array | None:
    """A factor on the noise's variance round the flaws that stand out from it, even if `uneven`."""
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
        around, depth = places + stride * (mirrored - along), np.minimum(along, last - along)
        lines = flat[around].astype(float)
        # The three sixth differences of noise are nearly the same number.
        noise = 3 * variance(lines.mean(axis=0)) + 1e-12
        fine = sum(np.square(SIXTH @ lines[i : i + 7]) for i in range(3)) / noise
        slopes = np.square(np.diff(lines, axis=0)).sum(axis=0) / noise
        if problem.state is not None:
            fine *= (problem.state.reshape(-1)[around] == MEASURED).all(axis=0)
        limit = _SIGMAS**2 * (1 if uneven is None else uneven.reshape(-1)[places])
        ratio, blunt = (fine - max(own, s) * slopes for s in (_LEAST_SHARPNESS, _LEAST_AT_RIM))
        ratio[depth < 4] = 0  # mirroring folds a slope into a kink
        if len(rim := np.flatnonzero((depth < _RIM) & (blunt > limit))):
            rim = rim[_follow_the_edge(places[rim], image.shape, axis)]
            ratio[rim] = blunt[rim]
        if (flawed := ratio > limit).any():
            excess = np.ones(flat.size, np.float32) if excess is None else excess
            excess[places[flawed]] = np.maximum(excess[places[flawed]], ratio[flawed])
    if excess is None:
        return None
    from scipy import ndimage

    # The scene must be free to step as far from the flaw as the PSF would spread the step.
    side = 2 * min(int(core_width(psf) / 2), 4) + 1
    return np.asarray(ndimage.maximum_filter(excess.reshape(image.shape), side, axes=(-2, -1)))


def _follow_the_edge(places: Array, shape: Shape, axis: int) -> Array:
    """Which of these flat indices, near either end of `axis`, are in or near a long run of them."""
    from scipy import ndimage

    index, sides = list(np.unravel_index(places, shape)), list(shape)
    index[axis], sides[axis] = 2 * index[axis] // shape[axis], 2
    marks, across = np.zeros(sides), -3 - axis
    marks[tuple(index)] = 1
    share = ndimage.uniform_filter1d(marks, _STRETCH, across, mode="constant")
    return np.asarray(ndimage.maximum_filter1d(share, 2 * _STRETCH, across)[tuple(index)] > _MOST)


def _sharpness(psf: Array, axis: int) -> float:
    lines = np.pad(np.moveaxis(psf, axis, -1).reshape(-1, psf.shape[axis]), [(0, 0), (6, 6)])
    return float(np.sum(np.square(np.diff(lines, 6))) / 924 / np.sum(np.square(np.diff(lines))))
