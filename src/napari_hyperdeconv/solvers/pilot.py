"""A quick linear restoration of the tuning crops, from which the default weights follow.

The best weight grows with the scene's detail and falls with the noise. A photograph has far more
detail than a fluorescence image of the same range, so no rule in the noise alone suits both.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from ..arrays import Array
from ..model.grid import Grid
from ..model.noise import Noise
from ..model.problem import MEASURED, MISSING, Problem
from .layout import laplacian

# Weights follow no smaller noise than this share of the range: they would amplify rounding.
LEAST_NOISE = 2e-4
_FADE = 16  # pixels, over which a window rises


def unit_noise(crops: Sequence[Problem], noise: Noise) -> float:
    """The noise that weights should follow, on the unit range."""
    return max(noise.effective_sigma / crops[0].data_range, LEAST_NOISE * _span(crops[0]))


def _span(crop: Problem) -> float:
    """The share of the unit range that counts: a few bright places may have set the rest."""
    return min(max(2 * float(np.ptp(crop.image)), 1e-3), 1.0)


def measured_values(crop: Problem) -> Array:
    """The crop's pixels that hold data, flat; all of them if none does."""
    known = crop.image.ravel() if crop.state is None else crop.image[crop.state != MISSING]
    return known if known.size else crop.image.ravel()


def is_signed(crops: Sequence[Problem], noise: Noise) -> bool:
    """Whether the data go below zero more often or further than noise on darkness explains."""
    values = [measured_values(crop) for crop in crops]
    deepest = -5 * unit_noise(crops, noise)
    return any(np.mean(v < 0) > 0.02 or v.min() < deepest for v in values)


@dataclass(frozen=True, eq=False)
class Pilot:
    """What a Wiener filter shows of the crop with most structure.

    Attributes
    ----------
    sigma
        The noise on the unit range.
    balance
        The likeliest ratio of noise power to the power of the scene's derivatives.
    restored
        The crop under that filter.
    span
        The share of the unit range that the crop has.
    """

    sigma: float
    balance: float
    restored: Array
    span: float

    def weight(self, factor: float, balance_power: float, noise_power: float) -> float:
        """``factor / (balance^balance_power · σ^noise_power)``.

        Each method's three numbers are fitted to its best weights on simulated photographs,
        fluorescence and astronomy.
        """
        weight = factor / (self.balance**balance_power * (self.sigma / self.span) ** noise_power)
        # A weight that follows the noise stands against a prior that grows with the image's scale.
        return float(weight / self.span if noise_power else weight)


def fewest_iterations(crops: Sequence[Problem], noise: Noise, factor: float) -> int:
    """A count by which nearly any part of the image has converged, so that tiles stop together.

    A periodic frame cannot be cut into tiles, and follows its stopping rule alone.
    """
    if crops[0].boundary == "periodic":
        return 1
    return ceil(factor * min(max(run_pilot(crops, noise).weight(1, 0.25, 0), 2), 10))


def run_pilot(crops: Sequence[Problem], noise: Noise, order: int = 1) -> Pilot:
    """Fit the scene's spectrum as ``L^−order`` by maximum likelihood, and filter with that fit."""
    crop, sigma = crops[0], unit_noise(crops, noise)
    if crop.cross_channel:
        crop = replace(crop, psf=crop.psf.sum(axis=1))
    grid = Grid(replace(crop, boundary="periodic"))
    by_row, by_column = laplacian(grid)
    roughness = (by_row[:, None] + by_column).reshape(grid.transfer.shape[1:])
    spectrum, power = grid.fourier.forward(grid.data), np.abs(grid.transfer) ** 2
    rim = _rim_spectrum(grid, roughness)
    spectrum -= rim
    seen = np.broadcast_to(roughness > 0, power.shape)
    shape = (power / np.maximum(roughness, 1e-12) ** order)[seen]
    # What leaks from the faces passes for detail. A window leaks less under a compact PSF, and
    # taking off the rim under one with wide wings, so the estimate that sees less is the better.
    balance = max(
        _likeliest_balance(np.abs(s[seen]) ** 2 / (sigma**2 * grid.data[0].size), shape)
        for s in (spectrum, grid.fourier.forward(_windowed(grid.data, crop.state)))
    )
    spectrum *= grid.transfer.conj() / (power + np.float32(balance) * roughness**order)
    return Pilot(sigma, balance, grid.fourier.inverse(spectrum + rim), _span(crop))


def _rim_spectrum(grid: Grid, roughness: Array) -> Array:
    """The smoothest image with the crop's jumps between opposite faces; the rest is periodic."""
    jumps = np.zeros_like(grid.data)
    for axis, step in enumerate(grid.problem.spacing, 1):
        data, faces = np.moveaxis(grid.data, axis, 0), np.moveaxis(jumps, axis, 0)
        faces[0] += (data[0] - data[-1]) / step**2
        faces[-1] -= (data[0] - data[-1]) / step**2
    rim: Array = grid.fourier.forward(jumps) / np.where(roughness > 0, roughness, np.inf)
    return rim


def _windowed(image: Array, state: Array | None) -> Array:
    """The image less its mean, fading to 0 at the faces and at gaps, with its noise power kept."""
    window = np.ones(image.shape[1:], np.float32)
    for axis, length in enumerate(image.shape[1:]):
        inward = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
        line = np.sin(np.pi / 2 * np.minimum(inward / min(length / 2, _FADE), 1)) ** 2
        np.moveaxis(window, axis, -1)[...] *= line / np.sqrt(np.mean(line**2))
    if state is not None and (gaps := (state != MEASURED).any(axis=0)).any():
        from scipy import ndimage

        # The rim of a filled gap, or of a saturated area, is sharper than the PSF allows.
        inward = np.minimum(ndimage.distance_transform_edt(~gaps) / _FADE, 1)
        faded = window * np.sin(np.pi / 2 * inward) ** 2
        if np.mean(faded**2) > 0.1:
            window = np.asarray(faded / np.sqrt(np.mean(faded**2)), np.float32)
    means = (image * window).sum(axis=tuple(range(1, image.ndim)), keepdims=True) / window.sum()
    windowed: Array = (image - means) * window
    return windowed


def _likeliest_balance(periodogram: Array, shape: Array) -> float:
    """The ``b`` for which ``1 + shape / b`` best explains a periodogram in units of the noise."""
    if not shape.size:
        return 1.0
    # Frequencies of like strength are pooled, twenty bins to a factor of e.
    bins = np.rint(20 * np.log(np.maximum(shape, 1e-12) / 1e-12)).astype(int)
    counts, sums = np.bincount(bins), np.bincount(bins, periodogram)
    balances = np.geomspace(1e-6, 1e4, 461)
    expected = 1 + 1e-12 * np.exp(np.arange(len(counts)) / 20) / balances[:, None]
    return float(balances[np.argmin(np.log(expected) @ counts + (1 / expected) @ sums)])
