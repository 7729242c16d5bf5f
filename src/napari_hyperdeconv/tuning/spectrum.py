"""What in the data the PSF cannot have made, by spatial frequency.

The power at a frequency is ``scene · |H|² + error``. Within a ring of lateral frequency, the
power that remains where ``|H|²`` is least therefore measures the error: noise of any colour,
and the scene's own light where the PSF is wrong.
"""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise

import numpy as np
import scipy.fft

from ..arrays import Array
from ..kernels.transforms.fft import Fourier, fast_length
from ..model.problem import MEASURED, Problem

_EDGES = np.array([0.04, 0.06, 0.085, 0.12, 0.16, 0.21, 0.27, 0.34, 0.42, 0.51, 0.71])
_RADII = np.sqrt(_EDGES[:-1] * _EDGES[1:])
_SQUARE = np.pi**-0.5  # the radius of a disc as large as the whole spectrum
_LEAST_IN_GROUP = 24


@dataclass(frozen=True)
class ErrorSpectrum:
    """The error's power in rings from low to high frequency, over that of the finest detail.

    Attributes
    ----------
    effective
        The power where the signal sinks into the error, which is where weights act.
    psf_error
        The root of the excess over white noise there, over the power of the sharp scene.
    crossover
        The value of ``|H|²`` below which the data hold less signal than error.
    """

    powers: Array
    effective: float = 1.0
    psf_error: float = 0.0
    crossover: float = 0.05

    @property
    def mean(self) -> float:
        """The power over all frequencies, which is a pixel's variance."""
        return float(np.average(self.powers, weights=np.diff(np.minimum(_EDGES, _SQUARE) ** 2)))

    def over(self, unit: float) -> "ErrorSpectrum":
        """The same error, measured against `unit` times the variance."""
        return replace(self, powers=self.powers / unit, effective=self.effective / unit)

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
    found = _combined(*fits.T)
    power /= white * found.at(fourier.frequencies())
    return replace(found, crossover=_crossover(power.ravel(), passed.ravel()))


def _crossover(power: Array, passed: Array) -> float:
    """The ``|H|²`` at which `power`, in units of the error, has risen to 2."""
    bins = (-2 * np.log2(np.clip(passed, 2.0**-20, 1))).astype(np.intp)
    counts = np.bincount(bins)
    # The logarithm keeps a few strong frequencies from speaking for a bin.
    levels = np.bincount(bins, np.log(power + 1e-6) + np.euler_gamma) / np.maximum(counts, 1)
    strong = np.flatnonzero((levels - 2.5 / np.sqrt(counts + 1e-9) > np.log(2)) & (counts > 0))
    return float(2 ** (-(strong[-1] + 1) / 2)) if len(strong) else 1.0


def _passed(psf: Array, windows: list[Array]) -> Array:
    """``|H|²`` as a periodogram sees it: the PSF's autocorrelation times the window's.

    It takes double precision: a bright scene shows above the noise where ``|H|²`` is 1e-9.
    """
    reach = [min(k // 2, len(w) - 1) for k, w in zip(psf.shape, windows, strict=True)]
    psf = psf[
        tuple(slice(k // 2 - r, k // 2 + r + 1) for k, r in zip(psf.shape, reach, strict=True))
    ]
    wide = [fast_length(2 * k) for k in psf.shape]
    lags = scipy.fft.irfftn(np.square(np.abs(scipy.fft.rfftn(psf.astype(float), wide))))
    for axis, (window, k) in enumerate(zip(windows, psf.shape, strict=True)):
        n, lines = len(window), np.moveaxis(lags, axis, 0)
        overlap = np.correlate(window.astype(float), window, "full")[n - 1 :]
        folded = np.zeros((n, *lines.shape[1:]))
        for lag in range(1 - min(k, n), min(k, n)):
            folded[lag] += lines[lag] * (overlap[abs(lag)] / overlap[0])
        lags = np.moveaxis(folded, 0, axis)
    passed: Array = np.maximum(scipy.fft.rfftn(lags).real, 0)
    return passed


def _ring(power: Array, passed: Array) -> tuple[float, float, float, float, float]:
    """The error's power, its likely least and greatest, the scene's power and the data's."""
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
    error = low - 0.8 * scene * faint  # a scene's few strong edges leak less than noise does
    return error, error - doubt, error + doubt, scene, float(power.mean())


def _combined(error: Array, least: Array, most: Array, scene: Array, total: Array) -> ErrorSpectrum:
    """The error as noise that a ring proves, plus one share of the scene for the PSF's error."""
    white = min(1.0, max(float(most[-3:].min()), 1e-2))
    # The last ring is the spectrum's corners, where interpolation leaves next to nothing.
    share = _psf_share((error - white)[:-1], (most - error)[:-1], scene[:-1])
    powers, level = np.empty(len(error)), white
    for ring in reversed(range(len(error))):
        # Coloured noise rises steadily from the finest detail; a lone coarse ring is the scene.
        if least[ring] > 1.15 * level and (level > white or _RADII[ring] > 0.2):
            level = min(float(error[ring]), 5 * level)
        powers[ring] = max(level, white + min(share * scene[ring], total[ring]))
    # A ring counts by its area, the error's amplitude, and how much of it is signal.
    signal = np.clip(1 - powers / np.maximum(total, 1e-30), 1e-6, 1)
    weights = np.diff(_EDGES**2) * np.sqrt(powers) * signal
    effective = float(np.exp(np.average(np.log(powers), weights=weights)))
    return ErrorSpectrum(powers, effective, share**0.5)


def _psf_share(excess: Array, doubt: Array, scene: Array) -> float:
    """The slope of the excess against the scene's power, if the rings together prove one."""
    usable = np.isfinite(excess) & (scene > 0)
    if usable.sum() < 3:
        return 0.0
    slopes, weights = excess[usable] / scene[usable], (scene[usable] / doubt[usable]) ** 2
    share = float(np.average(slopes, weights=weights))
    return share if share * weights.sum() ** 0.5 > 1.3 else 0.0
