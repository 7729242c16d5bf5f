"""The blur by a PSF that varies: weight, then convolve.

``Hx = Σ h_k * (w_k x)``, where ``w_k`` is kernel ``k``'s share in the PSF at each point (Denis et
al., 2015). Every source is blurred by its own PSF, so light and positivity are kept.

Only the kernels around a point have a share in it. So the scene is cut at the kernels' positions
into cells, each cell is convolved with its own few kernels, and the results are added where they
overlap. That is exact, and its cost does not grow with the number of kernels.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise, product

import numpy as np

from ..arrays import Array, Shape, Window
from ..kernels.threads import over_slabs
from ..kernels.transforms.fft import Fourier, fast_length, transform_columns
from .blur import BlurOperator
from .margins import FADE
from .varying_bound import power_bound
from .varying_psf import VaryingPSF, interpolation_weights

_STRIP = 2**16  # complex values that are worked on together, so that they stay in cache
_LEAST_STRIP_WIDTH = 64  # whole cache lines from each layer


@dataclass(frozen=True)
class _Cell:
    """A stretch of one axis of the grid, and the FFT buffer in which it is convolved.

    Attributes
    ----------
    sources, targets
        Pairs of slices, of the grid and of the buffer: the stretch, and where its light falls.
    weights
        Along the buffer, the share of each kernel that has one, by the kernel's number.
    """

    length: int
    sources: list[tuple[slice, slice]]
    targets: list[tuple[slice, slice]]
    weights: dict[int, Array]


@dataclass(frozen=True)
class _Block:
    """One cell of each axis but the first, through all layers.

    Attributes
    ----------
    weights
        Over a layer of the buffer, the share of each kernel; `None` for all of it.
    transfers
        By the kernel's number along the first axis and that axis's FFT length: the transfer
        function for each of `weights`, as ``(length, the rest)``.
    """

    shape: Shape
    sources: list[tuple[Window, Window]]
    targets: list[tuple[Window, Window]]
    weights: list[Array | None]
    transfers: dict[tuple[int, int], list[Array]]


class VaryingConvolution(BlurOperator):
    """The blur by `psf`, on a grid of this `shape` that has a `frame` at index 0.

    The PSF's z, y and x are the last three axes, and all channels share it.
    """

    def __init__(self, psf: VaryingPSF, shape: Shape, frame: Shape) -> None:
        self._shape, self._kernels = shape, _kernel_table(psf)
        self._cells, *inner = _axes(psf, shape, frame)
        axes = zip(_positions(psf), shape, frame, strict=True)
        self._gaps = [np.append(np.diff(places), FADE * (n - seen)) for places, n, seen in axes]
        self._lengths = sorted({cell.length for cell in self._cells})
        known: dict[tuple[Shape, Shape], Array] = {}
        self._blocks = [self._block(cells, known) for cells in product(*inner)]

    def _block(self, cells: Sequence[_Cell], known: dict[tuple[Shape, Shape], Array]) -> _Block:
        layer = tuple(cell.length for cell in cells)
        numbers = list(product(*(cell.weights for cell in cells)))

        def transfer(index: Shape, length: int) -> Array:
            key = index, (length, *layer)
            if key not in known:
                known[key] = Fourier(key[1]).transfer(self._kernels[index]).reshape(length, -1)
            return known[key]

        def weight(index: Shape) -> Array | None:
            lines = [cell.weights[k] for cell, k in zip(cells, index, strict=True)]
            shares: Array = reduce(np.multiply.outer, lines)
            return None if (shares == 1).all() else shares

        return _Block(
            (self._shape[0], *layer),
            _windows([cell.sources for cell in cells]),
            _windows([cell.targets for cell in cells]),
            [weight(index) for index in numbers],
            {
                (first, cell.length): [transfer((first, *rest), cell.length) for rest in numbers]
                for cell in self._cells
                for first in cell.weights
            },
        )

    def forward(self, values: Array, out: Array, spectrum: Array | None = None) -> Array:
        return self._applied(values, out, adjoint=False)

    def adjoint(self, values: Array, out: Array, spectrum: Array | None = None) -> Array:
        return self._applied(values, out, adjoint=True)

    def squared_norm(self) -> float:
        """Schur's bound: each column sums to 1, and the rows' sums are the blur of ones."""
        ones = np.ones((1, *self._shape), np.float32)
        return float(self.forward(ones, ones).max())

    def power_bound(self) -> Array:
        return self._power

    @cached_property
    def _power(self) -> Array:
        return power_bound(self._kernels, self._gaps, self._shape)

    def _applied(self, values: Array, out: Array, *, adjoint: bool) -> Array:
        for given, result in zip(values, out, strict=True):
            alone = len(self._blocks) == 1
            source = given.copy() if not alone and np.may_share_memory(given, result) else given
            for block in self._blocks:
                self._add_block(block, source, result, adjoint, first=block is self._blocks[0])
        return out

    def _add_block(
        self, block: _Block, values: Array, out: Array, adjoint: bool, *, first: bool
    ) -> None:
        """Transform the layers, convolve across them, and transform back into `out`."""
        fourier, layers = Fourier(block.shape), block.shape[0]
        spectra = np.empty((len(block.weights), *fourier.spectrum_shape), np.complex64)
        reads, writes = block.sources, block.targets
        whole: list[Array | None] = [None]
        before, after = block.weights, whole
        if adjoint:
            reads, writes, before, after = writes, reads, after, before

        def gather(part: slice) -> None:
            buffer = np.zeros((part.stop - part.start, *block.shape[1:]), np.float32)
            for on_grid, in_buffer in reads:
                buffer[in_buffer] = values[part][on_grid]
            for spectrum, weight in zip(spectra, before, strict=False):
                fourier.forward_layers(
                    buffer if weight is None else buffer * weight, spectrum[part]
                )

        def scatter(part: slice) -> None:
            if first:
                out[part] = 0
            for spectrum, weight in zip(spectra, after, strict=False):
                buffer = fourier.inverse_layers(spectrum[part])
                if weight is not None:
                    buffer *= weight
                for on_grid, in_buffer in writes:
                    out[part][on_grid] += buffer[in_buffer]

        lines = spectra.reshape(len(spectra), layers, -1)
        width = max(_STRIP // (2 * len(lines) * self._lengths[-1]), _LEAST_STRIP_WIDTH)
        across = self._collect if adjoint else self._spread

        def strips(start: int, stop: int) -> None:
            for left in range(start, stop, width):
                across(block, lines, slice(left, min(left + width, stop)))

        fourier.over_blocks(gather, layers)
        over_slabs(strips, lines.shape[2], lines.size * len(block.transfers))
        fourier.over_blocks(scatter, layers)

    def _spread(self, block: _Block, lines: Array, strip: slice) -> None:
        """The blur along the first axis, from a strip of each of `lines` into that of the first."""
        given = lines[..., strip]
        result = np.zeros(given.shape[1:], np.complex64)
        for cell in self._cells:
            total = np.zeros((1, cell.length, given.shape[2]), np.complex64)
            for number, weight in cell.weights.items():
                parts = np.zeros((len(given), *total.shape[1:]), np.complex64)
                for on_grid, in_buffer in cell.sources:
                    source, target = _reals(given[:, on_grid]), _reals(parts[:, in_buffer])
                    np.multiply(source, weight[in_buffer, None], out=target)
                transform_columns(parts, False, 0, parts.shape[2])
                for part, transfer in zip(parts, block.transfers[number, cell.length], strict=True):
                    part *= transfer[:, strip]
                    total[0] += part
            transform_columns(total, True, 0, total.shape[2])
            for on_grid, in_buffer in cell.targets:
                result[on_grid] += total[0, in_buffer]
        given[0] = result

    def _collect(self, block: _Block, lines: Array, strip: slice) -> None:
        """The adjoint of `_spread`."""
        given = lines[..., strip]
        result = np.zeros(given.shape, np.complex64)
        for cell in self._cells:
            total = np.zeros((1, cell.length, given.shape[2]), np.complex64)
            for on_grid, in_buffer in cell.targets:
                total[0, in_buffer] = given[0, on_grid]
            transform_columns(total, False, 0, total.shape[2])
            parts = np.empty((len(given), *total.shape[1:]), np.complex64)
            for number, weight in cell.weights.items():
                for part, transfer in zip(parts, block.transfers[number, cell.length], strict=True):
                    np.conjugate(transfer[:, strip], out=part)
                    part *= total[0]
                transform_columns(parts, True, 0, parts.shape[2])
                for on_grid, in_buffer in cell.sources:
                    shares = _reals(parts[:, in_buffer])
                    shares *= weight[in_buffer, None]
                    result[:, on_grid] += parts[:, in_buffer]
        given[...] = result


def working_size(psf: VaryingPSF, shape: Shape, frame: Shape) -> int:
    """The float32 values that `VaryingConvolution` takes beyond what a `Convolution` does."""
    axes = _axes(psf, shape, frame)
    kept = ({(k, cell.length) for cell in cells for k in cell.weights} for cells in axes)
    transfers = math.prod(sum(length for _, length in along) for along in kept)
    block = math.prod(max(c.length * len(c.weights) for c in cells) for cells in axes[1:])
    return transfers + shape[0] * block + math.prod(shape)


def _kernel_table(psf: VaryingPSF) -> Array:
    """The kernels with a leading axis for each of the grid's, of length 1 where nothing varies."""
    return psf.kernels.reshape(*map(len, _positions(psf)), *psf.kernel_shape)


