"""A bound on ``HᵀH`` that is diagonal in frequency, for a PSF that varies.

Where the PSF changes slowly, the most power that any kernel passes is such a bound. Where it
changes within a kernel's length, it also mixes frequencies, and so passes some that no kernel does.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..arrays import Array, Shape
from ..kernels.transforms.fft import Fourier, fast_length

# A change of kernel over g pixels spreads its power over frequency like a Lorentzian, which is a
# window on its autocorrelation that decays over this share of g. It is no theorem, but power
# iteration finds the bound to hold for depths, fields, shifts, shakes and jumps, as the tests show.
_DECAY = 0.3


def power_bound(kernels: Array, gaps: Sequence[Array], shape: Shape) -> Array:
    """The bound on the half spectrum of a grid.

    `kernels` has a leading axis for each of the grid's. `gaps` gives, along each, the pixels from
    every kernel to the next, and from the last round to the first.
    """
    fourier = Fourier(shape)
    bound = np.zeros(fourier.spectrum_shape, np.float32)
    for index in np.ndindex(kernels.shape[: len(shape)]):
        np.maximum(bound, np.abs(fourier.transfer(kernels[index])), out=bound)
    np.square(bound, out=bound)
    # What is mixed is smooth, so a grid that just holds a kernel's autocorrelation will do.
    sizes = zip(shape, kernels.shape[len(shape) :], strict=True)
    coarse = Fourier(tuple(min(n, fast_length(2 * k)) for n, k in sizes))
    mixed = np.zeros(coarse.spectrum_shape, np.float32)
    varying = [(axis, along) for axis, along in enumerate(gaps) if len(along) > 1]
    for count in range(1, len(varying) + 1):
        for axes in combinations(varying, count):
            np.maximum(mixed, _mixed_power(kernels, dict(axes), coarse), out=mixed)
    bound += _refined(mixed, coarse.shape, fourier)
    return bound


def _mixed_power(kernels: Array, gaps: dict[int, Array], fourier: Fourier) -> Array:
    """The most power that a difference of neighbours, along all axes in `gaps`, spreads around."""
    most = np.zeros(fourier.spectrum_shape, np.float32)
    for axis in gaps:
        kernels = np.roll(kernels, -1, axis) - kernels
    for index in np.ndindex(kernels.shape[: len(fourier.shape)]):
        correlation = fourier.inverse(np.abs(fourier.transfer(kernels[index])) ** 2)
        for axis, along in gaps.items():
            steps = np.arange(fourier.shape[axis], dtype=np.float32)
            lags = np.minimum(steps, len(steps) - steps)
            window = np.exp(lags / np.float32(-_DECAY * max(float(along[index[axis]]), 1.0)))
            np.moveaxis(correlation, axis, -1)[...] *= window
        np.maximum(most, fourier.forward(correlation).real, out=most)
    return most


def _refined(values: Array, shape: Shape, fine: Fourier) -> Array:
    """A coarse grid's half spectrum on a finer one: the larger of the two nearest on each axis."""
    for axis, (few, many) in enumerate(zip(shape, fine.shape, strict=True)):
        places = np.arange(fine.spectrum_shape[axis]) * few / many
        mode = "clip" if axis == len(shape) - 1 else "wrap"
        low, high = (
            values.take(ends(places).astype(int), axis, mode=mode)  # type: ignore[call-overload]
            for ends in (np.floor, np.ceil)
        )
        values = np.maximum(low, high, out=low)
    return values
