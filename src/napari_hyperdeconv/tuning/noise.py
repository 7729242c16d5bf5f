"""The noise of a channel, from its crops and from whatever the user has stated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import DeconvolutionError
from ..model.noise import Noise
from ..model.problem import Problem
from .spectrum import WHITE, ErrorSpectrum, error_spectrum
from .variance import Levels, fit_line, grows_with_light, measure_levels

# Data without noise are taken to have this much, as a share of their range.
_LEAST_NOISE = 1e-4


@dataclass(frozen=True)
class Stated:
    """What the user says of the noise, in the image's own units."""

    noise_model: str | None = None
    gain: float | None = None
    dark_level: float | None = None
    read_noise: float | None = None


@dataclass(frozen=True)
class NoiseFit:
    """The noise, and what else the automatic method takes from the fit, in the image's units.

    Attributes
    ----------
    positive
        Whether the data allow a scene that is nowhere below the dark level.
    sky_level, mean_level
        The level of the darkest parts and of the whole.
    """

    noise: Noise
    spectrum: ErrorSpectrum
    positive: bool
    sky_level: float
    mean_level: float


def fit_noise(crops: Sequence[Problem], stated: Stated) -> NoiseFit:
    """Fit the variance against the light on all crops, and the error's spectrum on the first."""
    first = crops[0]
    span, pedestal = first.data_range, first.background
    mean = np.array([first.image.mean(dtype=float)])
    levels = measure_levels(crops) or Levels(mean, np.zeros(1), np.ones(1), float(mean[0]))
    gain, dark, read = _line(levels, first, stated)

    def variance(light: Array) -> Array:
        return read**2 + gain * np.maximum(light - dark, 0)

    sigma = math.sqrt(np.average(variance(levels.means), weights=levels.counts))
    spectrum = WHITE
    if stated.read_noise is None:
        spectrum = error_spectrum(first, variance(first.image[0]))
    if stated.gain is None and (share := spectrum.mean) < 1:
        # A PSF that passes the finest detail lets the scene into the line, but not into its zeros.
        gain, read, sigma = gain * share, read * share**0.5, sigma * share**0.5
        spectrum = spectrum.over(share)
    least = _LEAST_NOISE * min(1.0, max(float(np.ptp(first.image)), 1e-2))
    effective = max(sigma * math.sqrt(spectrum.effective), least)
    # A local mean's own noise is about a fifth of a pixel's.
    slack = 1.5 * max(read, 0.5 * gain, least) + 0.5 * sigma * (gain > 0)
    positive = stated.dark_level is not None or levels.lowest >= dark - slack
    if not positive and levels.lowest > 0:  # the line overshot a camera's offset
        positive, dark = True, levels.lowest
    elif positive and stated.dark_level is None and _sky_subtracted(crops, dark):
        dark = min(dark, levels.lowest)
    noise = Noise(
        read * span,
        gain * span,
        dark * span + pedestal,
        sigma * span,
        effective * span,
        spectrum.psf_error,
    )
    sky = float(levels.means[0])
    return NoiseFit(noise, spectrum, positive, sky * span + pedestal, levels.mean * span + pedestal)


def _line(levels: Levels, crop: Problem, stated: Stated) -> tuple[float, float, float]:
    """Gain, dark level and read noise, in the problem's units."""
    span = crop.data_range
    slope, read = (None if v is None else v / span for v in (stated.gain, stated.read_noise))
    dark = None if stated.dark_level is None else (stated.dark_level - crop.background) / span
    gain, darkest, doubt = fit_line(levels, slope)
    if stated.noise_model is not None:
        photons = stated.noise_model == "poisson"
    else:
        photons = gain > 0 if slope is not None else grows_with_light(levels, gain, darkest)
    if not photons:
        return 0.0, dark or 0.0, math.sqrt(levels.mean_variance) if read is None else read
    sky = float(levels.means[0])
    if slope is None and not grows_with_light(levels, gain, darkest):
        # The variance does not show its slope, so all of it is put down to the light.
        light, rest = levels.mean - (dark or 0.0), levels.mean_variance - (read or 0.0) ** 2
        if light <= 0 or rest <= 0:
            raise DeconvolutionError(
                "The gain of Poisson noise cannot be measured here, since the image has no light "
                'above its dark level or no noise. State gain, or use noise_model="gaussian".'
            )
        return rest / light, dark or 0.0, read or 0.0
    # Only the level at which the variance would vanish is measured, and the true dark level is
    # above it by the read noise. Positivity rests on this, so every doubt counts downwards.
    vanishing, margin = sky - darkest / gain, 2 * doubt * darkest / gain
    if dark is None and read is not None:
        dark = vanishing + read**2 / gain - margin
    elif dark is None:
        dark = min(vanishing + 0.5 * gain - margin, sky)
        if vanishing < 2 * gain + margin and sky > -0.5 * math.sqrt(darkest):
            dark = 0.0  # no sign of a camera's offset
    return gain, dark, math.sqrt(gain * max(dark - vanishing, 0)) if read is None else read


def _sky_subtracted(crops: Sequence[Problem], dark: float) -> bool:
    """Whether noise scatters round a sky of zero; a floor there would rectify it into light."""
    return dark == 0 and any(np.mean(crop.image < 0) > 0.02 for crop in crops)
