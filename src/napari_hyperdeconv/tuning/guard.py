"""The last check of a choice: has the restoration made empty ground noisier than it was?"""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..model.noise import Noise
from ..model.problem import Problem
from ..model.psf_core import core_width

_EMPTIEST = 0.25  # the share of the crop that is looked at
_LEAST_PIXELS = 400
_EMPTY = 2.5  # times its noise's variance, by which ground may vary and still be empty
# The spread over the input's that is harm; the little scene that empty ground may hold gives less.
# A fit of coloured noise may have taken faint texture for noise, and restoring that gives more.
_HARMFUL, _HARMFUL_IF_COLOURED = 1.5, 3.0
_NEGLIGIBLE = 0.05  # of the whole correction's power, as where a stack's haze is gathered
# Twice the smoothing leaves at most this share of amplified noise. Real texture hardly fades.
_FADES = 0.8
_BEYOND_DOUBT = 2.0  # times what is harmless, which no texture on empty ground explains
_MOST_CAUTION = 128.0


def needed_caution(amplification: Callable[[float], float]) -> float:
    """The least power of two on the smoothing that leaves empty ground unharmed."""
    caution, now = 1.0, amplification(1.0)
    while now > 1 and caution < _MOST_CAUTION:
        before, now = now, amplification(2 * caution)
        if _FADES * before < now < _BEYOND_DOUBT:
            break
        caution *= 2
    return caution


class EmptyGround:
    """The part of a crop that shows nothing but noise, if it has one."""

    def __init__(self, crop: Problem, known: Array, noise: Noise) -> None:
        self._image = image = crop.image[0]
        self._side = 2 * round(max(core_width(crop.psf[0]), 3)) + 1
        coarse = self._smoothed(image)
        # Judged on the surroundings, so that lulls in the noise are not favoured.
        busy = self._smoothed(self._smoothed(np.abs(image - coarse)))
        self._ground = (
            known & (busy <= np.quantile(busy[known], _EMPTIEST)) if known.any() else known
        )
        self._spread = 0.0
        if np.count_nonzero(self._ground) >= _LEAST_PIXELS and image.shape[-1] > 2:
            spread = self._spread_of(image)
            light = coarse[self._ground].mean() * crop.data_range + crop.background
            fitted = noise.variance(light) / crop.data_range**2
            finest = np.mean(np.square(np.diff(image, 2))[self._ground[..., 1:-1]]) / 6
            coloured = noise.pixel_share < 1
            # The fit may be too low; the finest detail shows white noise by itself.
            if spread**2 <= _EMPTY * max(fitted, finest):
                self._spread = spread * (_HARMFUL_IF_COLOURED if coloured else _HARMFUL)

    def amplification(self, restored: Array) -> float:
        """A restoration's spread there over the most that is harmless; 0 without empty ground."""
        if not self._spread:
            return 0.0
        correction = np.mean(np.square(restored - self._image, dtype=float))
        return self._spread_of(restored) / max(self._spread, math.sqrt(_NEGLIGIBLE * correction))

    def _smoothed(self, values: Array) -> Array:
        return np.asarray(ndimage.uniform_filter(values, self._side, axes=(-2, -1)))

    def _spread_of(self, values: Array) -> float:
        """By the mean size, so that a faint star or two do not count as noise."""
        return float(
            np.abs(values - self._smoothed(values))[self._ground].mean() * (np.pi / 2) ** 0.5
        )
