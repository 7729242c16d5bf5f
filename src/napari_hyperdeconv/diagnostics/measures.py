"""Spectra, the verdict on a residual, and the likeness to a reference."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy.fft

from ..arrays import Array
from ..errors import DeconvolutionError
from ..model.noise import Noise
from ..restore.frames import fill_gaps
from .views import Report, View, alike, noise_of

# An ideal filter leaves at most the noise's power at each frequency. Real methods, and a noise
# fit that is a little off, leave up to about this many times that with the right PSF.
_ALLOWED_POWER = 2.0
# Where the image is far above its noise, smoothing and a finite run leave this share of it.
_FORGIVEN = 0.025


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
class Verdict:
    """What a residual shows, for the channel in which it shows most.

    Attributes
    ----------
    looks_like_noise
        False if structure remains.
    text
        The verdict in words, which `str` gives too.
    size
        The residual's root mean square over the noise's; up to about 1 when all is well.
    structure
        The residual's amplitude at its strongest spatial frequency over that of the noise, not
        counting what is under 2.5% of the image's own amplitude there.
    """

    looks_like_noise: bool
    text: str
    size: float
    structure: float
    channel: int

    def __str__(self) -> str:
        return self.text


def residual_verdict(image: Any, residual: Any, report: Report) -> Verdict:
    """Tell a residual that looks like noise from one in which structure remains.

    The residual is divided by the fitted noise of each pixel. Where the model is right, its power
    spectrum then stays at or below the noise's. A PSF that is too wide, or of the wrong shape,
    cannot have made some of the image's detail, which stays in the residual as a peak. One that
    is too narrow explains the image equally well, so no residual can reveal it.
    """
    image, residual = alike(image=image, residual=residual)
    if residual is None:
        raise DeconvolutionError("There is no residual to judge; keep it when saving a result.")
    view = View.from_report(image.shape, report)
    found = []
    for channel in range(min(len(report["channels"]), view.layout.channels)):
        noise = noise_of(report, channel)
        if noise is None:
            raise DeconvolutionError("The run was stopped before the noise was fitted; run again.")
        frames = [
            (view.frame(image, channel, number), view.frame(residual, channel, number))
            for number in view.spread_frames(max(3, 2**18 // math.prod(view.layout.frame_shape)))
        ]
        found.append((*_in_noise_units(frames, noise), channel))
    excess, size, structure, channel = max(found)
    which = f" of channel {channel}" if len(found) > 1 else ""
    figures = (
        f"The residual{which} is {size:.2f} times the noise, and {structure:.1f} times at its "
        "strongest spatial frequency."
    )
    if excess <= 1:
        text = (
            f"The residual looks like noise. {figures} The result and the PSF explain the image; "
            "a PSF that is too narrow would pass as well."
        )
    else:
        text = (
            f"In the residual, structure remains: the PSF may be wrong. {figures} Check the PSF's "
            "width, orientation and voxel size. Too high a strength, or noise that neighbouring "
            "pixels share, looks the same."
        )
    return Verdict(excess <= 1, text, size, structure, channel)


def _in_noise_units(frames: list[tuple[Array, Array]], noise: Noise) -> tuple[float, float, float]:
    """The peak power over what is allowed, the residual's size, and its peak amplitude."""
    left, seen, blocks, squares, pixels = [], [], 0, 0.0, 0
    for image, residual in frames:
        fitted = (residual != 0) & np.isfinite(residual) & np.isfinite(image)
        if not fitted.any():
            continue
        # Rounding and the solvers' tolerance are all the noise that a made-up image has.
        least = max(
            0.3 * noise.sigma, 1e-3 * np.ptp(image[fitted]), 1e-5 * np.abs(image[fitted]).max()
        )
        deviation = np.sqrt(np.maximum(noise.variance(image - residual), least**2 or 1.0))
        scaled = np.where(fitted, residual / deviation, 0)
        squares, pixels = squares + float((scaled**2).sum()), pixels + int(fitted.sum())
        whole = np.where(fitted, image - residual - image[fitted].min(), np.nan) / deviation
        fill_gaps(whole)
        side = 32 if image.ndim == 2 else 16
        power, count = mean_spectrum(scaled, side, centred=False)
        left.append(power / fitted.mean())
        seen.append(mean_spectrum(whole + scaled, side, centred=False)[0] / fitted.mean())
        blocks += count
    if not pixels:
        return 0.0, 0.0, 0.0
    # No frequency of the image has less power than its noise, which corrects a fit that is low.
    signal = np.mean(seen, axis=0)
    floor = max(float(np.quantile(signal, 0.25)), 0.5)
    peak = max(float((np.mean(left, axis=0) - _FORGIVEN**2 * signal).max()), 0.0) / floor
    chance = 1 + 3 / math.sqrt(blocks) + 4 / blocks
    return peak / (_ALLOWED_POWER * chance), math.sqrt(squares / pixels), math.sqrt(peak)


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
