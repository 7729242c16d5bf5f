"""The iteration behind `Auto`: relaxed ADMM on a reweighted hybrid prior, in units of the noise.

It minimises, over ``x ≥ floor``::

    Σ data(Hx; y) + weight Σ ζ φ(|Dx| / s) + (1 − ζ) φ(|D²x| / s)

with the symbols of `Auto`. The prior is replaced by its tangent quadratic every other iteration,
with ζ and ``s`` held at the current estimate. ``Hx``, ``x`` and each difference are split off, and
the Douglas-Rachford form keeps one array for each split. An iteration costs four FFTs.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import Array
from ...kernels import auto_loops as loops
from ...kernels import auto_points as points
from ...kernels.threads import over_slabs
from ...model.grid import Grid
from ...model.problem import MEASURED

_RELAXATION = 1.7
_REWEIGHT_EVERY = 2
# The weights span decades, and a penalty suits those near it. Growing by these factors over a
# run, the penalties first settle edges and bright parts, and then the flat and the dark.
_GROWTH = (25, 25, 60, 1)
# The first estimate is pulled this much towards the dark, against the data's pull of 1. Without
# it, what the PSF hardly passes starts far off, differently for each extent of the frame.
_ANCHOR = 0.02


@dataclass(frozen=True)
class Terms:
    """The objective and the penalties, for ``y = (image − level) / unit``.

    Attributes
    ----------
    variance
        The noise variance is ``variance[0] + variance[1] · max(y, 0)``.
    light
        ``s² = (light[0] + light[1] · max(x, 0)) ** light[2]``.
    band
        ζ where the scene is flat, ζ on strong edges, and the ``|D²x|² / s²`` that lies halfway.
    penalties
        For the gradient, the Hessian, the floor and the data, at the start.
    lengths
        The voxel's size along each axis.
    """

    level: float
    unit: float
    floor: float | None
    variance: tuple[float, float]
    light: tuple[float, float, float]
    weight: float
    band: tuple[float, float, float]
    softness: float
    exponent: float
    penalties: tuple[float, float, float, float]
    lengths: tuple[float, ...]
    iterations: int


class Admm:
    """The state of one run on one channel."""

    def __init__(self, grid: Grid, terms: Terms) -> None:
        self.grid, self.terms, self.iteration = grid, terms, 0
        self.change = math.inf  # the estimate's last move, over its distance from the data
        self._fourier = fourier = grid.fourier
        self._size = (grid.shape[0], math.prod(grid.shape[1:-1]), grid.shape[-1])
        self._scales = tuple(1 / terms.lengths[axis] for axis in (0, 1, -1))
        problem, whole = grid.problem, grid.mirrored or grid.problem.boundary == "taper"
        self._data = _layered((grid.data if whole else problem.image)[0])
        state = grid.state if whole else problem.state
        self._state = None if state is None else _layered(state[0])
        self._measured = np.full_like(self._data[: fourier.block], MEASURED, np.uint8)
        pairs = zip(fourier.frequencies(), terms.lengths, strict=True)
        outer, *inner = ((2 * np.sin(np.pi * f) / length) ** 2 for f, length in pairs)
        self._symbol = outer.astype(np.float32).ravel(), np.asarray(sum(inner), np.float32).ravel()
        self._penalties = self._next = self._scheduled(0)
        self._transfer = grid.packed_transfer()

        self.x = grid.continued()[0] - np.float32(terms.level)
        self.x *= np.float32(1 / terms.unit)
        # The two spectra double as the real right-hand side and as scratch space.
        self._fit, self._prior = (np.zeros(fourier.spectrum_shape, np.complex64) for _ in range(2))
        fourier.each_block(fourier.forward_layers, self.x, self._fit)
        anchor = _ANCHOR * terms.penalties[3]
        self._solve(np.array([*terms.penalties[:2], anchor, terms.penalties[3]], np.float32))
        self._floor_dual = np.zeros(grid.shape, np.float32)
        self._fit_dual = np.zeros(self._fit.shape, np.complex64)
        self._duals = np.zeros(loops.dual_count(self._size) * self.x.size, np.float32)
        self._stiffness = np.zeros((2, self.x.size), np.float32)

    def step(self) -> None:
        """One iteration."""
        self._penalties, self._next = self._next, self._scheduled(self.iteration + 1)
        self._fourier.over_blocks(self._fit_data, len(self._data))
        self._relax_unseen_layers()
        if self.iteration % _REWEIGHT_EVERY == 0:
            self._reweight()
        self._fit_prior()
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

    def release(self) -> None:
        """Free the duals, which ends the run."""
        del self._duals, self._floor_dual, self._fit_dual, self._fit, self._transfer

    def _scheduled(self, iteration: int) -> Array:
        """The penalties, which change only together with the weights."""
        along = min(1.0, (iteration - iteration % _REWEIGHT_EVERY) / self.terms.iterations)
        return np.multiply(self.terms.penalties, np.power(_GROWTH, along), dtype=np.float32)

    def _steps(self, split: int) -> points.Steps:
        """Over-relax a split, and rescale its multiplier ``t − v`` to the next penalty."""
        ratio = float(self._penalties[split] / self._next[split]) if self._next[split] else 1.0
        return _RELAXATION if self.iteration else 1.0, ratio, 1 - _RELAXATION - ratio

    def _fit_data(self, block: slice) -> None:
        terms, penalty = self.terms, float(self._penalties[3])
        blurred = self._fourier.inverse_layers(self._fit[block])
        layers, dual = _layered(blurred), _layered(_reals(self._fit_dual[block]))
        state = self._measured if self._state is None else self._state[block]
        read, gain = (penalty * v for v in terms.variance)
        numbers = (terms.level, 1 / terms.unit, read, gain)
        points.data_step(layers, dual, self._data[block], state, numbers, self._steps(3))
        self._fourier.forward_layers(blurred, self._fit[block])

    def _relax_unseen_layers(self) -> None:
        """Without data the step is linear, so these layers need not leave the spectrum."""
        fit, dual = (_reals(a[len(self._data) :]).ravel() for a in (self._fit, self._fit_dual))
        over_slabs(points.free_step, fit.size, fit.size, fit, dual, self._steps(3))

    def curvature(self) -> Array:
        """``|D²x|² / s²`` on the grid, in a buffer of the weights; only after the last step."""
        self._measure()
        curvature: Array = self._stiffness[1].reshape(self.grid.shape)
        return curvature

    def zeta(self) -> Array:
        """ζ on the grid; only after the last step."""
        zeta = self.curvature()
        over_slabs(points.balance, zeta.size, zeta.size, zeta.ravel(), self.terms.band)
        return zeta

    def _measure(self) -> Array:
        """Put the squared derivatives over ``s²`` in the weights' buffers; give ``1 / s²``."""
        squares, count, x = self._stiffness, self.x.size, self.x.ravel()
        over_slabs(loops.squares, self._size[0], count, self._size, self._scales, x, *squares)
        light = _reals(self._prior).ravel()
        if not self.terms.light[2]:
            return light[:0]
        over_slabs(loops.local_mean, self._size[0], count, self._size, x, light)
        over_slabs(points.relative_to_light, count, count, *squares, light, self.terms.light)
        return light

    def _reweight(self) -> None:
        terms, count = self.terms, self.x.size
        first, second = (terms.weight / float(penalty) for penalty in self._penalties[:2])
        numbers = (first, second, terms.softness, terms.exponent)
        scale = self._measure()
        over_slabs(points.stiffen, count, count, *self._stiffness, scale, terms.band, numbers)

    def _fit_prior(self) -> None:
        rows = math.prod(self._size[:2])
        rhs, floor = _reals(self._prior), self.terms.floor
        numbers = (-math.inf if floor is None else floor, float(self._penalties[2]), self._steps(2))
        arrays = (a.reshape(rows, -1) for a in (self.x, self._floor_dual, rhs))
        over_slabs(points.floor_step, rows, self.x.size, *arrays, *numbers)
        loops.sweep(
            loops.split_step,
            self._size,
            self._scales,
            self.x.ravel(),
            self._duals,
            self._stiffness.ravel(),
            self._penalties,
            self._steps(0),
            rhs.ravel(),
        )
        self._fourier.each_block(self._fourier.forward_layers, rhs, self._prior)

    def _solve(self, penalties: Array) -> float:
        """The linear step: `x` anew, and in `_fit` the spectrum of each layer of ``Hx``."""
        spectra = _reals(self._prior).ravel(), _reals(self._fit).ravel(), self._transfer
        divide = partial(points.spectral_step, *spectra, *self._symbol, penalties)
        self._fourier.filter_across_layers((self._prior, self._fit), divide)
        x, level, scale = _layered(self.x), self.terms.level, 1 / self.terms.unit

        def replace(block: slice) -> tuple[float, float]:
            new = _layered(self._fourier.inverse_layers(self._prior[block]))
            return points.replace_block(x[block], new, self._data[block], level, scale)

        moved, corrected = np.sum(self._fourier.over_blocks(replace, self._size[0]), axis=0)
        # Data without noise or blur are not corrected at all, and still move by rounding.
        return math.sqrt(moved / (corrected + 0.25 * self._data.size))


def _layered(values: Array) -> Array:
    """A 2D or 3D array as ``layers × rows × width``."""
    return values.reshape(len(values), math.prod(values.shape[1:-1]), values.shape[-1])


def _reals(spectrum: Array) -> Array:
    return spectrum.view(np.float32)
