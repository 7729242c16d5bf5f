"""The linear step of every splitting method, with what is unknown about the data.

The data term is ``weight / 2 · |Hx − y|²`` over the measured pixels; a saturated pixel counts
only while the prediction lies below it, and a missing one never. If all is measured, the term is
diagonal in frequency and a step takes two transforms. Otherwise the split ``z = Hx`` keeps it
diagonal, for two more: the step fits a *target* in place of ``y``, and a pointwise ADMM step
then moves the target.
"""

from collections.abc import Iterator
from math import sqrt
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..kernels import spectral
from ..kernels.pixels import combine, each_pixel, residual, retarget
from ..kernels.threads import over_slabs
from ..model.grid import Grid
from .base import Step
from .layout import ChangeMeter, laplacian

# The coupling and relaxation under which a quadratic prior converges soonest on typical frames.
_QUICK_SPLIT = 0.2, 1.9
_SETTLING = 20
# The weight of |∇x|² that smooths about as much as the methods' own priors do.
_STIFFNESS = 30.0


class Prior(NamedTuple):
    """The quadratic form ``value · |x|² + slope · |∇x|² + curvature · |∇²x|²``."""

    value: float = 0.0
    slope: float = 0.0
    curvature: float = 0.0


class LinearStep:
    """Minimises the data term plus ``prior(x) / 2 − gain · ⟨pull, x⟩``, again and again.

    Attributes
    ----------
    estimate
        The last solution; at first the data. Read only.
    pull
        Zeros after each step, for the caller to add to.
    drift
        The root mean square of the target's last move; 0 if all is measured.
    """

    def __init__(self, grid: Grid, weight: float) -> None:
        self.grid, self.weight = grid, weight
        self.estimate: Array = grid.data
        self.pull = np.zeros(grid.data.shape, np.float32)
        self.target = grid.data if grid.complete else grid.data.copy()
        self.drift = 0.0
        self._coupling = self._relaxation = 1.0
        self._target_spectrum = grid.fourier.forward(self.target)
        self._spectrum = np.empty_like(self._target_spectrum)
        self._laplacian = laplacian(grid)
        self._meter = ChangeMeter(grid)

    def couple(self, coupling: float, relaxation: float = 1.0) -> None:
        """Set the split's penalty, as a share of the weight, and its over-relaxation (below 2).

        At 1 each step fits the measured data exactly as on a complete grid, which suits methods
        of few steps. A smaller share lets the unknown pixels move faster.
        """
        if self.grid.complete:
            return
        self._coupling, self._relaxation = coupling, relaxation
        if self.estimate is not self.grid.data:
            grid, predicted = self.grid, self.grid.blur(self.estimate)
            each_pixel(residual, predicted, grid.data, grid.state, self.target)
            each_pixel(combine, self.target, 1.0, predicted, 1 / coupling, self.target)
            grid.fourier.forward(self.target, out=self._target_spectrum)

    def solve(self, prior: Prior, gain: float = 1.0) -> float:
        """Take one step and return the estimate's relative change. A `gain` of 0 skips `pull`."""
        grid, fourier = self.grid, self.grid.fourier
        if gain:
            fourier.forward(self.pull, out=self._spectrum)
        else:
            self._spectrum.fill(0)
        self._divide(np.array([*prior, gain]) / (self.weight * self._coupling))
        if not grid.complete:
            predicted = fourier.inverse(self._target_spectrum, out=self.pull)
            split = self.target, predicted, grid.data, grid.state
            moved = sum(each_pixel(retarget, *split, self._coupling, self._relaxation))
            self.drift = sqrt(moved / predicted.size)
            fourier.forward(self.target, out=self._target_spectrum)
        previous, self.estimate = self.estimate, fourier.inverse(self._spectrum, out=self.pull)
        change = self._meter(self.estimate, previous)
        self.pull = np.empty_like(previous) if previous is grid.data else previous
        each_pixel(np.copyto, self.pull, 0.0)
        return change

    def settle(self, share: float) -> Iterator[Step]:
        """Fill in the unknown pixels from a smooth restoration, using `share` of the progress.

        Afterwards the target is the data where they are measured and the blur of that restoration
        elsewhere, which later steps refine.
        """
        if self.grid.complete:
            return
        self.couple(*_QUICK_SPLIT)
        for iteration in range(1, _SETTLING + 1):
            self.solve(Prior(slope=_STIFFNESS), gain=0)
            yield Step(share * iteration / _SETTLING)
        self.couple(1.0, 1.5)

    def _divide(self, coefficients: Array) -> None:
        """Solve in frequency, with the prior's and the pull's coefficients over the weight."""
        crossed, dimensions = self.grid.problem.cross_channel, len(self.grid.shape)
        pull, data, transfer = (
            a.reshape(*a.shape[:-dimensions], -1, a.shape[-1])
            for a in (self._spectrum, self._target_spectrum, self.grid.transfer)
        )
        if not coefficients[0]:
            pull[:, 0, 0] = 0  # differences have no mean; what stands here is rounding
        mean_pull, mean_data = coefficients[3] * pull[:, 0, 0], data[:, 0, 0].copy()
        over_slabs(
            spectral.solve_across if crossed else spectral.solve_within,
            pull.shape[1],
            pull.size,
            *(pull, data, transfer, *self._laplacian),
            *(coefficients.astype(np.float32), not self.grid.complete),
        )
        if crossed:
            # Equal weights between channels hide their means from the data: take the least ones.
            mixing = transfer[..., 0, 0].real.astype(float)
            normal = mixing.T @ mixing + coefficients[0] * np.eye(len(mixing))
            pull[:, 0, 0] = np.linalg.pinv(normal, 1e-8) @ (mixing.T @ mean_data + mean_pull)
            if not self.grid.complete:
                data[:, 0, 0] = mixing @ pull[:, 0, 0]
