"""Edge tapering: fade the rim of a frame into its own periodic blur."""

import numpy as np

from ..arrays import Array
from .transforms.fft import Fourier


def edge_taper(image: Array, psf: Array) -> Array:
    """A copy of `image` whose opposite faces meet as smoothly as if it had been blurred round.

    Along each axis the image's share rises from 0 on the face to 1 a PSF's width inside, as one
    minus the autocorrelation of the PSF's profile.

    Parameters
    ----------
    image
        float32 ``(channels, *spatial)``.
    psf
        ``(channels, *kernel)``, or ``(to, from, *kernel)``. Each channel is then blurred with the
        sum of its row, so that no colour changes.
    """
    kernels = psf.sum(axis=1) if psf.ndim > image.ndim else psf
    fourier = Fourier(image.shape[1:])
    spectrum = fourier.forward(image)
    spectrum *= fourier.transfer(kernels)
    blurred = fourier.inverse(spectrum)
    tapered: Array = image - blurred
    for channel, kernel in zip(tapered, kernels, strict=True):
        for axis, length in enumerate(channel.shape):
            profile = np.moveaxis(kernel, axis, 0).reshape(kernel.shape[axis], -1).sum(axis=1)
            np.moveaxis(channel, axis, -1)[...] *= _window(profile, length)
    tapered += blurred
    return tapered


def _window(profile: Array, length: int) -> Array:
    """The image's share along one axis. An axis that is not blurred is not tapered."""
    if length == 1 or np.count_nonzero(profile) <= 1:
        return np.ones(length, np.float32)
    correlation = np.correlate(profile, profile, "full")[len(profile) - 1 :][:length]
    from_first = np.zeros(length, np.float32)
    from_first[: len(correlation)] = np.clip(correlation / correlation[0], 0, 1)
    window: Array = (1 - from_first) * (1 - from_first[::-1])
    return window
