"""A PSF of another width."""

import numpy as np

from ..arrays import Array


def scaled_psf(psf: Array, scale: float, dimensions: int | None = None) -> Array:
    """`psf` with `scale` times its width along its last axes, about its centre of light.

    The spectrum is stretched, so that the width is right even for a PSF of a few pixels. The
    shape, the sum and the centre of light stay as they are.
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
    scaled = np.maximum(scaled, 0)
    scaled *= psf.sum(axis=axes, keepdims=True) / scaled.sum(axis=axes, keepdims=True)
    return np.asarray(scaled, np.float32)
