"""What in the data the PSF cannot have made, by spatial frequency.

The power at a frequency is ``scene · |H|² + error``. Within a ring of lateral frequency, the
power that remains where ``|H|²`` is least therefore measures the error: noise of any colour,
and the scene's own light where the PSF is wrong.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..kernels.fft import Fourier, fast_length
from ..model.problem import MEASURED, Problem

_EDGES = np.array([0.04, 0.06, 0.085, 0.12, 0.16, 0.21, 0.27, 0.34, 0.42, 0.51, 0.71])
_RADII = np.sqrt(_EDGES[:-1] * _EDGES[1:])
_LEAST_IN_GROUP = 24


@dataclass(frozen=True)
class ErrorSpectrum:
    """The error's power in rings from low to high frequency, over that of the finest detail.

    Attributes
    ----------
    effective
        The power where the signal sinks into the error, which is where weights act.
    white
        The power of the noise that is there at every frequency.
    psf_error
        The root of the excess over `white` there, over the power of the sharp scene.
    """

    powers: Array
    effective: float = 1.0
    white: float = 1.0
    psf_error: float = 0.0

    def at(self, frequencies: list[Array]) -> Array:
        """The power at each point of a spectrum with these frequencies along its axes."""
        power: Array = np.interp(np.hypot(*frequencies[-2:]), _RADII, self.powers)
        return power.astype(np.float32)


WHITE = ErrorSpectrum(np.ones(len(_RADII)))


def error_spectrum(crop: Problem, variance: Array) -> ErrorSpectrum:
    """Measure the error in `crop` against white noise with this `variance` at each pixel."""
    if min(crop.shape[-2:]) < 32 or crop.cross_channel:
        return WHITE
    fourier = Fourier(crop.shape)
    lines = [np.sin(np.pi * (np.arange(n, dtype=np.float32) + 0.5) / n) ** 2 for n in crop.shape]
    window = reduce(np.multiply.outer, lines)
    seen = window**2 if crop.state is None else window**2 * (crop.state[0] == MEASURED)
    white = float(np.sum(seen * variance))
    if white <= 0 or seen.sum() < 0.5 * np.sum(window**2):
        return WHITE
    image = crop.image[0]
    power = np.abs(fourier.forward((image - np.average(image, weights=window)) * window)) ** 2
    passed = _passed(crop.psf[0], lines)
    radius = np.broadcast_to(np.hypot(*fourier.frequencies()[-2:]), power.shape)
    rings = [(radius >= low) & (radius < high) for low, high in pairwise(_EDGES)]
    fits = np.array([_ring(power[ring] / white, passed[ring]) for ring in rings])
    return _combined(*fits.T)


def _passed(psf: Array, windows: list[Array]) -> Array:
    """``|H|²`` as a periodogram sees it: the PSF's autocorrelation times the window's."""
    reach = [min(k // 2, len(w) - 1) for k, w in zip(psf.shape, windows, strict=True)]
    psf = psf[
        tuple(slice(k // 2 - r, k // 2 + r + 1) for k, r in zip(psf.shape, reach, strict=True))
    ]
    wide = Fourier(tuple(fast_length(2 * k) for k in psf.shape))
    lags = wide.inverse(np.square(np.abs(wide.transfer(psf))).astype(np.complex64))
    for axis, (window, k) in enumerate(zip(windows, psf.shape, strict=True)):
        kept = np.arange(1 - min(k, len(window)), min(k, len(window)))
        overlap = np.correlate(window, window, "full")[kept + len(window) - 1] / (window @ window)
        lags = np.moveaxis(np.moveaxis(lags, axis, -1)[..., kept] * overlap, -1, axis)
    return np.maximum(Fourier(tuple(map(len, windows))).transfer(lags).real, 0)


def _ring(power: Array, passed: Array) -> tuple[float, float, float, float, float]:
    """The error's power, its least and greatest likely values, the scene's power, and the data's."""
    count = max(_LEAST_IN_GROUP, len(power) // 6)
    if len(power) < 3 * count:
        return np.nan, 0.0, np.inf, 0.0, np.inf
    order = np.argpartition(passed, (count, len(power) // 2))
    weak, strong = order[:count], order[len(power) // 2 :]
    low, high = float(power[weak].mean()), float(power[strong].mean())
    faint, full = float(passed[weak].mean()), float(passed[strong].mean())
    if full <= 2.5 * faint:  # the PSF passes the whole ring alike, so only a bound is known
        low = float(power.mean())
        return np.nan, 0.0, low * (1 + 6 / len(power) ** 0.5), low / max(full, 1e-12), low
    scene = max(high - low, 0.0) / (full - faint)
    # The window ties about four frequencies together, and scenes are not isotropic.
    doubt = 2 * low * (4 / count) ** 0.5 + 0.6 * scene * faint
    error = low - scene * faint
    return error, error - doubt, error + doubt, scene, float(power.mean())


def _combined(error: Array, least: Array, most: Array, scene: Array, total: Array) -> ErrorSpectrum:
    """Go from fine to coarse, raising the error's power only where a ring proves it higher."""
    white = min(1.0, max(float(most[-3:].min()), 1e-2))
    powers, level = np.empty(len(error)), white
    for ring in reversed(range(len(error))):
        if least[ring] > 1.15 * level:
            level = float(error[ring])
        powers[ring] = level
    # Rings count by how near their signal is to the error, and by their area.
    share = np.clip(1 - powers / np.maximum(total, 1e-30), 0, 1)
    weights = share * (1 - share) * np.diff(_EDGES**2) + 1e-9 * np.diff(_EDGES**2)
    effective = float(np.exp(np.average(np.log(powers), weights=weights)))
    excess = np.sqrt((powers - white) / np.maximum(scene, total))
    return ErrorSpectrum(powers, effective, white, float(np.average(excess, weights=weights)))
