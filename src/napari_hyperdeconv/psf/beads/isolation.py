"""Stars freed of their neighbours and centred, and how well each agrees with the PSF."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...arrays import Array
from .photometry import Photometry, shifted

_CORE, _GROUND = 1.5, 2.0  # widths within which a star is judged, and beyond which its ground is
_CONTRAST = 15.0  # of a star's peak over the structure of its ground, to be more than a knot
_FAINT = 30.0  # times the noise; the error of a fainter neighbour's model is lost in that
_OUTLIER = 6.0  # times a star's own errors, which leaves the PSF room to change


@dataclass(frozen=True)
class Isolated:
    """Some stars, each by itself.

    Attributes
    ----------
    stamps, weights
        Their images over their fluxes, and the inverse variances of those.
    misfits
        The power of each core's smoothed residual, in units of its variance.
    differences, departures
        That power over the star's own; and the same less what noise and the ground account for.
    stands_out
        Whether each is far above the structure of its ground.
    """

    stamps: Array
    weights: Array
    misfits: Array
    differences: Array
    departures: Array
    stands_out: Array


def isolated(stars: Photometry, chosen: Array, kernels: Array) -> Isolated:
    """The `chosen` stars as their present `kernels` plus their residuals.

    Only the residuals are interpolated, so its errors vanish as the PSF comes right (Anderson and
    King 2000).
    """
    residual, model, usable = stars.cut(chosen, stars.half)
    variance, fluxes = stars.variance(model), stars.fluxes[chosen, None, None]
    core, ground = stars.radius < _CORE, stars.radius > _GROUND
    outer = ground * usable / (variance + (residual / 3) ** 2)
    outer /= np.maximum(outer.sum(axis=(1, 2), keepdims=True), 1e-30)
    residual -= usable * (outer * residual).sum(axis=(1, 2), keepdims=True)
    rough = (outer * residual**2).sum(axis=(1, 2), keepdims=True)
    variance += np.maximum(rough - stars.noise**2, 0)

    # Smoothing leaves what a wrong shape does to many pixels, and little of the noise.
    blur = max(stars.widths[0] / 6, 0.6)
    limit = 3 * np.sqrt(rough)
    structure = _shared_power(residual.clip(-limit, limit), blur)[:, ground].mean(axis=1)
    beyond = _shared_power(residual, blur)[:, core].mean(axis=1) - structure
    own = fluxes.ravel() ** 2 * _shared_power(kernels[:1], blur)[0, core].mean()
    peaks = fluxes.ravel() * kernels.max(axis=(1, 2))

    residual = shifted(residual, stars.middles[chosen] - stars.positions[chosen])
    scaled = residual / np.sqrt(variance)
    usual = np.maximum((scaled[:, core] ** 2).mean(axis=1), 1)[:, None, None]
    tukey = np.maximum(1 - scaled**2 / (_OUTLIER**2 * usual), 0.01) ** 2
    # Where stars overlap, each takes its share of the residual, or the corrections would overshoot.
    faint = _FAINT * stars.noise
    share = np.minimum((np.maximum(fluxes * kernels, 0) + faint) / (np.abs(model) + faint), 1)
    return Isolated(
        kernels + share * residual / fluxes,
        usable * tukey * fluxes**2 / variance,
        (ndimage.gaussian_filter(scaled, blur, axes=(1, 2))[:, core] ** 2).mean(axis=1),
        (ndimage.gaussian_filter(residual, blur, axes=(1, 2))[:, core] ** 2).mean(axis=1) / own,
        beyond / own,
        peaks**2 > _CONTRAST**2 * structure,
    )


def _shared_power(stamps: Array, blur: float) -> Array:
    """The smoothed stamps' squares without white noise, from a chessboard's two sets of pixels."""
    black = np.indices(stamps.shape[1:]).sum(axis=0) % 2 == 0
    one, other = (ndimage.gaussian_filter(stamps * s, blur, axes=(1, 2)) for s in (black, ~black))
    return np.asarray(4 * one * other)
