"""The shapes of prior that the search chooses among, and what a first restoration says of them."""

from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy import ndimage

from ..arrays import Array


@dataclass(frozen=True)
class Prior:
    """One shape of the hybrid prior. The first five fields are those of `Auto`.

    Attributes
    ----------
    flat_share
        The share of a restoration whose curvature counts as less than halfway to an edge.
    log_weight
        The logarithm of a typical weight, in units of the noise, over the root of the crossover.
    caution
        The factor on the risk's cost for following the noise. The risk does not see what is made
        up beyond the PSF's band, and priors that do not flatten make up more.
    lean
        What is added to the logarithm of the weight of least risk, for the same reason. Unlike
        `caution`, it has no say in which prior is chosen.
    """

    exponent: float
    softness: float
    balance: float
    edge_balance: float
    adaptation: float
    flat_share: float
    log_weight: float
    caution: float
    lean: float = 0.0

    def towards(self, other: "Prior", share: float) -> "Prior":
        """The prior `share` of the way to `other`."""
        pairs = zip(astuple(self), astuple(other), strict=True)
        return Prior(*(round(a + share * (b - a), 3) for a, b in pairs))


def edges(dimensions: int, photons: bool) -> Prior:
    """A few strong edges between even areas."""
    weight = -0.5 if dimensions == 2 else -0.9
    prior = Prior(0.6, 0.3, 0.42, 0.72, 0.8 * photons, 0.65, weight, 0.93)
    return replace(prior, caution=1.08, lean=0.15) if photons and dimensions == 2 else prior


def shading(dimensions: int) -> Prior:
    """Texture whose contrast grows with its light."""
    return Prior(1.0, 0.2, 0.3, 0.7, 1.2, 0.92, -0.7 if dimensions == 2 else -1.3, 1.08)


# For planes of photon counts, which optics have smoothed before the blur that is being undone.
BODIES = Prior(1.35, 0.2, 0.3, 0.7, 1.6, 0.92, -0.3, 1.08, 0.4)
FIBRES = Prior(1.7, 0.2, 0.05, 0.4, 1.3, 0.92, -1.0, 1.08, 0.4)


def sources(dimensions: int) -> Prior:
    """Smooth points and lines on a dark ground, each as wide as the data make it."""
    exponent, softness = (2.0, 1.0) if dimensions == 2 else (1.5, 3.0)
    return Prior(exponent, softness, 0.08, 0.4, 1.55, 0.97, -2.2, 1.08)


def candidates(dimensions: int, photons: bool, compact: float) -> list[Prior]:
    """The priors worth trying on a scene of this `compactness`, the likeliest first."""
    plane = photons and dimensions == 2
    smooth = (BODIES if plane else shading(dimensions)).towards(sources(dimensions), compact)
    if compact > 0.5:
        return [smooth]
    sharp = edges(dimensions, photons)
    if plane:
        return [smooth, sharp, FIBRES]
    return [smooth, sharp] if photons else [sharp, smooth]


def compactness(restored: Array, psf: Array) -> float:
    """From 0 to 1: how much of the scene's contrast lies in bright features of the PSF's size."""
    peak = np.unravel_index(np.argmax(psf), psf.shape)
    width = np.sqrt(np.count_nonzero(psf[peak[:-2]] > 0.5 * psf[peak]))
    scale = float(np.clip(width, 4, 0.1 * max(restored.shape) + 4))
    detail = restored - ndimage.gaussian_filter(restored, scale, truncate=2.5)
    squares = np.square(detail, dtype=float)
    contrast = np.sum(np.square(restored - np.median(restored), dtype=float))
    if not squares.any() or not contrast:
        return 0.0
    skew = np.sum(squares * detail) / np.sum(squares * np.abs(detail))
    return float(np.clip((skew * squares.sum() / contrast - 0.42) / 0.25, 0, 1))