def _positions(psf: VaryingPSF) -> list[Array]:
    return [psf.positions.get(letter, np.zeros(1)) for letter in "zyx"[-len(psf.kernel_shape) :]]


def _axes(psf: VaryingPSF, shape: Shape, frame: Shape) -> list[list[_Cell]]:
    axes = zip(_positions(psf), shape, frame, psf.kernel_shape, strict=True)
    return [_cells(*axis) for axis in axes]


def _cells(positions: Array, period: int, seen: int, kernel: int) -> list[_Cell]:
    """One axis, whole or cut at the positions, whichever takes the fewer values to transform."""
    # The margin's first half lies after the frame, and its second half, wrapped round, before it.
    first = -((period - seen) // 2)
    weights = interpolation_weights(positions, np.arange(first, first + period)).astype(np.float32)

    def cell(start: int, stop: int) -> _Cell:
        span, lead = stop - start + kernel - 1, kernel // 2
        length, shares = fast_length(span), weights[:, start - first : stop - first]
        return _Cell(
            length,
            _runs(start, stop - start, period, lead),
            _runs(start - lead, span, period, 0),
            _in_use(np.pad(shares, [(0, 0), (lead, length - lead - shares.shape[1])])),
        )

    everything = _runs(0, period, period, 0)
    # Where the two halves meet, the last kernel fades into the first, if that costs nothing.
    faded, margin = np.roll(weights, first, axis=1), period - seen
    share = ((np.arange(margin) + 0.5) / max(margin, 1) - 0.5) / FADE + 0.5
    for at in np.flatnonzero((share > 0) & (share < 1)):
        faded[:, seen + at] = (1 - share[at]) * weights[:, -1] + share[at] * weights[:, 0]
    whole = [_Cell(period, everything, everything, _in_use(faded))]
    cuts = {math.ceil(p) for p in positions[1:-1] if first < math.ceil(p) < first + period}
    cut = [cell(*ends) for ends in pairwise([first, *sorted(cuts), first + period])]
    return min(whole, cut, key=lambda cells: sum(c.length * (len(c.weights) + 1) for c in cells))


def _in_use(weights: Array) -> dict[int, Array]:
    return {number: line for number, line in enumerate(weights) if line.any()}


def _runs(start: int, count: int, period: int, offset: int) -> list[tuple[slice, slice]]:
    """`count` indices from `start` on a periodic axis, and from `offset` in a buffer, in pieces."""
    runs, done = [], 0
    while done < count:
        at = (start + done) % period
        length = min(count - done, period - at)
        runs.append((slice(at, at + length), slice(offset + done, offset + done + length)))
        done += length
    return runs


def _windows(axes: list[list[tuple[slice, slice]]]) -> list[tuple[Window, Window]]:
    """Each combination of the axes' pieces, as indices of layers on the grid and in the buffer."""
    return [
        ((slice(None), *(grid for grid, _ in runs)), (slice(None), *(own for _, own in runs)))
        for runs in product(*axes)
    ]


def _reals(spectrum: Array) -> Array:
    return spectrum.view(np.float32)
