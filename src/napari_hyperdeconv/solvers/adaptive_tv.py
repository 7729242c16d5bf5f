"""Wen and Yip's total variation, whose two weights follow from discrepancy rules."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from math import log10, sqrt
from typing import ClassVar, Self

import numpy as np

from ..arrays import Array
from ..kernels.differences import Differences, gradient
from ..kernels.pixels import combine, each_pixel, energy
from ..kernels.shrink import chambolle_step
from ..kernels.spectral import discrepancy
from ..model.noise import Noise
from ..model.problem import MEASURED, Problem
from .base import Method, Solver, Step, option
from .layout import Blur, ChangeMeter, Countdown, is_mirrored, lay_out
from .linear_step import LinearStep
from .pilot import LEAST_NOISE, measured_values
from .weighted import chosen

# The effective null space: where |H|² is below this times the data's noise-to-signal ratio.
_NULL = 0.03
# At least this share of the noise outside the null space stays in the residual as well.
_UNFITTED = 0.4
# The fewest and the most steps of a projection, which starts where the last one ended.
_PROJECTION_STEPS = 10, 50
# Daubechies's four-tap high-pass filter.
_WAVELET = np.array([1 - 3**0.5, 3**0.5 - 3, 3 + 3**0.5, -1 - 3**0.5]) / 32**0.5


@dataclass(frozen=True, kw_only=True)
class AdaptiveTV(Method):
    """Total variation that sets its own weights in ``|Hf − g|² + α · |f − u|² + 2β · TV(u)``.

    Each iteration deblurs, with ``μ = 1/α`` found by Newton's method so that the residual is
    ``c`` times the noise, and then denoises by Chambolle's projection, with β such that it removes
    as much as the noise that deblurring let through. The report's history lists α and β.

    A band-limited PSF leaves noise outside its pass band that no ``f`` can fit. The residual is
    never asked to fall below that, or μ would run away.

    Parameters
    ----------
    noise_level
        σ, in the image's units. By default, the median rule on the finest wavelet coefficients.
    discrepancy
        ``c``. By default ``1.09 − 0.006 · BSNR``, with the signal-to-noise ratio in decibels.
    data_weight
        If given, β is held at its inverse instead of following the second rule.
    tolerance, max_iterations
        Stop when an iteration moves ``u`` by this share of its standard deviation.

    References
    ----------
    Y.-W. Wen and A. M. Yip, "Adaptive parameter selection for total variation image
    deconvolution", Numer. Math. Theor. Meth. Appl., 2009.

    Examples
    --------
    >>> hd.deconvolve(image, psf, "adaptive-tv").report["history"]  # doctest: +SKIP
    """

    name: ClassVar[str] = "adaptive-tv"
    title: ClassVar[str] = "Adaptive total variation"
    citations: ClassVar[tuple[str, ...]] = (
        "Y.-W. Wen and A. M. Yip, Adaptive parameter selection for total variation image "
        "deconvolution, Numer. Math. Theor. Meth. Appl., 2009.",
    )

    noise_level: float | None = option(
        None, "The noise's standard deviation.", unit="image units", above=0
    )
    discrepancy: float | None = option(
        None, "The residual to leave, over the noise.", minimum=0.01, maximum=100, advanced=True
    )
    data_weight: float | None = option(
        None,
        "A fixed trust in the data, in place of the rule that adapts it.",
        minimum=1e-9,
        maximum=1e12,
        advanced=True,
    )
    tolerance: float = option(5e-4, "Stop at this relative change.", minimum=0, advanced=True)
    max_iterations: int = option(400, "The most iterations.", minimum=1, advanced=True)

    def completed(self, crops: Sequence[Problem], noise: Noise) -> Self:
        level, c = self.noise_level, self.discrepancy
        if level is not None and c is not None:
            return self
        scale = crops[0].data_range
        if level is None:
            # The median misses the brighter pixels of photon noise, and all that neighbours share.
            plain = noise.model == "gaussian" and noise.pixel_share == 1
            median = median_rule(crops) * scale if plain else 0
            level = max(median or noise.sigma * noise.pixel_share**0.5, LEAST_NOISE * scale)
        if c is None:
            power = np.mean([np.mean(measured_values(crop) ** 2, dtype=float) for crop in crops])
            bsnr = 10 * log10(max(power * (scale / level) ** 2, 1))
            c = max(1.09 - 0.006 * bsnr, 0.6)
        return replace(self, noise_level=level, discrepancy=c)

    def strengthened(self, strength: float) -> Self:
        # A few percent in the residual are a factor of two in the weight.
        return replace(
            self,
            noise_level=chosen(self.noise_level) * strength**0.1,
            data_weight=self.data_weight and self.data_weight / strength,
        )

    def start(self, problem: Problem) -> Solver:
        return _Solver(self, problem)

    def buffers(self, dimensions: int) -> float:
        return 17 + dimensions


def median_rule(crops: Sequence[Problem]) -> float:
    """σ from the median size of the finest diagonal wavelet coefficients; 0 if there are none."""
    found = []
    for crop in crops:
        detail = (
            crop.image
            if crop.state is None
            else np.where(crop.state == MEASURED, crop.image, np.nan)
        )
        axes = [axis for axis, length in enumerate(crop.shape, 1) if length >= len(_WAVELET)]
        for axis in axes:
            detail = np.lib.stride_tricks.sliding_window_view(detail, 4, axis) @ _WAVELET
        found.append(detail[np.isfinite(detail)] if axes else np.empty(0))
    sizes = np.abs(np.concatenate(found))
    median = float(np.median(sizes)) / 0.6745 if sizes.size else 0.0
    return median if median > 1e-6 else 0.0


def newton_for_mu(spectrum: Array, power: Array, target: float) -> float:
    """The μ at which ``K(μ) = Σ spectrum / (μ · power + 1)²`` is `target`; 0 if K starts below it.

    K is convex and falls, so Newton's method rises to the root from 0.
    """
    mu = 0.0
    for _ in range(100):
        value, slope = np.sum(each_pixel(discrepancy, spectrum, power, mu), axis=0)
        if value <= target * (1 + 1e-6) or slope == 0:
            break
        mu += float((target - value) / slope)
    return mu


class _Solver(Solver):
    """Algorithm 2.1."""

    def __init__(self, method: AdaptiveTV, problem: Problem) -> None:
        self.method, self.grid = method, (grid := lay_out(problem))
        self.blur, self.meter = Blur(grid), ChangeMeter(grid)
        self.variance = (chosen(method.noise_level) / problem.data_range) ** 2
        self.measured = max(1, int(np.count_nonzero(grid.state == MEASURED))) / grid.data.size
        self.power = np.abs(grid.transfer) ** 2
        self.counts = np.ones(self.power.shape[-1], np.float32)
        self.parseval = 1.0
        if not is_mirrored(grid):
            # A half spectrum leaves out the mirror images of all columns but the ends.
            self.counts[1 : (grid.shape[-1] + 1) // 2] = 2
            self.parseval = 1 / grid.data.size
        self.null = self.power < _NULL * self.variance / max(problem.image.var(), self.variance)
        stencils = gradient(grid.shape, problem.spacing)
        # The paper's TV stops at the frame's edge; a margin wraps around.
        self.differences = Differences(grid.shape, stencils, grid.shape == problem.shape)
        self.dual = np.zeros((len(stencils), grid.data.size), np.float32)
        self.step = 0.49 / sum(stencil[0][0] ** 2 for stencil in stencils)
        self.u = grid.data.copy()
        self.f, self.previous, self.residual, self.divergence = np.zeros(
            (4, *self.u.shape), np.float32
        )
        self.radius = sqrt(self.variance)  # λ

    def steps(self) -> Iterator[Step]:
        method, settling = self.method, 0.0 if self.grid.complete else 0.1
        linear = LinearStep(self.grid, 0.05 / self.variance)
        yield from linear.settle(settling)
        # The paper starts from 0. The mean does as well, and keeps all the light.
        self.u.fill(self.grid.problem.image.mean(dtype=float))
        np.subtract(linear.target, self.u, out=self.residual)
        del linear
        countdown, done = Countdown(method.tolerance, method.max_iterations, settling), settling
        for iteration in range(1, method.max_iterations + 1):
            mu = self._deblur(self.residual)
            if mu == 0:
                yield Step(1.0, {"change": 0.0})
                return
            self.previous[...] = self.u
            beta = yield from self._denoise(mu, done)
            change = self.meter(self.u, self.previous)
            done = countdown(iteration, change)
            yield Step(done, {"change": change, "alpha": 1 / mu, "beta": beta})
            if countdown.finished:
                return
            self._renew_residual()
        self.converged = False

    def _renew_residual(self) -> None:
        """``g − Hu``, with ``Hf`` for ``g`` where that is unknown.

        Filling in from ``f`` is one more alternation on the same model; from ``u`` it can diverge.
        """
        removed = np.subtract(self.f, self.u, out=self.previous)
        self.blur.residual(self.f, out=self.residual)
        self.residual += self.blur.forward(removed, out=removed)

    def _deblur(self, residual: Array) -> float:
        """Eq. 2.2 and 2.3, from ``g − Hu``. Returns μ."""
        spectrum = self.grid.fourier.forward(residual, out=self.blur.spectrum)
        shares = np.abs(spectrum) ** 2 * (self.counts * np.float32(self.parseval))
        noise = self.variance * self.measured
        beyond_reach = float(shares.sum(where=self.null, dtype=float))
        within_reach = noise * float((~self.null * self.counts).sum(dtype=float))
        target = chosen(self.method.discrepancy) ** 2 * noise * residual.size
        mu = newton_for_mu(shares, self.power, max(target, beyond_reach + _UNFITTED * within_reach))
        spectrum *= self.grid.transfer.conj() * (mu / (mu * self.power + 1))
        self.grid.fourier.inverse(spectrum, out=self.f)
        self.f += self.u
        return mu

    def _denoise(self, mu: float, done: float) -> Generator[Step, None, float]:
        """Algorithm 2.2, with λ = μβ corrected after each step of the projection. Returns β."""
        passed = self.power * (mu / (mu * self.power + 1)) ** 2 * self.counts
        wanted = sqrt(self.variance * self.measured * passed.sum(dtype=float))  # Eq. 2.4
        fixed, (fewest, most) = self.method.data_weight, _PROJECTION_STEPS
        if fixed:
            self.radius = mu / fixed
        each_pixel(combine, self.u, 1.0, self.f, -self.radius, self.divergence)
        for iteration in range(1, most + 1):
            self.divergence.fill(0)
            self.differences.sweep(self.u, self._project, self.divergence)
            removed = self.radius * sqrt(sum(each_pixel(energy, self.divergence)))
            if not fixed and removed > 0:
                self.radius *= min(wanted / removed, 2.0)
            each_pixel(combine, self.u, 1.0, self.f, -self.radius, self.divergence)
            if iteration >= fewest and (fixed or abs(removed - wanted) <= 1e-3 * wanted):
                break
            yield Step(done)
        return self.radius / mu

    def _project(self, block: Array, first: int) -> None:
        chambolle_step(block, first, self.dual, np.float32(self.step / self.radius))

    def scene(self) -> Array:
        return self.u
