"""How the noise's variance grows with the light: a line through variance against local mean."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..model.problem import MEASURED, Problem

_MOST_SAMPLES = 200_000
_LEAST_IN_BIN = 150
# Noise counts as photon noise if the variance rises by this factor from dark to bright.
_LEAST_RISE = 1.6


@dataclass(frozen=True)
class Levels:
    """Variance against brightness, in bins from dark to bright, in the problem's units."""

    means: Array
    variances: Array
    counts: Array
    lowest: float  # of the local means

    @property
    def mean_variance(self) -> float:
        return float(np.average(self.variances, weights=self.counts))

    @property
    def mean(self) -> float:
        return float(np.average(self.means, weights=self.counts))


def measure_levels(crops: Sequence[Problem]) -> Levels | None:
    """Bin the finest detail, which blur leaves to the noise; `None` if no pixel can be used."""
    order = _order(crops[0])
    parts = [_samples(crop, order) for crop in crops]
    ranks, means, squares = (np.concatenate(column) for column in zip(*parts, strict=True))
    if not len(means):
        return None
    stride = 1 + len(means) // _MOST_SAMPLES
    lowest = float(ranks.min())
    ranks, means, squares = (np.ascontiguousarray(a[::stride]) for a in (ranks, means, squares))
    # Even steps in rank follow the bulk of the pixels, and halvings follow the bright tail.
    tail = 0.5 ** np.arange(4, 12)
    shares = np.r_[np.arange(1, 12) / 12, 1 - tail[tail * len(means) >= _LEAST_IN_BIN]]
    if len(means) < 12 * _LEAST_IN_BIN:
        shares = shares[:0]
    edges = np.sort(ranks[::3])[(shares * len(means[::3])).astype(int)]
    bins = np.zeros(len(means), np.uint8)
    for edge in edges:
        bins += ranks > edge
    counts = np.bincount(bins)
    divisor = np.maximum(counts, 1)
    variances = np.bincount(bins, squares) / divisor
    for _ in range(3):  # what stands far above the noise is the scene's edges
        variances = np.bincount(bins, np.minimum(squares, 12 * variances[bins])) / divisor
    used = counts > 0
    means = np.bincount(bins, means) / divisor
    return Levels(means[used], variances[used], counts[used], lowest)


def _order(crop: Problem) -> int:
    """The order of differences from which the brightest point that the PSF can draw is gone.

    Higher orders see fewer independent pixels, and help only where the PSF is smooth.
    """
    psf = crop.psf[(0,) * (crop.psf.ndim - len(crop.shape))]
    peak = np.unravel_index(np.argmax(psf), psf.shape)
    core = np.pad(psf / psf[peak], 8)[tuple(slice(i, i + 17) for i in peak)][None]
    contrast, order = float(np.ptp(crop.image)), 2
    noise = 1.5 * float(np.median(np.abs(_detail(crop.image, order))))
    leak = float(np.abs(_detail(core, order)).max())
    side = min((n for n in crop.shape[-2:] if n > 1), default=1)
    while order < 8 and leak * contrast > 2 * noise and side >= 16 * order:
        if (less := float(np.abs(_detail(core, order + 2)).max())) > leak / 2:
            break
        order, leak = order + 2, less
    return order


def _taps(order: int) -> Array:
    """A difference that keeps the variance of white noise."""
    taps = np.array([(-1) ** i * math.comb(order, i) for i in range(order + 1)])
    return np.asarray(taps / np.linalg.norm(taps))


def _detail(values: Array, order: int) -> Array:
    for axis in range(1, values.ndim):
        if values.shape[axis] > order:
            values = _filtered(values, axis, _taps(order), 0)
    return values


def _samples(crop: Problem, order: int) -> tuple[Array, Array, Array]:
    """Three figures wherever all pixels around are measured.

    They are a wide mean to sort by, the mean that sets the variance of the difference along all
    axes, and the square of that difference.
    """
    wide = mean = detail = crop.image if crop.state is None else _blanked(crop)
    for axis, n in enumerate(crop.shape, 1):
        if n >= 3:
            taps = _taps(order if n >= 6 * order else 2)
            rim = int(n >= 12 and len(taps) == 3)
            box = len(taps) + 2 * rim
            wide = _filtered(wide, axis, np.full(box, 1 / box), 0)
            mean = _filtered(mean, axis, taps**2, rim)
            detail = _filtered(detail, axis, taps, rim)
    known = np.isfinite(wide)
    return wide[known], mean[known], np.square(detail[known]) * (detail is not mean)


def _filtered(values: Array, axis: int, taps: Array, rim: int) -> Array:
    lines = np.moveaxis(values, axis, 0)
    count = len(lines) - 2 * rim - len(taps) + 1
    total = lines[rim : rim + count] * np.float32(taps[0])
    for shift, tap in enumerate(taps[1:], rim + 1):
        total += lines[shift : shift + count] * np.float32(tap)
    return np.moveaxis(total, 0, axis)


def _blanked(crop: Problem) -> Array:
    return np.where(crop.state == MEASURED, crop.image, np.float32(np.nan))


def fit_line(levels: Levels, slope: float | None = None) -> tuple[float, float, float]:
    """The gain, unless given as `slope`; the darkest bin's variance; the line's relative doubt.

    Errors are relative, and bins far off the line count little.
    """
    rise, variances = levels.means - levels.means[0], levels.variances
    if variances.max() <= 0:
        return slope or 0.0, 0.0, 0.0
    design = np.c_[rise, np.ones_like(rise)]
    spread = np.sqrt(8 / levels.counts + 0.01**2)
    least = 1e-3 * levels.mean_variance
    fitted, trust = np.maximum(variances, least), np.ones_like(rise)
    for _ in range(6):
        weight = trust / (fitted * spread)
        if slope is None:
            gain, darkest = np.linalg.lstsq(design * weight[:, None], variances * weight)[0]
        else:
            gain, darkest = slope, np.average(variances - slope * rise, weights=weight**2)
        fitted = np.maximum(darkest + gain * rise, least)
        trust = (1 + ((variances / fitted - 1) / (3 * spread)) ** 2) ** -0.5
    # The doubt is that of the distance from the darkest bin down to zero variance.
    scatter = max(1.0, float(np.mean(((variances - fitted) * weight) ** 2)))
    covariance = scatter * np.linalg.pinv((design.T * weight**2) @ design)
    slopes = np.array([-1 / gain if gain > 0 and slope is None else 0, 1 / max(darkest, least)])
    doubt = float(np.sqrt(max(slopes @ covariance @ slopes, 0)))
    return float(gain), max(float(darkest), 0.0), min(doubt, 1.0)


def grows_with_light(levels: Levels, gain: float, darkest: float) -> bool:
    """Whether the line rises enough to matter, and describes the bins better than a constant."""
    rise = levels.means - levels.means[0]
    if len(rise) < 4 or gain * rise[-1] <= (_LEAST_RISE - 1) * darkest:
        return False
    least = 1e-3 * levels.mean_variance
    seen = np.log(np.maximum(levels.variances, least))
    off_line = np.abs(seen - np.log(np.maximum(darkest + gain * rise, least))).mean()
    return bool(off_line < 0.6 * np.abs(seen - np.median(seen)).mean())
