"""Power spectra of small overlapping blocks.

Noise is everywhere and a scene is not, and a flaw is in a few places only. So whatever is measured
on blocks can be taken from the quiet ones, or from the typical ones, and no few pixels decide it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import scipy.fft

from ..arrays import Array, Shape
from ..kernels.transforms.fft import wrapped
from ..model.problem import MEASURED, Problem

_MOST_VALUES = 600_000  # in all blocks together; beyond it they overlap less
_MOST_UNKNOWN = 0.02  # the share of a block that may be filled in, where enough blocks are so whole
_FINEST, _STOPPED = 0.35, 0.03  # cycles a pixel, and |H|²: a Gaussian of 0.65 pixels has as much
_FINE_POINTS = 10_000  # of the grid on which a model's spectrum is drawn, if twice the block's fits


class Window:
    """A Hann window of a block's shape, and the frequencies that it tells apart.

    Attributes
    ----------
    frequencies
        ``(axes, bins)``, in cycles per pixel. Bins that hold the block's mean are left out.
    fine
        The frequencies along each axis of a finer grid, for `expected`.
    """

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.lines = [
            np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 if n > 3 else np.ones(n) for n in shape
        ]
        self._axes = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
        grid = np.array(np.meshgrid(*self._axes, indexing="ij"))
        beyond = [abs(f) * n > (1.5 if n > 3 else 0) for f, n in zip(grid, shape, strict=True)]
        self.used = beyond[-2] | beyond[-1]
        self.frequencies: Array = grid[:, self.used]
        factor = max(2, min(4, int((_FINE_POINTS / math.prod(shape)) ** (1 / len(shape)))))
        self.fine = [np.fft.fftfreq(factor * n if n > 1 else 1) for n in shape]

    @cached_property
    def _leakage(self) -> list[Array]:
        """For each axis, the share of each bin's power that comes from each fine frequency."""
        matrices = []
        for line, bins, fine in zip(self.lines, self._axes, self.fine, strict=True):
            response = np.abs(np.fft.fft(line, len(fine))) ** 2
            offsets = np.rint((bins[:, None] - fine) * len(fine)).astype(int) % len(fine)
            matrices.append(np.asarray(response[offsets] / response.sum(), np.float32))
        return matrices

    def expected(self, spectra: Array) -> Array:
        """The bins of a field with each of these power spectra, ``(count, *fine)``."""
        for matrix in self._leakage:
            spectra = np.tensordot(spectra, matrix, (1, 1))
        return np.asarray(spectra[:, self.used], float)

    def passed(self, psf: Array) -> Array:
        """``|H|²`` on the fine grid."""
        folded = wrapped(psf, [len(f) for f in self.fine]).astype(float)
        return np.asarray(np.abs(scipy.fft.fftn(folded)) ** 2, np.float32)

    def has_stop_band(self, psf: Array, most: float = _STOPPED) -> bool:
        """Whether the PSF removes the finest detail. If not, any grain there may be the scene's."""
        finest = np.sqrt(self.squared_radius([1.0] * psf.ndim)) > _FINEST
        return bool(finest.any() and np.median(self.passed(psf)[finest]) < most)

    def squared_radius(self, spacing: Sequence[float]) -> Array:
        """The squared frequency on the fine grid. Nothing counts as wider than a block."""
        squares = [(f / step) ** 2 for f, step in zip(self.fine, spacing, strict=True)]
        return np.asarray(reduce(np.add.outer, squares) + 0.5 / max(self.shape) ** 2, np.float32)


@dataclass(frozen=True, eq=False)
class Blocks:
    """The blocks of some crops, in the problem's units.

    Attributes
    ----------
    power
        ``(blocks, bins)``, scaled so that white noise has its variance in each bin.
    means
        Weighted as the power is, so that a variance that is linear in the light stays so.
    overlap
        How many of the blocks hold as much as one independent block.
    """

    window: Window
    power: Array
    means: Array
    overlap: float


def block_spectra(crops: Sequence[Problem], sides: Shape) -> Blocks:
    """Cut the crops into blocks of at most these `sides`, and transform those that hold data."""
    window = Window(tuple(min(n, side) for n, side in zip(crops[0].shape, sides, strict=True)))
    size, taper = math.prod(window.shape), reduce(np.multiply.outer, window.lines).ravel()
    room = (_MOST_VALUES / sum(crop.image.size for crop in crops)) ** (1 / len(sides))
    density = min(max(room, 1), 2)
    weights = np.asarray(taper**2 / np.sum(taper**2), np.float32)
    values, unknown = [], []
    for crop in crops:
        for place, image in enumerate(crop.image):
            values.append(_cut(image, window.shape, density))
            gaps = None if crop.state is None else crop.state[place] != MEASURED
            shares = 0 if gaps is None else _cut(gaps, window.shape, density).mean(axis=1)
            unknown.append(np.broadcast_to(shares, len(values[-1])))
    share = np.concatenate(unknown)
    whole = share <= max(_MOST_UNKNOWN, np.quantile(share, 0.1))
    blocks = np.concatenate(values)[whole]
    means = blocks @ weights
    blocks -= means[:, None]
    # A slope is the scene's, and would leak into every bin along its axis.
    for ramp in np.indices(window.shape, np.float32).reshape(-1, size):
        ramp -= ramp.mean()
        if ramp.max() > 2:
            blocks -= np.outer(blocks @ (weights * ramp / (weights @ ramp**2)), ramp)
    blocks *= np.sqrt(weights)
    spectra = scipy.fft.rfftn(blocks.reshape(-1, *window.shape), window.shape)[:, window.used]
    power = (spectra.real**2 + spectra.imag**2) / np.maximum(1 - share[whole, None], 0.1)
    return Blocks(window, power, means.astype(float), (density / 2 + 0.1) ** len(sides) + 0.5)


def _cut(values: Array, block: Shape, density: float) -> Array:
    """``(blocks, pixels)``, placed alike from both ends of each axis."""
    starts = []
    for n, side in zip(values.shape, block, strict=True):
        even = np.linspace(0, n - side, 1 + math.ceil(density * (n - side) / side))
        half = even[even <= (n - side) / 2].astype(int)
        starts.append(np.union1d(half, n - side - half))
    views = np.lib.stride_tricks.sliding_window_view(values, block)
    return np.asarray(views[np.ix_(*starts)].reshape(-1, math.prod(block)))


def own_kernel(crop: Problem) -> Array:
    """The PSF that stands for a crop: that of its first channel."""
    kernel: Array = crop.psf[0].sum(axis=0) if crop.cross_channel else crop.psf[0]
    return kernel
