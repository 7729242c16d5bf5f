"""Real FFTs in single precision, on all cores, into buffers that the caller reuses."""

import logging
import math
import os
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np
import scipy.fft

from ...arrays import Array, Shape
from ..threads import over_slabs

T = TypeVar("T")

_ROWS = 8  # that `stockham` transforms at once
_BLOCK = 2**17  # values transformed in one call
_STRIP, _STRIP_ROW = 2**17, 64  # complex values in a strip of columns, and the least in its rows


def fast_length(least: int) -> int:
    """The even length from `least` up that transforms quickly."""
    length = least + least % 2
    # Its only prime factors are 2, 3, 5 and 7 if it divides a high enough power of their product.
    while pow(2 * 3 * 5 * 7, int(length).bit_length(), int(length)):
        length += 2
    return length


def wrapped(values: Array, periods: Sequence[int]) -> Array:
    """`values` with these lengths along its last axes: index ``i`` is added at ``i % period``."""
    for axis, period in enumerate(periods, values.ndim - len(periods)):
        if (length := values.shape[axis]) != period:
            total = np.zeros(
                (*values.shape[:axis], period, *values.shape[axis + 1 :]), values.dtype
            )
            source, target = np.moveaxis(values, axis, 0), np.moveaxis(total, axis, 0)
            for start in range(0, length, period):
                target[: length - start] += source[start : start + period]
            values = total
    return values


@cache
def own_fft() -> Any:
    """The module `stockham`, or `None` where `scipy.fft` must serve in its place.

    It rests on numba's and LLVM's inner workings, so it is tried once against a known answer.
    ``HYPERDECONV_FFT=scipy`` turns it off.
    """
    if os.environ.get("HYPERDECONV_FFT", "").lower() == "scipy":
        return None
    try:
        from . import stockham

        stockham.check()
    except Exception as error:
        logging.getLogger("napari_hyperdeconv").warning(
            "The package's own FFT does not work here (%s), so scipy.fft is used. Results are the "
            "same, but take longer.",
            type(error).__name__,
        )
        return None
    return stockham


def _plan(length: int, *, real: bool) -> Any:
    return own_fft() and own_fft().plan(length, real)


