"""The split ``z = Hx`` of the data term, and the linear step, which depends on ``H``.

Both kinds keep the multiplier ``t − z`` on the measured points alone. Elsewhere ``z = t`` and the
step is linear, so it is done on the spectrum.
"""

import math
from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from ...arrays import Array
from ...kernels import auto_points as points
from ...kernels.half import LARGEST, pack
from ...model.grid import Grid
from ...model.problem import MEASURED
from .terms import Terms

# A loose bound holds the estimate back in proportion to the data's penalty. That matters in a
# stack's missing cone, so there the penalty is lowered to make up for it. Below this the data
# themselves take hold too slowly: simulated widefield stacks settle soonest at 0.01 to 0.02.
_LEAST_PENALTY = 0.02


class DataSplit(ABC):
    """The data's part in each iteration.

    Attributes
    ----------
    data
        The image as ``layers × rows × width``, from the grid's index 0.
    noisiness
        A factor on the variance, like `data` or one row for all.
    penalty
        The split's penalty, which stays the same through a run.
    """

    def __init__(self, grid: Grid, terms: Terms, relaxation: float) -> None:
        self._grid, self._fourier, self._relaxation = grid, grid.fourier, relaxation
        self.penalty = float(terms.penalties[3])
        data, state = grid.measurements()
        self.data = layered(data[0])
        self.noisiness = np.ones_like(self.data[:1, :1])
        self._state = np.full_like(self.noisiness, MEASURED, np.uint8)
        if state is not None:
            self._state = layered(state[0])
        self._multiplier = np.zeros_like(self.data)
        pairs = zip(grid.fourier.frequencies(), terms.lengths, strict=True)
        outer, *inner = ((2 * np.sin(np.pi * f) / length) ** 2 for f, length in pairs)
        self._symbol = outer.astype(np.float32).ravel(), np.asarray(sum(inner), np.float32).ravel()

    @abstractmethod
    def begin(self, data: Array, rhs: Array) -> None:
        """Aim the first linear step at `data`, which fill the grid and may be kept or changed."""

    @abstractmethod
    def follow(self, x: Array, block: slice, first: bool) -> None:
        """Note a block of layers of a new estimate."""

    @abstractmethod
    def step(self, terms: Terms, rhs: Array) -> None:
        """Fit the data; this may add to the linear step's real right-hand side."""

    @abstractmethod
    def solve(self, spectrum: Array, penalties: Array, first: bool) -> None:
        """Turn the spectra of the right-hand side's layers into those of the estimate's."""

    def _fit(self, blurred: Array, block: slice, terms: Terms) -> None:
        read, gain = (self.penalty * v for v in terms.variance)
        numbers = (float(terms.level), 1 / terms.unit, read, gain, 2 - self._relaxation)
        state, noisiness = (a[block] if len(a) > 1 else a for a in (self._state, self.noisiness))
        multiplier, data = self._multiplier[block], self.data[block]
        points.data_step(layered(blurred), multiplier, data, state, noisiness, numbers)


class ExactSplit(DataSplit):
    """For one PSF, under which the linear step is a division in frequency."""

    def __init__(self, grid: Grid, terms: Terms, relaxation: float, *, packed: bool) -> None:
        super().__init__(grid, terms, relaxation)
        # A packed transfer function is to replace the grid's own, so that one is not asked for.
        transfer = grid.new_transfer() if packed else grid.transfer
        self._transfer = _stored(transfer, packed)
        self._target = np.empty(grid.fourier.spectrum_shape, np.complex64)

    def begin(self, data: Array, rhs: Array) -> None:
        self._fourier.each_block(self._fourier.forward_layers, data, self._target)

    def follow(self, x: Array, block: slice, first: bool) -> None:
        """The linear step has left all that is needed."""

    def step(self, terms: Terms, rhs: Array) -> None:
        def fit(block: slice) -> None:
            blurred = self._fourier.inverse_layers(self._target[block])
            self._fit(blurred, block, terms)
            self._fourier.forward_layers(blurred, self._target[block])

        self._fourier.over_blocks(fit, len(self.data))

    def solve(self, spectrum: Array, penalties: Array, first: bool) -> None:
        relaxation = 1.0 if first else self._relaxation
        spectra = reals(spectrum).ravel(), reals(self._target).ravel(), self._transfer
        divide = partial(points.spectral_step, *spectra, *self._symbol, penalties, relaxation)
        self._fourier.filter_across_layers((spectrum, self._target), divide)


