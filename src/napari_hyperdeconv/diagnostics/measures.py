"""Power spectra, and the likeness to a reference."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy.fft

from ..arrays import Array
from ..errors import DeconvolutionError
from ..model.gaps import fill_gaps
from .views import View, alike


def mean_spectrum(values: Array, side: int, *, centred: bool) -> tuple[Array, int]:
    """Welch's power spectrum, in which white noise shows its variance, and the blocks in it.

    The blocks have at most `side` pixels an axis; with `centred`, each loses its mean.
    """
    size = tuple(min(side, n) for n in values.shape)
    taper = reduce(np.multiply.outer, [np.hanning(k + 2)[1:-1] for k in size])
    strides = tuple(slice(None, None, max(k // 2, 1)) for k in size)
    blocks = np.lib.stride_tricks.sliding_window_view(values, size)[strides]
    axes = tuple(range(-values.ndim, 0))
    power = np.zeros((*size[:-1], size[-1] // 2 + 1))
    for row in np.ndindex(blocks.shape[: values.ndim - 1]):
        line = blocks[row]
        if centred:
            line = line - (line * taper).sum(axes, keepdims=True) / taper.sum()
        power += (np.abs(scipy.fft.rfftn(line * taper, axes=axes)) ** 2).sum(axis=0)
    count = math.prod(blocks.shape[: values.ndim])
    return power / (count * (taper**2).sum()), count


def radial_spectrum(values: Array, spacing: tuple[float, ...]) -> tuple[Array, Array]:
    """Frequencies within a plane, in cycles per unit of `spacing`, and the mean power at each."""
    values = values.copy()
    fill_gaps(values)
    planes = values.reshape(-1, *values.shape[-2:])
    planes = planes[:: max(len(planes) // 8, 1)]
    side = int(np.clip(max(planes.shape[1:]) // 2, 8, 128))
    power = np.mean([mean_spectrum(plane, side, centred=True)[0] for plane in planes], axis=0)
    rows, columns = (min(side, n) for n in planes.shape[1:])
    radius = np.hypot.outer(
        np.fft.fftfreq(rows, spacing[-2]), np.fft.rfftfreq(columns, spacing[-1])
    ).ravel()
    step = 1 / (side * max(spacing[-2:]))
    rings = np.rint(radius / step).astype(int)
    counts = np.bincount(rings)[: side // 2 + 1]
    used = np.flatnonzero(counts[1:]) + 1
    return used * step, np.bincount(rings, power.ravel())[used] / counts[used]


@dataclass(frozen=True)
class Comparison:
    """The likeness to a reference: PSNR in decibels, and SSIM, which is 1 for equal images."""

    psnr: float
    ssim: float

    def __str__(self) -> str:
        return f"PSNR {self.psnr:.2f} dB, SSIM {self.ssim:.3f}"


def compare(
    restored: Any, reference: Any, *, axes: str | None = None, data_range: float | None = None
) -> Comparison:
    """PSNR and SSIM against a sharp image of the same scene, in the same units.

    The peak is `data_range`, by default the reference's span. SSIM is the mean over frames and
    channels. Pixels that are not finite are left out. Of a frame with more than four million
    pixels only the middle counts, and of a long series 16 frames.
    """
    from skimage.metrics import structural_similarity

    restored, reference = alike(result=restored, reference=reference)
    view = View.of(reference.shape, axes)
    places = [(c, n) for c in range(view.layout.channels) for n in view.spread_frames(16)]
    if data_range is None:
        limits = []
        for place in places:
            values = view.frame(reference, *place).ravel()
            limits += [np.fmin.reduce(values), np.fmax.reduce(values)]
        data_range = float(np.fmax.reduce(limits) - np.fmin.reduce(limits))
    if not data_range > 0:
        raise DeconvolutionError("The reference is flat or empty; give one with contrast.")
    squares, likeness, pixels = 0.0, 0.0, 0
    for place in places:
        ours, truth = (
            np.squeeze(view.frame(a, *place)) / data_range for a in (restored, reference)
        )
        known = np.isfinite(ours - truth)
        window = min(7, (min(truth.shape, default=1) - 1) | 1)
        if window < 3:
            raise DeconvolutionError("SSIM needs 3 pixels along each spatial axis; check axes.")
        squares += float(((ours - truth)[known] ** 2).sum())
        for values in (ours, truth):
            values[~known] = np.nan
            fill_gaps(values)
        ssim = structural_similarity(ours, truth, win_size=window, data_range=1)
        likeness, pixels = likeness + float(ssim) * int(known.sum()), pixels + int(known.sum())
    if not pixels:
        raise DeconvolutionError("No pixel is finite in both images; check the reference.")
    return Comparison(10 * math.log10(pixels / squares) if squares else math.inf, likeness / pixels)
