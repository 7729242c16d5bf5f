"""The iteration behind `Auto`: relaxed ADMM on a reweighted hybrid prior, in units of the noise.

It minimises, over ``x ≥ floor``::

    Σ data(Hx; y) + weight Σ ζ φ(|Dx| / s) + (1 − ζ) φ(|D²x| / s)

with the symbols of `Auto`. The prior is replaced by its tangent quadratic every other iteration,
with ζ and ``s`` held at the current estimate. ``Hx``, ``x`` and each difference are split off, and
the Douglas-Rachford form keeps one array for each split. An iteration costs four FFTs.
"""

import ctypes
import math
import sys

import numpy as np

from ...arrays import Array, Shape
from ...kernels import auto_points as points
from ...kernels.auto_loops import dual_count
from ...kernels.half import pack, unpack
from ...model.grid import Grid
from .data_split import data_split, layered, reals
from .prior_split import PriorSplit
from .terms import Terms

__all__ = ["Admm", "Terms"]

# Any value below 2 converges, and 1.5 to 1.8 is the usual quickest (Boyd et al., 2011, §3.4.3).
_RELAXATION = 1.7
# New weights cost a third of an iteration, and the estimate takes about two to answer them.
_REWEIGHT_EVERY = 2
# The weights span decades, and a penalty suits those near it. Growing by these factors over a
# run, the penalties first settle edges and bright parts, and then the flat and the dark. They are
# for the gradient, the Hessian and the floor; the data's penalty stays as it is.
_GROWTH = (25, 25, 60)
# The first estimate is pulled this much towards the dark, against the data's pull of 1. Without
# it, what the PSF hardly passes starts far off, differently for each extent of the frame.
_DARK_PULL = 0.02
# Data without noise or blur are not corrected at all, and still move by rounding. So `change`
# counts on a correction of at least this many noise levels at each pixel.
_LEAST_CORRECTION = 0.5
# From this many points on, the duals and the transfer function are kept in 16 bits. Below it, what
# that saves is little beside the memory of the process itself.
PACKED_FROM = 2**21
_SCRATCH = 2**19  # values in the blocks that are being worked on
_HALO = 1.1  # what its halo adds to a typical box
_FINISHING = (
    5  # arrays on the grid while the light is returned: the estimate, the scene, a blur's 3
)


def peak_values(frame: Shape, grid: Shape, box: Shape) -> float:
    """A run's memory in float32 values, if its prior covers this `box` of the grid."""
    size = 0.5 if math.prod(grid) >= PACKED_FROM else 1.0  # of a value that may be packed
    # The estimate, the data's target, the floor's dual and the transfer function, which an
    # unpacked grid keeps anyway; the copy of the estimate, two packed weights, and the duals.
    on_grid, in_box = 2 + 2 * size, 2 * _HALO + dual_count(len(grid)) * size
    running = on_grid * math.prod(grid) + in_box * math.prod(box) + math.prod(frame)
    finishing = _FINISHING * math.prod(grid) + _HALO * math.prod(box) + math.prod(frame)
    return max(running, finishing) + _SCRATCH