class LinearisedSplit(DataSplit):
    """For a PSF that varies, whose ``HᵀH`` is not diagonal in frequency.

    The linear step uses a diagonal ``M ≥ HᵀH`` instead, and ``(M − HᵀH) · anchor`` joins its
    right-hand side, where the anchor is the relaxed estimate. That is the same iteration with one
    more split, of ``(M − HᵀH)^½ x``, on which the objective does not depend. So it has the same
    solution, and for equal kernels it takes the same steps as `ExactSplit`.
    """

    def __init__(self, grid: Grid, terms: Terms, relaxation: float) -> None:
        super().__init__(grid, terms, relaxation)
        self._blur = grid.operator
        self._bound = self._blur.power_bound().ravel()
        if len(grid.shape) == 3:
            tightness = float(np.square(reals(grid.new_transfer()[0])).sum() / self._bound.sum())
            self.penalty = min(self.penalty, max(self.penalty * tightness**2, _LEAST_PENALTY))
        self._window = tuple(map(slice, self.data.shape))
        self._misfit = np.zeros_like(self.data)  # 2z − t, less the blurred anchor

    def begin(self, data: Array, rhs: Array) -> None:
        self._anchor = data
        misfit = self._blur.forward(data[None], np.empty_like(data)[None])
        self._pull(np.subtract(data, misfit, out=misfit), rhs)

    def follow(self, x: Array, block: slice, first: bool) -> None:
        anchor = self._anchor[block]
        anchor += np.float32(1 if first else self._relaxation) * (x - anchor)

    def step(self, terms: Terms, rhs: Array) -> None:
        work = self._blur.forward(self._anchor[None], np.empty_like(self._anchor)[None])

        def fit(block: slice) -> None:
            layers, misfit = layered(work[0])[block], self._misfit[block]
            blurred = layers[(slice(None), *self._window[1:])]
            misfit *= np.float32(1 - self._relaxation)
            misfit += blurred
            self._fit(misfit, block, terms)
            misfit -= blurred
            layers[...] = 0
            blurred[...] = misfit

        self._fourier.over_blocks(fit, len(self.data))
        work[0, len(self.data) :] = 0
        self._pull(work, rhs)

    def _pull(self, misfit: Array, rhs: Array) -> None:
        self._blur.adjoint(misfit, misfit)
        misfit *= np.float32(self.penalty)
        rhs[..., : misfit.shape[-1]] += misfit[0]

    def solve(self, spectrum: Array, penalties: Array, first: bool) -> None:
        spectra = reals(spectrum).ravel(), reals(self._fourier.forward(self._anchor)).ravel()
        divide = partial(points.bounded_step, *spectra, self._bound, *self._symbol, penalties)
        self._fourier.filter_across_layers((spectrum,), divide)


def data_split(grid: Grid, terms: Terms, relaxation: float, *, packed: bool) -> DataSplit:
    """The split that suits the grid's blur."""
    if grid.problem.variation is None:
        return ExactSplit(grid, terms, relaxation, packed=packed)
    return LinearisedSplit(grid, terms, relaxation)


def _stored(transfer: Array, packed: bool) -> Array:
    """A transfer function as `spectral_step` takes it. Packing destroys the one given."""
    values = reals(transfer).ravel()
    if not packed:
        return values
    values *= np.float32(LARGEST)
    codes = np.empty(len(values), np.int16)
    pack(values, codes)
    return codes


def layered(values: Array) -> Array:
    """A 2D or 3D array as ``layers × rows × width``."""
    return values.reshape(len(values), math.prod(values.shape[1:-1]), values.shape[-1])


def reals(spectrum: Array) -> Array:
    """A complex64 array as interleaved float32."""
    return spectrum.view(np.float32)
