"""The figures by which one channel of a restoration is judged."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..model.gaps import fill_gaps
from ..model.noise import Noise
from .measures import mean_spectrum, radial_spectrum
from .residuals import Judged

_SIDES = {2: 32, 3: 16}  # of the blocks whose spectra are averaged
# No PSF matches real optics, and every prior smooths: good runs leave this share of the image's
# own amplitude at any frequency. More than the second share is no longer a small error.
_FORGIVEN, _GROSS = 0.06, 0.15
# An ideal filter leaves at most the noise's power at each frequency. Real methods, and a noise
# fit that is a little off, leave up to about this many times that with the right PSF.
_ALLOWED_POWER = 1.5
_OUTLIERS = 0.001  # of the pixels: so many are cut back, lest a few cosmic rays decide
_AMPLIFIED = 100.0  # a gain in power at which a frequency is all but made by the method


@dataclass(frozen=True)
class Signs:
    """What a channel's residual and result show. Amplitudes are over the noise's.

    Attributes
    ----------
    size
        The residual's root mean square.
    structure
        Its amplitude at its strongest frequency, beyond a small share of the image's.
    excess, gross
        Its power over all frequencies, beyond what noise may reach and a small or a large share of
        the image's. A camera's pattern, at one frequency, adds little to these.
    overshoot
        By how much the result, blurred again, outshines the darker half of the image.
    rise
        The factor by which the result's power rises towards frequencies that the image had all
        but lost. A scene's power falls with frequency, so this is about 1.
    """

    size: float = 0.0
    structure: float = 0.0
    excess: float = 0.0
    gross: float = 0.0
    overshoot: float = 0.0
    rise: float = 1.0


def signs_of(frames: list[Judged], noise: Noise) -> Signs:
    """Measure frames that share a `noise`."""
    left, seen, dark, blocks, squares, pixels = [], [], [], 0, 0.0, 0
    for frame in frames:
        image, residual = frame.image, frame.residual
        fitted = (residual != 0) & np.isfinite(residual) & np.isfinite(image)
        if not fitted.any():
            continue
        # Rounding and the solvers' tolerance are all the noise that a made-up image has.
        values = image[fitted]
        least = max(0.3 * noise.sigma, 1e-3 * np.ptp(values), 1e-5 * np.abs(values).max())
        deviation = np.sqrt(np.maximum(noise.variance(image - residual), least**2 or 1.0))
        scaled = np.where(fitted, residual / deviation, 0)
        limit = max(float(np.quantile(np.abs(scaled[fitted]), 1 - _OUTLIERS)), 4.0)
        scaled = scaled.clip(-limit, limit)
        squares, pixels = squares + float((scaled**2).sum()), pixels + int(fitted.sum())
        explained = np.where(fitted, image - residual - values.min(), np.nan) / deviation
        fill_gaps(explained)
        # Less each block's mean: a sky that is a little off says nothing of the PSF.
        power, count = mean_spectrum(scaled, _SIDES[image.ndim], centred=True)
        left.append(power / fitted.mean())
        whole = mean_spectrum(explained + scaled, _SIDES[image.ndim], centred=False)[0]
        seen.append(whole / fitted.mean())
        dark.append(-np.median(scaled[fitted & (explained <= np.median(explained[fitted]))]))
        blocks += count
    if not pixels:
        return Signs()
    residual, signal = np.mean(left, axis=0), np.mean(seen, axis=0)
    # No frequency of the image has less power than its noise, which corrects a fit that is low.
    floor = float(np.clip(np.quantile(signal, 0.25), 1, 2))
    allowed = _ALLOWED_POWER * (1 + 3 / math.sqrt(blocks) + 4 / blocks)
    beyond, far_beyond = ((residual - share**2 * signal) / floor for share in (_FORGIVEN, _GROSS))
    return Signs(
        size=math.sqrt(squares / pixels / noise.pixel_share),
        structure=math.sqrt(max(float(beyond.max()), 0)),
        excess=_total(np.maximum(beyond - allowed, 0)),
        gross=_total(np.maximum(far_beyond - allowed, 0)),
        overshoot=float(np.mean(dark)),
        rise=_rise(frames[len(frames) // 2]),
    )


def _total(half_spectrum: Array) -> float:
    """The mean over all frequencies, of which the first and last columns have no mirror image."""
    weights = np.full(half_spectrum.shape, 2.0)
    weights[..., [0, -1]] = 1
    return float(np.average(half_spectrum, weights=weights))


def _rise(frame: Judged) -> float:
    if frame.restored is None or min(frame.image.shape[-2:]) < 32:
        return 1.0
    fitted = np.isfinite(frame.image) & (frame.residual != 0)
    if not fitted.any():
        return 1.0
    both = (np.where(fitted, values, np.nan) for values in (frame.image, frame.restored))
    before, after = (
        ndimage.uniform_filter1d(np.log(power + 1e-300), len(power) // 12 | 1)
        for _, power in (radial_spectrum(a, (1, 1)) for a in both)
    )
    # A pattern in the scene rises in the image as well.
    own, made = (curve - np.minimum.accumulate(curve) for curve in (before, after))
    return math.exp(float((made - own)[after - before > math.log(_AMPLIFIED)].max(initial=0)))
