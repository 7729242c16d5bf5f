"""Where an image has structure: the two factors of Liu and Xu's ζ."""

from collections.abc import Sequence
from math import prod

import numpy as np

from ..arrays import Array, Shape
from .differences import Differences, hessian, neighbours
from .jit import kernel
from .pixels import each_pixel
from .threads import over_slabs

_F = np.float32


class Structure:
    """Local variance and Hessian eigenvalues of ``(1, *shape)`` images.

    `sigma` and `window` are in pixels of the finest axis, and cover the same length on the others.
    """

    def __init__(
        self, shape: Shape, spacing: Sequence[float], sigma: float, window: int, mirrored: bool
    ) -> None:
        self._mirrored = mirrored
        self._hessian = Differences(shape, hessian(shape, spacing), mirrored)
        self._gaussians = [_gaussian(sigma / step) for step in spacing]
        sides = [2 * max(1, round(window // 2 / step)) + 1 for step in spacing]
        self._boxes = [np.full(side, 1 / side, _F) for side in sides]
        self._work = np.empty((2, 1, *shape), _F)

    def variance(self, image: Array, out: Array) -> None:
        """The mean squared difference between each pixel and those in its window."""
        means, centre = self._work[0], float(image.flat[0])
        each_pixel(_square_about, image, centre, means)
        self._filter(means, self._boxes, out)
        self._filter(image, self._boxes, means)
        each_pixel(_variance, image, centre, means, out)

    def zeta(self, image: Array, variance: Array, least: float, gain: float) -> None:
        """Turn `variance` into ``1 − 1 / (1 + gain · (λmax − λmin) · (variance − least))``."""
        smooth, flat = self._work[0], variance.reshape(-1)
        self._filter(image, self._gaussians, smooth)

        def step(block: Array, first: int) -> None:
            _zeta(block, flat[first : first + block.shape[1]], _F(least), _F(gain))

        self._hessian.sweep(smooth, step, None)

    def _filter(self, image: Array, taps: Sequence[Array], out: Array) -> None:
        """Filter along every axis in turn. `out` may be `image`."""
        spare = self._work[1]
        for axis, line in enumerate(taps, 1):
            length, inner = image.shape[axis], prod(image.shape[axis + 1 :])
            around = neighbours(length, len(line) // 2, self._mirrored)
            if inner == 1:
                rows = image.reshape(-1, length), out.reshape(-1, length)
                over_slabs(_filter_rows, len(rows[0]), image.size, *rows, line, around)
                image = out
            else:
                target = out if image is spare else spare
                rows = image.reshape(-1, inner), target.reshape(-1, inner)
                over_slabs(_filter_across, len(rows[0]), image.size, *rows, line, around)
                image = target


def _gaussian(sigma: float) -> Array:
    reach = int(3 * sigma + 0.5)
    taps: Array = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(sigma, 1e-3)) ** 2)
    return np.asarray(taps / taps.sum(), _F)


@kernel
def _filter_rows(
    source: Array, target: Array, taps: Array, around: Array, start: int, stop: int
) -> None:
    padded = np.empty(len(around), np.float32)
    reach, width = len(taps) // 2, source.shape[1]
    middle = padded[reach : reach + width]
    for row in range(start, stop):
        line, out = source[row], target[row]
        for i in range(reach):
            padded[i], padded[-1 - i] = line[around[i]], line[around[-1 - i]]
        for i in range(width):
            middle[i] = line[i]
        out[:] = 0
        for k in range(len(taps)):
            tap, shift = taps[k], np.uint64(k)
            for j in range(np.uint64(width)):
                out[j] += tap * padded[shift + j]


@kernel
def _filter_across(
    source: Array, target: Array, taps: Array, around: Array, start: int, stop: int
) -> None:
    length = len(around) - len(taps) + 1
    for row in range(start, stop):
        position = row % length
        target[row] = 0
        for k in range(len(taps)):
            tap, other = taps[k], np.uint64(row - position + around[position + k])
            for i in range(source.shape[1]):
                target[np.uint64(row), i] += tap * source[other, i]


@kernel
def _square_about(image: Array, centre: float, out: Array) -> None:
    for i in range(len(out)):
        out[i] = (image[i] - centre) * (image[i] - centre)


@kernel
def _variance(image: Array, centre: float, means: Array, squares: Array) -> None:
    for i in range(len(image)):
        value, mean = image[i] - centre, means[i] - centre
        squares[i] = max(squares[i] + value * (value - mean - mean), _F(0))


@kernel
def _zeta(block: Array, variance: Array, least: np.float32, gain: np.float32) -> None:
    spread = eigenvalue_spread(block)
    for i in range(len(spread)):
        measure = gain * spread[i] * max(variance[i] - least, _F(0))
        variance[i] = _F(1) - _F(1) / (_F(1) + measure)


@kernel
def eigenvalue_spread(block: Array) -> Array:
    """The largest less the least eigenvalue of symmetric matrices, laid out as `hessian` does.

    Along a single axis the other eigenvalue is 0.
    """
    spread = np.empty(block.shape[1], np.float32)
    if len(block) == 1:
        for i in range(len(spread)):
            spread[i] = abs(block[0, i])
    elif len(block) == 3:
        for i in range(len(spread)):
            gap, cross = block[0, i] - block[1, i], block[2, i]
            spread[i] = np.sqrt(gap * gap + _F(4) * cross * cross)
    else:
        for i in range(len(spread)):
            mean = (block[0, i] + block[1, i] + block[2, i]) / _F(3)
            a, b, c = block[0, i] - mean, block[1, i] - mean, block[2, i] - mean
            d, e, f = block[3, i], block[4, i], block[5, i]
            p = np.sqrt((a * a + b * b + c * c) / _F(6) + (d * d + e * e + f * f) / _F(3))
            determinant = a * (b * c - f * f) - d * (d * c - e * f) + e * (d * f - b * e)
            r = determinant / max(_F(2) * p * p * p, _F(1e-30))
            # The spread is 2√3 · p · cos(asin(r) / 3). That cosine solves 4t³ − 3t = √(1 − r²).
            s = np.sqrt(max(_F(1) - r * r, _F(0)))
            t = _F(0.8660254) + s * (_F(0.16) - _F(0.026) * s)
            t -= (t * (_F(4) * t * t - _F(3)) - s) / (_F(12) * t * t - _F(3))
            spread[i] = _F(3.4641016) * p * t
    return spread
