"""The noise of a channel, from its crops and from whatever the user has stated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import DeconvolutionError
from ..model.noise import Noise
from ..model.problem import Problem
from .cells import cell_means
from .colour import Colour
from .compression import compression_variance
from .noise_bound import supported_share
from .noise_spectrum import NoiseSpectrum, measure_spectrum

_LEAST_NOISE = 1e-4  # of their range: what data without noise are taken to have
# A codec's error gathers at its blocks' edges, so it counts for more than noise as strong.
_CODEC_WEIGHT = 2.0
# Noise counts as photon noise if its variance rises by this factor from dark to bright, and the
# slope is known to this relative error.
_LEAST_RISE, _MOST_DOUBT = 1.4, 0.3
_SKY_SHARE = 0.04  # of the image, which is darker than its sky
_READ_VARIANCE = 0.5  # photons: the least that cameras have, so the dark level is at least so high
_NO_OFFSET = 2.0  # photons: a dark level that comes out below this is taken to be 0
_SLACK = 1.5  # noises by which the darkest cell may lie below a floor; its own is a quarter
_NEGATIVE_SHARE = 0.02  # of the pixels, from which the sky is taken to have been subtracted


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
    colour: Colour
    positive: bool
    sky_level: float
    mean_level: float


def fit_noise(crops: Sequence[Problem], stated: Stated) -> NoiseFit:
    """Fit the variance against the light, its colour, and the level that the scene stays above."""
    first = crops[0]
    span, pedestal = first.data_range, first.background
    compression = compression_variance(first.image[0]) if len(first.shape) == 2 else 0.0
    known_gain = None if stated.gain is None else stated.gain / span
    spectrum = measure_spectrum(crops, known_gain, filtered=compression > 0)
    if stated.gain is None and (share := supported_share(first, spectrum)) < 1:
        spectrum = replace(spectrum, darkest=share * spectrum.darkest, gain=share * spectrum.gain)
    spectrum = replace(spectrum, darkest=max(spectrum.darkest, _CODEC_WEIGHT * compression))
    cells = np.concatenate([cell_means(crop).ravel() for crop in crops])
    cells = cells[np.isfinite(cells)] if np.isfinite(cells).any() else first.image.ravel()
    lowest, sky, bright = map(float, np.quantile(cells, [0, _SKY_SHARE, 1 - _SKY_SHARE]))
    gain, dark, read = _line(spectrum, first, stated)
    sigma = math.sqrt(read**2 + gain * max(spectrum.mean - dark, 0))
    least = _LEAST_NOISE * min(1.0, max(bright - sky, 1e-2))

    positive = True
    if stated.dark_level is None:
        noise_in_dark = max(math.sqrt(read**2 + gain * max(sky - dark, 0)), gain / 2, least)
        if lowest < dark - _SLACK * noise_in_dark:
            # Either the line overshot a camera's offset, or the data are rightly negative.
            positive, dark = (True, lowest) if lowest > 0 else (False, dark)
        elif dark == 0 and any(np.mean(crop.image < 0) > _NEGATIVE_SHARE for crop in crops):
            dark = min(dark, lowest)  # a floor at the sky would rectify its noise into light
    colour = spectrum.colour if stated.read_noise is None else Colour()
    noise = Noise(
        read_noise=read * span,
        gain=gain * span,
        dark_level=dark * span + pedestal,
        sigma=sigma * span,
        effective_sigma=max(sigma, least) * span,
        pixel_share=colour.mean(len(first.shape)),
    )
    return NoiseFit(noise, colour, positive, sky * span + pedestal, spectrum.mean * span + pedestal)


def _line(spectrum: NoiseSpectrum, crop: Problem, stated: Stated) -> tuple[float, float, float]:
    """Gain, dark level and read noise, in the problem's units."""
    span, gain, sky, darkest = crop.data_range, spectrum.gain, spectrum.sky, spectrum.darkest
    read = None if stated.read_noise is None else stated.read_noise / span
    dark = None if stated.dark_level is None else (stated.dark_level - crop.background) / span
    rises = gain > 0 and (
        stated.gain is not None
        or (
            spectrum.gain_doubt < _MOST_DOUBT
            and spectrum.at(spectrum.brightest) > _LEAST_RISE * darkest
        )
    )
    if stated.noise_model == "gaussian" or not (rises or stated.noise_model):
        return 0.0, dark or 0.0, math.sqrt(spectrum.at(spectrum.mean)) if read is None else read
    if not rises:  # the variance does not show its slope, so all of it is put down to the light
        light, rest = spectrum.mean - (dark or 0.0), spectrum.at(spectrum.mean) - (read or 0.0) ** 2
        if light <= 0 or rest <= 0:
            raise DeconvolutionError(
                "The gain of Poisson noise cannot be measured here, since the image has no light "
                'above its dark level or no noise. State gain, or use noise_model="gaussian".'
            )
        return rest / light, dark or 0.0, read or 0.0
    # Only the level at which the variance would vanish is measured, and the true dark level is
    # above it by the read noise. Positivity rests on this, so two standard errors count downwards.
    vanishing, margin = sky - darkest / gain, 2 * spectrum.doubt * darkest / gain
    if dark is None and read is not None:
        dark = vanishing + read**2 / gain - margin
    elif dark is None:
        dark = min(vanishing + _READ_VARIANCE * gain - margin, sky)
        if vanishing < _NO_OFFSET * gain + margin and sky > -math.sqrt(darkest) / 2:
            dark = 0.0
    return gain, dark, math.sqrt(gain * max(dark - vanishing, 0)) if read is None else read