def _return_freed_memory() -> None:
    """glibc keeps the arrays that tuning has freed, and a large run's are too big to reuse them."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))


class Admm:
    """The state of one run on one channel.

    Attributes
    ----------
    change
        The estimate's last move, over its distance from the data.
    """

    def __init__(self, grid: Grid, terms: Terms) -> None:
        self.grid, self.terms, self.iteration, self.change = grid, terms, 0, math.inf
        grid.dark_level = terms.level
        self._fourier, packed = grid.fourier, math.prod(grid.shape) >= PACKED_FROM
        self._variance_scale: Array | None = None
        self._data = data_split(grid, terms, _RELAXATION, packed=packed)
        self._penalties = self._next = self._scheduled(0)
        first, box = (
            grid.in_focus() if terms.smooth_margin else ((0,) * len(grid.shape), grid.shape)
        )
        self._prior = PriorSplit(grid.shape, first, box, packed=packed)
        # One buffer is in turn the estimate, the right-hand side, and the spectrum of each.
        self._spectrum = np.zeros(grid.fourier.spectrum_shape, np.complex64)
        self._buffer = reals(self._spectrum)
        self._floor_dual = np.zeros(self._buffer.shape, np.int16 if packed else np.float32)

        data = grid.continued()[0] - np.float32(terms.level)
        data *= np.float32(1 / terms.unit)
        self._data.begin(data, self._buffer)
        del data
        gradient, hessian, _, fit = self._penalties
        self._solve(np.array([gradient, hessian, _DARK_PULL * fit, fit], np.float32))
        if packed:
            _return_freed_memory()

    @property
    def x(self) -> Array:
        """The estimate on the grid in units of the noise, as a view that the next step destroys."""
        return self._buffer[..., : self.grid.shape[-1]]

    @property
    def variance_scale(self) -> Array | None:
        """A factor on each pixel's noise variance, of the frame's shape; set it between steps."""
        return self._variance_scale

    @variance_scale.setter
    def variance_scale(self, scale: Array | None) -> None:
        self._variance_scale, data = scale, self._data
        if scale is None:
            data.noisiness = np.ones_like(data.data[:1, :1])
        elif scale.size == data.data.size:
            data.noisiness = layered(np.require(scale, np.float32, ["C", "W"]))
        else:
            data.noisiness = layered(self.grid.padded(np.asarray(scale, np.float32)[None], 1)[0])

    def step(self) -> None:
        """One iteration."""
        self._penalties, self._next = self._next, self._scheduled(self.iteration + 1)
        if self.iteration % _REWEIGHT_EVERY == 0:
            self._prior.reweight(self.terms, self._penalties)
        self._fourier.over_blocks(self._project_on_floor, len(self._buffer))
        self._prior.step(self.terms, self._penalties, self._steps(0), self._buffer)
        self._data.step(self.terms, self._buffer)
        self.iteration += 1
        self.change = self._solve(self._penalties)

    def scene(self) -> Array:
        """The estimate on the grid, in the problem's units."""
        terms = self.terms
        scene: Array = self.x * np.float32(terms.unit)
        if terms.floor is not None:
            np.maximum(scene, np.float32(terms.floor * terms.unit), out=scene)
        scene += np.float32(terms.level)
        return scene

    def predicted(self) -> Array:
        """The blurred `scene` on the frame. It costs a blur, and three arrays on the grid."""
        scene = self.scene()[None]
        return np.array(self.grid.crop(self.grid.blur(scene, scene))[0])

    def curvature(self) -> Array:
        """``|D²x|² / s²`` on the frame."""
        return self._prior.curvature(self.terms, self.grid.problem.shape)

    def zeta(self) -> Array:
        """ζ on the frame."""
        zeta = self.curvature()
        points.balance(zeta.ravel(), self.terms.band)
        return zeta

    def release(self) -> None:
        """Free the duals, which ends the run."""
        self._prior.release()
        del self._floor_dual, self._data

    def _scheduled(self, iteration: int) -> Array:
        """The penalties, which change only together with the weights."""
        along = min(1.0, (iteration - iteration % _REWEIGHT_EVERY) / self.terms.iterations)
        grown = np.multiply(self.terms.penalties[:3], np.power(_GROWTH, along))
        return np.array([*grown, self._data.penalty], np.float32)

    def _steps(self, split: int) -> points.Steps:
        """Over-relax a split, and rescale its multiplier ``t − v`` to the next penalty."""
        ratio = float(self._penalties[split] / self._next[split]) if self._next[split] else 1.0
        return _RELAXATION if self.iteration else 1.0, ratio, 1 - _RELAXATION - ratio

    def _project_on_floor(self, block: slice) -> None:
        """The floor's split, which begins the right-hand side in the estimate's place."""
        x, stored, floor = (
            self._buffer[block].ravel(),
            self._floor_dual[block].ravel(),
            self.terms.floor,
        )
        numbers = -math.inf if floor is None else float(floor), float(self._penalties[2])
        if stored.dtype == x.dtype:
            points.floor_step(x, stored, *numbers, self._steps(2))
            return
        dual = np.empty_like(x)
        unpack(stored, dual)
        points.floor_step(x, dual, *numbers, self._steps(2))
        pack(dual, stored)

    def _solve(self, penalties: Array) -> float:
        """The linear step, from the right-hand side to the estimate; gives the `change`."""
        fourier, data, first = self._fourier, self._data.data, self.iteration == 0
        fourier.each_block(fourier.forward_layers, self._buffer, self._spectrum)
        self._data.solve(self._spectrum, penalties, first)

        def take(block: slice) -> tuple[float, float]:
            new = fourier.inverse_layers(self._spectrum[block])
            self.x[block], self._buffer[block, ..., new.shape[-1] :] = new, 0
            self._data.follow(new, block, first)
            return self._prior.take(layered(new), block.start, data[block], self.terms)

        moved, corrected = np.sum(fourier.over_blocks(take, len(self._buffer)), axis=0)
        return math.sqrt(moved / (corrected + _LEAST_CORRECTION**2 * data.size))
