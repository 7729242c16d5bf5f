"""Real FFTs in single precision, on all cores, into buffers that the caller reuses."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy.fft

from ..arrays import Array, Shape
from .threads import get_threads, over_slabs

T = TypeVar("T")

_BLOCK = 2**17  # values transformed in one call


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
    """Transforms over the last ``len(shape)`` axes, two or three, of C-contiguous float32 arrays.

    `scipy.fft` cannot write a real transform into a buffer, and fresh large arrays cost page
    faults. So the first axis is transformed in place, and the others in blocks of layers that
    stay in cache. A solver can do pointwise work on each block between the two directions.
    """

    def __init__(self, shape: Shape) -> None:
        self.shape = tuple(shape)
        self.spectrum_shape = (*shape[:-1], shape[-1] // 2 + 1)
        self._layer = self.shape[1:]
        most = max(1, _BLOCK // math.prod(self._layer))
        self.block = most - most % 4 or most  # layers in a block: whole vectors of rows

    def forward(self, values: Array, out: Array | None = None) -> Array:
        """The complex64 half spectrum of `values`, which is left as it is."""
        if out is None:
            out = np.empty((*values.shape[:-1], self.spectrum_shape[-1]), np.complex64)
        self._each_block(self.forward_layers, values, out)
        self.across_layers(out, inverse=False)
        return out

    def inverse(self, spectrum: Array, out: Array | None = None) -> Array:
        """The float32 array with this half spectrum, which is destroyed."""
        if out is None:
            out = np.empty((*spectrum.shape[:-1], self.shape[-1]), np.float32)
        self.across_layers(spectrum, inverse=True)
        self._each_block(self.inverse_layers, spectrum, out)
        return out

    def across_layers(self, spectrum: Array, *, inverse: bool) -> None:
        """Transform the first axis in place."""
        workers = get_threads() if spectrum.size > _BLOCK else 1
        transform = scipy.fft.ifft if inverse else scipy.fft.fft
        result = transform(spectrum, axis=-len(self.shape), overwrite_x=True, workers=workers)
        if not np.may_share_memory(result, spectrum):
            spectrum[...] = result

    def forward_layers(self, block: Array) -> Array:
        """A block of real layers, transformed along every axis but the first."""
        spectrum: Array = scipy.fft.rfft(block)
        return scipy.fft.fft(spectrum, axis=-2, overwrite_x=True) if block.ndim > 2 else spectrum

    def inverse_layers(self, block: Array) -> Array:
        """The reverse of `forward_layers`; `block` is destroyed."""
        if block.ndim > 2:
            block = scipy.fft.ifft(block, axis=-2, overwrite_x=True)
        values: Array = scipy.fft.irfft(block, self.shape[-1])
        return values

    def over_blocks(self, work: Callable[[slice], T], layers: int) -> list[T]:
        """Call `work` on all threads with blocks of ``range(layers)`` that fit in cache."""
        size, step = math.prod(self._layer), self.block

        def slab(start: int, stop: int) -> list[T]:
            return [work(slice(i, min(i + step, stop))) for i in range(start, stop, step)]

        return [result for part in over_slabs(slab, layers, layers * size) for result in part]

    def _each_block(self, transform: Callable[[Array], Array], given: Array, out: Array) -> None:
        if not out.flags.c_contiguous:
            raise ValueError("The buffer for a transform must be C-contiguous.")
        sources, targets = (a.reshape(-1, *a.shape[-len(self._layer) :]) for a in (given, out))

        def work(block: slice) -> None:
            targets[block] = transform(sources[block])

        self.over_blocks(work, len(sources))

    def frequencies(self) -> list[Array]:
        """Cycles per pixel along each axis, shaped to broadcast against a spectrum."""
        lines = [*map(np.fft.fftfreq, self.shape[:-1]), np.fft.rfftfreq(self.shape[-1])]
        return list(np.meshgrid(*(f.astype(np.float32) for f in lines), indexing="ij", sparse=True))

    def transfer(self, psf: Array) -> Array:
        """The spectrum of a PSF centred at ``n // 2``; what exceeds the grid wraps around."""
        lead = psf.shape[: -len(self.shape)]
        placed = np.zeros((*lead, *self.shape), np.float32)
        sizes = psf.shape[len(lead) :]
        lines = ((np.arange(k) - k // 2) % n for k, n in zip(sizes, self.shape, strict=True))
        at: Any = (..., *np.ix_(*lines))
        if all(k <= n for k, n in zip(sizes, self.shape, strict=True)):
            placed[at] = psf
        else:
            np.add.at(placed, at, psf)
        return self.forward(placed)
