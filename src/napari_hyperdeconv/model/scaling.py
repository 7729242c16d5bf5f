"""A PSF of another width."""

import numpy as np

from ..arrays import Array


def scaled_psf(psf: Array, scale: float, dimensions: int | None = None) -> Array:
    """`psf` with `scale` times its width along its last axes, about its centre of light.

    The spectrum is stretched, so that the width is right even for a PSF of a few pixels. The
    shape, the sum and the centre of light stay as they are, and a cone keeps its depth.
    """
    axes = tuple(range(psf.ndim - (dimensions or psf.ndim), psf.ndim))
    scaled = psf.astype(float)
    for axis in axes:
        profile = psf.sum(axis=tuple(a for a in range(psf.ndim) if a != axis), dtype=float)
        places = np.arange(len(profile))
        centre = profile @ places / profile.sum()
        distances = places[:, None] - (centre + scale * (places - centre))
        # Widening must not draw the gaps between the samples.
        matrix = np.sinc(distances / max(scale, 1))
        scaled = np.moveaxis(np.tensordot(matrix, scaled, (1, axis)), 0, axis)
        if axis == psf.ndim - 3:
            places_drawn = centre + (places - centre) / scale
            vacated = (places_drawn < 0) | (places_drawn > places[-1])
    scaled = np.maximum(scaled, 0)
    if len(axes) == 3 and scale < 1:
        _continue_cone(scaled, psf / scale, vacated)
    scaled *= psf.sum(axis=axes, keepdims=True) / scaled.sum(axis=axes, keepdims=True)
    return np.asarray(scaled, np.float32)


def _continue_cone(scaled: Array, psf: Array, vacated: Array) -> None:
    """Fill the planes that narrowing has left empty with the PSF's own, as bright as its end.

    A cone far from focus is the same at any scale. Cut short, it would leave false slabs.
    """
    light = psf.sum(axis=(-2, -1), keepdims=True, dtype=float)
    upper = (np.arange(len(vacated)) < len(vacated) / 2)[:, None, None]
    ends = np.where(upper, light[..., :1, :, :], light[..., -1:, :, :])
    filled = psf * ends / np.maximum(light, 1e-30)
    scaled[..., vacated, :, :] = filled[..., vacated, :, :]
