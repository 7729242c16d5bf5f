"""An upper bound on the noise, for scenes that leave no block quiet.

Edges and points that touch every block still leave most pixels alone. So the median size of a small
difference follows the noise where the blocks' power does not, and no fit may claim much more.
"""

import math

import numpy as np

from ..arrays import Array
from ..model.problem import MEASURED, Problem
from .noise_spectrum import NoiseSpectrum

_SCALES = (1, 2, 4)  # pixels, of each of the four squares in a difference
_LEAST_SAMPLES = 64
_LEAST_PHOTONS = 5.0  # with fewer, the noise is itself sparse, and a median misses it
_TOLERANCE = 0.6  # the share of the fitted variance that other noises' long tails may leave
_MEDIAN_SIZE = 0.6745  # of Gaussian noise, over its standard deviation


def supported_share(crop: Problem, spectrum: NoiseSpectrum) -> float:
    """The share of the fitted variance that the crop's differences have room for, up to 1."""
    if spectrum.darkest <= _LEAST_PHOTONS * spectrum.gain**2:
        return 1.0
    means = crop.image
    if crop.state is not None:
        means = np.where(crop.state == MEASURED, means, np.float32(np.nan))
    least = math.inf
    for scale in _SCALES:
        rows, columns = (n - n % 2 for n in means.shape[-2:])
        a, b, c, d = (means[..., i:rows:2, j:columns:2] for i in (0, 1) for j in (0, 1))
        sizes, means = np.abs(a - b - c + d) * (scale / 2), (a + b + c + d) / 4
        variances = spectrum.darkest + spectrum.gain * np.maximum(means - spectrum.sky, 0)
        ratios = (sizes / np.sqrt(variances))[sizes > 0]
        if len(ratios) >= _LEAST_SAMPLES:
            seen = (float(np.median(ratios)) / _MEDIAN_SIZE) ** 2
            least = min(least, seen / _passed(spectrum, scale, len(crop.shape)))
    return least if least < _TOLERANCE else 1.0


def _passed(spectrum: NoiseSpectrum, scale: int, dimensions: int) -> float:
    """The variance of the difference for noise of this colour, over that for white noise."""
    line = (np.arange(24) + 0.5) / 48
    taps = np.repeat([1, -1], scale)
    response = np.abs(np.exp(2j * np.pi * np.outer(line, np.arange(2 * scale))) @ taps) ** 2
    power: Array = spectrum.colour.at(np.meshgrid(*[line] * dimensions, sparse=True, indexing="ij"))
    return float(np.mean(power * np.outer(response, response)) / response.mean() ** 2)
