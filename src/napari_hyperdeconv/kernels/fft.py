"""Real FFTs in single precision, on all cores, into buffers that the caller reuses."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from ..arrays import Array, Shape
from .threads import get_threads, over_slabs

_BLOCK = 2**16  # values transformed in one call


def fast_length(least: int) -> int:
    """The length from `least` up that transforms quickly."""
    length = least
    while not _is_fast(length):
        length += 1
    return length


def _is_fast(length: int) -> bool:
    """Whether `length` is a product of 2, 3 and 5 with at most one 7 or 11."""
    for factor in (2, 3, 5):
        while length % factor == 0:
            length //= factor
    return length in (1, 7, 11)


class Fourier:
    """Transforms over the last ``len(shape)`` axes of C-contiguous float32 arrays.

    `scipy.fft` cannot write a real transform into a buffer, and fresh large arrays cost page
    faults. So rows go through it in blocks that stay in cache, and the other axes in place.
    """

    def __init__(self, shape: Shape) -> None:
        self.shape = tuple(shape)
        self.spectrum_shape = (*shape[:-1], shape[-1] // 2 + 1)
        self._outer_axes = [a for a in range(-len(shape), -1) if shape[a] > 1]
        self._block = max(16, _BLOCK // shape[-1] // 16 * 16)

    def forward(self, values: Array, out: Array | None = None) -> Array:
        """The complex64 half spectrum of `values`, which is left as it is."""
        if out is None:
            out = np.empty((*values.shape[:-1], self.spectrum_shape[-1]), np.complex64)
        self._rows(scipy.fft.rfft, values, out)
        self._outer(scipy.fft.fft, out)
        return out

    def inverse(self, spectrum: Array, out: Array | None = None) -> Array:
        """The float32 array with this half spectrum, which is destroyed."""
        if out is None:
            out = np.empty((*spectrum.shape[:-1], self.shape[-1]), np.float32)
        self._outer(scipy.fft.ifft, spectrum)
        self._rows(scipy.fft.irfft, spectrum, out)
        return out

    def _rows(self, transform: Callable[..., Array], source: Array, target: Array) -> None:
        if not target.flags.c_contiguous:
            raise ValueError("The buffer for a transform must be C-contiguous.")
        rows, results = source.reshape(-1, source.shape[-1]), target.reshape(-1, target.shape[-1])

        def work(start: int, stop: int) -> None:
            for first in range(start, stop, self._block):
                block = slice(first, min(first + self._block, stop))
                results[block] = transform(rows[block], self.shape[-1])

        over_slabs(work, len(rows), source.size)

    def _outer(self, transform: Callable[..., Array], spectrum: Array) -> None:
        workers = get_threads() if spectrum.size > _BLOCK else 1
        for axis in self._outer_axes:
            result = transform(spectrum, axis=axis, overwrite_x=True, workers=workers)
            if not np.may_share_memory(result, spectrum):
                spectrum[...] = result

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