class Fourier:
    """Transforms over the last ``len(shape)`` axes, two or three, of C-contiguous float32 arrays.

    Fresh large arrays cost page faults. So the first axis is transformed in place, and the others
    in blocks of layers that stay in cache. A solver can do pointwise work on each block between
    the two directions. Lengths that `stockham` has no plan for go to `scipy.fft`.
    """

    def __init__(self, shape: Shape) -> None:
        self.shape = tuple(shape)
        self.spectrum_shape = (*shape[:-1], shape[-1] // 2 + 1)
        self._layer = self.shape[1:]
        most = max(1, _BLOCK // math.prod(self._layer))
        self.block = most - most % _ROWS or most  # layers in a block: whole vectors of rows

    def forward(self, values: Array, out: Array | None = None) -> Array:
        """The complex64 half spectrum of `values`, which is left as it is."""
        if out is None:
            out = np.empty((*values.shape[:-1], self.spectrum_shape[-1]), np.complex64)
        self.each_block(self.forward_layers, values, out)
        self._across_layers(out, inverse=False)
        return out

    def inverse(self, spectrum: Array, out: Array | None = None) -> Array:
        """The float32 array with this half spectrum, which is destroyed."""
        spectrum = np.require(spectrum, np.complex64, ["C", "W"])
        if out is None:
            out = np.empty((*spectrum.shape[:-1], self.shape[-1]), np.float32)
        self._across_layers(spectrum, inverse=True)
        self.each_block(self.inverse_layers, spectrum, out)
        return out

    def _across_layers(self, spectrum: Array, *, inverse: bool) -> None:
        """Transform the first axis in place."""
        lines = spectrum.reshape(-1, self.shape[0], math.prod(self.spectrum_shape[1:]))
        over_slabs(transform_columns, lines.shape[2], 2 * lines.size, lines, inverse)

    def filter_across_layers(
        self, spectra: Sequence[Array], work: Callable[[int, int], None]
    ) -> None:
        """Transform the first axis of each spectrum, let `work` change them, and transform back.

        This goes strip by strip, in cache. `work` gets a range of the flat index within a layer.
        """
        lines = [spectrum.reshape(1, self.shape[0], -1) for spectrum in spectra]
        step = _STRIP_ROW * max(1, _STRIP // (_STRIP_ROW * self.shape[0]))

        def slab(start: int, stop: int) -> None:
            for first in range(start, stop, step):
                strip = first, min(first + step, stop)
                for values in lines:
                    transform_columns(values, False, *strip)
                work(*strip)
                for values in lines:
                    transform_columns(values, True, *strip)

        over_slabs(slab, lines[0].shape[2], 2 * lines[0].size)

    def forward_layers(self, block: Array, out: Array) -> None:
        """Transform a block of real layers along every axis but the first.

        The rows of `block` may be longer than the grid's, and `out` may be in the same memory.
        """
        if (rows := _plan(self.shape[-1], real=True)) is None:
            out[...] = scipy.fft.rfft(block[..., : self.shape[-1]])
        else:
            block = np.require(block, np.float32, ["C", "W"])
            own_fft().real_rows(rows, block, out, False)
        if block.ndim > 2:
            transform_columns(out, False, 0, out.shape[2])

    def inverse_layers(self, block: Array, out: Array | None = None) -> Array:
        """The reverse of `forward_layers`; `block` is destroyed."""
        if block.ndim > 2:
            transform_columns(block, True, 0, block.shape[2])
        if out is None:
            out = np.empty((*block.shape[:-1], self.shape[-1]), np.float32)
        if (rows := _plan(self.shape[-1], real=True)) is None:
            out[...] = scipy.fft.irfft(block, self.shape[-1])
        else:
            own_fft().real_rows(rows, block, out, True)
        return out

    def over_blocks(self, work: Callable[[slice], T], layers: int) -> list[T]:
        """Call `work` on all threads with blocks of ``range(layers)`` that fit in cache."""
        size, step = math.prod(self._layer), self.block

        def slab(start: int, stop: int) -> list[T]:
            return [work(slice(i, min(i + step, stop))) for i in range(start, stop, step)]

        return [result for part in over_slabs(slab, layers, layers * size) for result in part]

    def each_block(
        self, transform: Callable[[Array, Array], Any], given: Array, out: Array
    ) -> None:
        """Apply `forward_layers` or `inverse_layers` to a whole array."""
        if not out.flags.c_contiguous:
            raise ValueError("The buffer for a transform must be C-contiguous.")
        sources, targets = (a.reshape(-1, *a.shape[-len(self._layer) :]) for a in (given, out))

        def work(block: slice) -> None:
            transform(sources[block], targets[block])

        self.over_blocks(work, len(sources))

    def frequencies(self) -> list[Array]:
        """Cycles per pixel along each axis, shaped to broadcast against a spectrum."""
        lines = [*map(np.fft.fftfreq, self.shape[:-1]), np.fft.rfftfreq(self.shape[-1])]
        return list(np.meshgrid(*(f.astype(np.float32) for f in lines), indexing="ij", sparse=True))

    def transfer(self, psf: Array) -> Array:
        """The spectrum of a PSF centred at ``n // 2``; what exceeds the grid wraps around."""
        lead, sizes = psf.shape[: -len(self.shape)], psf.shape[-len(self.shape) :]
        psf = wrapped(psf, [min(k, n) for k, n in zip(sizes, self.shape, strict=True)])
        axes = zip(sizes, self.shape, strict=True)
        lit, *lines = ((np.arange(min(k, n)) - k // 2) % n for k, n in axes)
        placed = np.zeros((*lead, len(lit), *self._layer), np.float32)  # other layers are zeros
        placed[(..., *np.ix_(*lines))] = psf
        layers = np.empty((*placed.shape[:-1], self.spectrum_shape[-1]), np.complex64)
        self.each_block(self.forward_layers, placed, layers)
        del placed
        spectrum = np.zeros((*lead, *self.spectrum_shape), np.complex64)
        np.moveaxis(spectrum, len(lead), 0)[lit] = np.moveaxis(layers, len(lead), 0)
        self._across_layers(spectrum, inverse=False)
        return spectrum


def transform_columns(values: Array, inverse: bool, start: int, stop: int) -> None:
    """Transform the middle axis of a 3D complex64 array in place, for a range of the last."""
    if plan := _plan(values.shape[1], real=False):
        own_fft().columns(plan, values, inverse, start, stop)
        return
    part = values[..., start:stop]
    result = (scipy.fft.ifft if inverse else scipy.fft.fft)(part, axis=1, overwrite_x=True)
    if not np.may_share_memory(result, part):
        part[...] = result
