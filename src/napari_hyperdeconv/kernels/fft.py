"""Real FFTs in single precision, on all cores, into buffers that the caller reuses."""

import numpy as np
import scipy.fft

from ..arrays import Array, Shape
from .threads import get_threads


def fast_length(least: int) -> int:
    """The length from `least` up that transforms quickly."""
    return int(scipy.fft.next_fast_len(least, real=True))


class Fourier:
    """Transforms over the last ``len(shape)`` axes of C-contiguous float32 arrays."""

    def __init__(self, shape: Shape) -> None:
        self.shape = tuple(shape)
        self.spectrum_shape = (*shape[:-1], shape[-1] // 2 + 1)
        self._axes = tuple(range(-len(shape), 0))

    def forward(self, values: Array, out: Array | None = None) -> Array:
        """The complex64 half spectrum of `values`, which is left as it is."""
        spectrum: Array = scipy.fft.rfftn(values, axes=self._axes, workers=get_threads())
        if out is None:
            return spectrum
        out[...] = spectrum
        return out

    def inverse(self, spectrum: Array, out: Array | None = None) -> Array:
        """The float32 array with this half spectrum, which is destroyed."""
        values: Array = scipy.fft.irfftn(spectrum, self.shape, self._axes, workers=get_threads())
        if out is None:
            return values
        out[...] = values
        return out

    def frequencies(self) -> list[Array]:
        """Cycles per pixel along each axis, shaped to broadcast against a spectrum."""
        lines = [*map(np.fft.fftfreq, self.shape[:-1]), np.fft.rfftfreq(self.shape[-1])]
        return list(np.meshgrid(*(f.astype(np.float32) for f in lines), indexing="ij", sparse=True))

    def transfer(self, psf: Array) -> Array:
        """The spectrum of a PSF centred at ``n // 2``; what exceeds the grid wraps around."""
        lead = psf.shape[: -len(self.shape)]
        placed = np.zeros((*lead, *self.shape), np.float32)
        sizes = psf.shape[len(lead) :]
        at = np.ix_(*((np.arange(k) - k // 2) % n for k, n in zip(sizes, self.shape, strict=True)))
        np.add.at(placed, (..., *at), psf)
        return self.forward(placed)
