"""Resolution by decorrelation analysis (Descloux, Grußmayer and Radenovic 2019).

An image is correlated with a copy of itself whose spectrum has unit amplitude below a frequency
and none above. The correlation rises with that frequency while it takes in signal, and falls once
it takes in only noise. Strong low frequencies pull the peak down, so the image is also high-pass
filtered ever more strongly, and the highest frequency at which a curve peaks is the cut-off.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.fft

from ..arrays import Array
from ..model.gaps import fill_gaps
from .views import Report, View, alike

_RINGS = 100  # up to the Nyquist frequency
_FILTERS = np.geomspace(100, 0.15, 40)  # sigmas of the Gaussians that are taken off, in pixels
_LEAST_PEAK, _LEAST_DIP = 0.05, 0.001  # of a correlation, and of its fall after the peak
_CHANCE_DIP = 0.3  # over the root of the number of frequencies: how a small image's curve wavers
_TAPER = 20  # pixels, over which the edges fade
_SMALLEST, _LARGEST = 32, 1024  # pixels a side: fewer leave rings empty, and more add nothing
_NEAR_LIMIT = 1.2  # times two pixels; the figure is only good to a fifth
_PLANES = 3  # of a stack: those with the most contrast


@dataclass(frozen=True)
class Resolution:
    """The finest period within planes that stands out from the noise, before and after.

    Attributes
    ----------
    before, after
        In `unit`. NaN where the image shows no cut-off, as when it is tiny, blank, all noise, or
        sharp to the pixel.
    unit
        ``"µm"``, or ``"px"`` if the voxel size is not known.
    limit
        Two pixels, the finest period that the sampling can hold.
    """

    before: float
    after: float
    unit: str
    limit: float
    channel: int

    def __str__(self) -> str:
        before, after = (
            f"{value:.3g} {self.unit}" if math.isfinite(value) else "no cut-off"
            for value in (self.before, self.after)
        )
        if self.before < _NEAR_LIMIT * self.limit:
            return (
                f"Lateral resolution by decorrelation analysis: {before} before, {after} after. "
                f"The input already reaches the pixels' limit of {self.limit:.3g} {self.unit}, as "
                "a shaken, compressed or undersampled picture does, so this cannot show a gain."
            )
        return (
            f"Lateral resolution by decorrelation analysis: {before} before, {after} after; the "
            f"pixels allow {self.limit:.3g} {self.unit}. It shows how fine the detail is, not that "
            "it is true: artefacts and sharpened noise count as well."
        )


@dataclass(frozen=True)
class Decorrelation:
    """The curve that peaks at the highest frequency, and that `cutoff`, in cycles per unit.

    `powers` holds the power in the ring below each of the `frequencies`.
    """

    frequencies: Array
    curve: Array
    cutoff: float
    powers: Array


def resolution(image: Any, restored: Any, report: Report, *, channel: int = 0) -> Resolution:
    """The lateral resolution of an image and of its restoration, by decorrelation analysis.

    Of a stack it takes the planes with the most contrast, and of a series the middle frame.
    """
    view, before, after = decorrelations(image, restored, report, channel)
    unit, pixel = ("µm", max(view.spacing[-2:])) if view.spacing else ("px", 1.0)
    return Resolution(1 / before.cutoff, 1 / after.cutoff, unit, 2 * pixel, channel)


def decorrelations(
    image: Any, restored: Any, report: Report, channel: int
) -> tuple[View, Decorrelation, Decorrelation]:
    """The analysis of the same planes before and after."""
    image, restored = alike(image=image, result=restored)
    view = View.from_report(image.shape, report)
    stacks = []
    for array in (image, restored):
        frame = view.frame(array, channel)
        middle = (slice(max(n - _LARGEST, 0) // 2, (n + _LARGEST) // 2) for n in frame.shape[-2:])
        planes = frame.reshape(-1, *frame.shape[-2:])[(slice(None), *middle)].copy()
        fill_gaps(planes)
        stacks.append(planes)
    chosen = np.argsort(-stacks[0].std(axis=(1, 2)), kind="stable")[:_PLANES]
    spacing = (view.spacing or (1.0, 1.0))[-2:]
    before, after = (decorrelate(planes[chosen], spacing) for planes in stacks)
    # A result that is sharp to the pixel has no cut-off, yet its background may give a low peak.
    between = (after.frequencies > after.cutoff) & (after.frequencies <= before.cutoff / 2)
    if after.powers[between].sum() > before.powers[between].sum():
        after = replace(after, cutoff=math.nan)
    return view, before, after


def decorrelate(planes: Array, spacing: tuple[float, ...] = (1.0, 1.0)) -> Decorrelation:
    """Analyse finite ``(planes, y, x)`` together."""
    nyquist = 0.5 / max(spacing)
    edges = np.arange(1, _RINGS + 1) / _RINGS
    nothing = Decorrelation(edges * nyquist, np.zeros(_RINGS), math.nan, np.zeros(_RINGS))
    if min(planes.shape[1:]) < _SMALLEST or np.ptp(planes) == 0:
        return nothing
    counts, amplitudes, powers = _ring_sums(planes, spacing)
    middles = (edges - 0.5 / _RINGS) / 2  # cycles per pixel
    gains = 1 - np.exp(-2 * (np.pi * _FILTERS[:, None] * middles) ** 2)
    gains = np.vstack([np.ones(_RINGS), gains])
    norms = np.sqrt((gains**2 @ powers)[:, None] * np.cumsum(counts))
    curves = np.cumsum(gains * amplitudes, axis=1) / np.maximum(norms, np.finfo(float).tiny)
    dip = max(_LEAST_DIP, _CHANCE_DIP / math.sqrt(counts.sum()))
    peaks = np.array([_peak(curve, dip) for curve in curves])
    if (best := peaks.max()) < 0:
        return replace(nothing, curve=curves[0], powers=powers)
    return Decorrelation(
        edges * nyquist, curves[peaks.argmax()], float(edges[best] * nyquist), powers
    )


def _ring_sums(planes: Array, spacing: tuple[float, ...]) -> tuple[Array, Array, Array]:
    """For each ring of the spectrum: its count, and its sums of amplitude and of power."""
    fades = []
    for n in planes.shape[1:]:
        inward = np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5
        fades.append(np.sin(np.pi / 2 * np.minimum(inward / min(_TAPER, n / 4), 1)) ** 2)
    taper = np.outer(*fades)
    level = (planes * taper).sum(axis=(1, 2), keepdims=True) / taper.sum()
    amplitude = np.abs(scipy.fft.rfft2((planes - level) * taper))
    rows, columns = planes.shape[1:]
    radius = np.hypot.outer(np.fft.fftfreq(rows, spacing[0]), np.fft.rfftfreq(columns, spacing[1]))
    rings = (radius * 2 * max(spacing) * _RINGS).astype(int).ravel()
    counts, amplitudes, powers = (
        np.bincount(rings, values.sum(axis=0).ravel(), _RINGS)[:_RINGS]
        for values in (np.ones(amplitude.shape), amplitude, amplitude**2)
    )
    return counts, amplitudes, powers


def _peak(curve: Array, dip: float) -> int:
    """The index of the highest point from which the curve falls by `dip`; -1 if there is none."""
    lowest_after = np.minimum.accumulate(curve[::-1])[::-1]
    peaks = (curve == np.maximum.accumulate(curve)) & (curve - lowest_after > dip)
    found = np.flatnonzero(peaks & (curve > _LEAST_PEAK))
    return int(found[-1]) if found.size else -1
