"""The shapes of prior that the search chooses among, and what a first restoration says of them.

`benchmarks/quality/calibrate.py` measures each prior's usual weight and trust, and what any change
to its shape would gain.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..model.psf_core import core_width

# Star fields and spots measure 0.7 or more, and extended scenes 0.25 or less.
COMPACT = 0.5
ROUND = 0.8  # star fields measure 0.9 or more, and fibres with spots among them under 0.7
FIBROUS = 0.3  # from here on, thin lines on a dark ground flatten the spectrum as points do


@dataclass(frozen=True)
class Prior:
    """One shape of the hybrid prior. The first five fields are those of `Auto`.

    Attributes
    ----------
    flat_share
        The share of a restoration whose curvature counts as less than halfway to an edge.
    usual
        The logarithm of the best weight for a usual scene, in units of the noise, over the root of
        the noise-to-signal ratio.
    trust
        The share of the way from the usual weight to that of least risk that is taken. The risk
        is noisy, and blind to what is made up beyond the PSF's band.
    follows
        How far its best weight moves from scene to scene, over that of the first candidate.
    """

    exponent: float
    softness: float
    balance: float
    edge_balance: float
    adaptation: float
    flat_share: float
    usual: float
    trust: float
    follows: float = 1.0


EDGES = Prior(0.6, 0.1, 0.42, 0.72, 0.8, 0.65, -0.7, 0.6, 0.4)  # a few, between even areas
BODIES = Prior(1.1, 0.08, 0.5, 0.7, 1.35, 0.92, -0.35, 0.7)  # whose contrast grows with the light
FIBRES = Prior(1.6, 0.2, 0.05, 0.4, 1.3, 0.92, -0.3, 0.9, 1.7)  # smooth texture everywhere
SOURCES = Prior(2.0, 1.0, 0.05, 0.1, 1.55, 0.97, -2.0, 0.25)  # points on a dark ground

STACK_EDGES = Prior(0.6, 0.3, 0.42, 0.72, 0.8, 0.65, -0.9, 0.9, 0.75)
STACK_BODIES = Prior(1.0, 0.2, 0.3, 0.7, 1.2, 0.92, -1.3, 0.9)
STACK_SOURCES = Prior(1.5, 3.0, 0.08, 0.4, 1.55, 0.97, -2.2, 0.5)


def candidates(dimensions: int, *, photons: bool, compact: bool) -> list[Prior]:
    """The priors worth trying. Where the noise does not follow the light, edges need not either."""
    if compact:
        return [SOURCES if dimensions == 2 else STACK_SOURCES]
    bodies, edges = (BODIES, EDGES) if dimensions == 2 else (STACK_BODIES, STACK_EDGES)
    if not photons:
        return [
            replace(edges, adaptation=0.0, softness=0.3),
            replace(bodies, follows=1 / edges.follows),
        ]
    return [bodies, edges, FIBRES] if dimensions == 2 else [bodies, edges]


def compactness(restored: Array, psf: Array) -> float:
    """The share of the scene's contrast that lies in bright features of the PSF's size."""
    scale = float(np.clip(core_width(psf), 4, 0.1 * max(restored.shape) + 4))
    detail = restored - ndimage.gaussian_filter(restored, scale, truncate=2.5)
    squares = np.square(detail, dtype=float)
    # A sloping sky is no part of the contrast.
    level = restored.astype(float)
    for axis in (-2, -1):
        profile = np.median(np.moveaxis(level, axis, 0).reshape(level.shape[axis], -1), axis=1)
        places = np.arange(len(profile)) - (len(profile) - 1) / 2
        np.moveaxis(level, axis, -1)[...] -= places * (places @ profile) / (places @ places or 1)
    contrast = np.sum(np.square(level - np.median(level)))
    if not squares.any() or not contrast:
        return 0.0
    skew = np.sum(squares * detail) / np.sum(squares * np.abs(detail))
    return float(skew * squares.sum() / contrast)


def roundness(image: Array, psf: Array) -> float:
    """How alike the two curvatures of the bright features are: 0 for lines, and 1 for points."""
    scale = max(core_width(psf) / 3, 0.8)
    yy, xx, xy = (
        ndimage.gaussian_filter(image, scale, order, axes=(-2, -1)).astype(float)
        for order in ((2, 0), (0, 2), (1, 1))
    )
    weights = np.maximum(-(yy + xx) / 2, 0) ** 2
    return float(np.sum(weights * (yy * xx - xy**2)) / (np.sum(weights**2) or 1))
