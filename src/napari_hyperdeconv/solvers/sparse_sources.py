"""Stars and spots, by iterative thresholding of the intensities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ..arrays import Array
from ..errors import DeconvolutionError
from ..kernels.pixels import combine, each_pixel
from ..kernels.thresholds import dead_zone, pixel_step, quickest_way
from ..kernels.transforms.cosine import Cosine
from ..model.grid import Grid
from ..model.noise import Noise
from ..model.problem import Problem
from .base import Solver, Step, option
from .hyper_laplacian import CAO_SUN_XU
from .layout import Blur, ChangeMeter, Countdown, lay_out
from .pilot import measured_values, unit_noise
from .weighted import WeightedMethod, chosen

# By default a lone source is kept if it stands this many standard deviations above the noise.
_DETECTION = 3.5
_BACKGROUND_EVERY = 4


@dataclass(frozen=True, kw_only=True)
class SparseSources(WeightedMethod):
    """Point sources over a background: minimises ``w/2 · |H(x + b) − y|² + Σ x^q`` over ``x ≥ 0``.

    Each iteration is a gradient step on the first term and a threshold for the second, with
    momentum. Thresholds below ``q = 1`` cannot start a source, so the ``q = 1`` problem with the
    same detection limit is solved first. The result is ``x + b``.

    Parameters
    ----------
    data_weight
        ``w``, which is ``2 / λ`` in Cao, Sun and Xu's Eq. 5.1. By default a lone source must stand
        3.5 standard deviations above the noise.
    exponent
        ``q``. At 1 every source loses the same small amount of light; lower values lose less,
        but break a source that is wider than a pixel into several.
    background_model
        ``"smooth"`` fits ``b`` along with the sources; ``"constant"`` holds it at one level.
    background_scale
        The Gaussian σ that smooths ``b``, in pixels. By default, eight times the PSF's.
    background_level
        The constant, in the result's units. By default, the median of the pixels without a source.
    tolerance, min_iterations, max_iterations
        Stop each of the two problems at this relative change, within these limits. Until the
        momentum has built up, all changes are small.

    References
    ----------
    W. Cao, J. Sun and Z. Xu, "Fast image deconvolution using closed-form thresholding formulas of
    Lq (q = ½, ⅔) regularization", 2012.

    Examples
    --------
    >>> hd.deconvolve(stars, psf, hd.SparseSources(background_model="constant"))  # doctest: +SKIP
    """

    name: ClassVar[str] = "sparse-sources"
    title: ClassVar[str] = "Sparse sources"
    citations: ClassVar[tuple[str, ...]] = (CAO_SUN_XU,)
    takes_varying_psf: ClassVar[bool] = True

    exponent: float = option(
        1.0, "Power of the intensities; lower gives fewer sources.", minimum=0, maximum=1
    )
    background_model: str = option(
        "smooth", "What lies under the sources.", choices=("smooth", "constant")
    )
    background_scale: float | None = option(
        None, "The size of a smooth background's features.", unit="px", minimum=1, maximum=1e6
    )
    background_level: float | None = option(None, "A constant background.", unit="image units")
    tolerance: float = option(3e-3, "Stop at this relative change.", minimum=0, advanced=True)
    min_iterations: int = option(100, "The fewest iterations of a stage.", minimum=1, advanced=True)
    max_iterations: int = option(1000, "The most iterations of a stage.", minimum=1, advanced=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        unused = "background_level" if self.background_model == "smooth" else "background_scale"
        if getattr(self, unused) is not None:
            raise DeconvolutionError(
                f"SparseSources' {unused} has no effect on a {self.background_model} background; "
                "change background_model, or leave it unset."
            )

    def completed(self, crops: Sequence[Problem], noise: Noise) -> Self:
        weight, scale, level = self.data_weight, self.background_scale, self.background_level
        if weight and (scale or level is not None):
            return self
        crop, q = crops[0], self.exponent
        sharpness = _sharpness(crop)
        if weight is None:
            faintest = _DETECTION * unit_noise(crops, noise) / sharpness**0.5
            weight = (dead_zone(q, 1) / faintest) ** (2 - q) / sharpness
        if self.background_model == "smooth" and scale is None:
            # A Gaussian of width σ has Σh² = (4πσ²)^(−d/2), over the voxel's volume.
            axes = [step for step, k in zip(crop.spacing, crop.psf_shape, strict=True) if k > 1]
            width = (np.prod(axes) / sharpness) ** (1 / max(len(axes), 1)) / (4 * np.pi) ** 0.5
            scale = 8 * max(float(width), 1.0)
        if self.background_model == "constant" and level is None:
            level = _sky(np.concatenate([measured_values(c) for c in crops])) * crop.data_range
        return replace(self, data_weight=weight, background_scale=scale, background_level=level)

    def start(self, problem: Problem) -> Solver:
        return _Solver(self, problem)

    def buffers(self, dimensions: int) -> float:
        return 14


def _sharpness(problem: Problem) -> float:
    """``Σh²``: how strongly the data hold the brightness of a lone source."""
    return float(np.sum(problem.psf**2, dtype=float))


def _sky(values: Array) -> float:
    """The median, after dropping again and again what the spread below it cannot explain."""
    for _ in range(10):
        low, median = np.quantile(values, [0.1587, 0.5])
        values = values[values <= median + 3 * (median - low)]
    return float(median)


class _Background:
    """A level on the grid that, given a `scale`, follows what the sources leave unexplained."""

    def __init__(self, grid: Grid, level: float, scale: float | None) -> None:
        self.grid, self.values = grid, np.full_like(grid.data, level)
        if scale is not None:
            problem = grid.problem
            self._transform = (
                grid.fourier if problem.boundary == "periodic" else Cosine(problem.shape)
            )
            steps = zip(self._transform.frequencies(), problem.spacing, strict=True)
            exponent = sum((2 * np.pi * scale * f / step) ** 2 for f, step in steps) / 2
            self._filter = np.exp(-np.minimum(exponent, 50))
            self.absorb(grid.data)

    def absorb(self, residual: Array) -> None:
        """Become the smooth part of itself plus `residual`, mirrored into the margin."""
        spectrum = self._transform.forward(self.grid.crop(self.values) + self.grid.crop(residual))
        spectrum *= self._filter
        frame = self._transform.inverse(spectrum)
        margins = np.subtract(self.values.shape, frame.shape)
        padded = np.pad(frame, [(m // 2, m - m // 2) for m in margins], "symmetric")
        self.values = np.roll(padded, -(margins // 2), tuple(range(frame.ndim)))


class _Solver(Solver):
    def __init__(self, method: SparseSources, problem: Problem) -> None:
        self.method, self.grid = method, (grid := lay_out(problem))
        self.blur, self.meter = Blur(grid), ChangeMeter(grid)
        level = (method.background_level or 0) / problem.data_range
        self.background = _Background(grid, level, method.background_scale)
        grid.dark_level = float(self.background.values.min())
        self.step = 1 / grid.operator.squared_norm()
        self.x, self.other, self.work = (np.zeros_like(grid.data) for _ in range(3))

    def steps(self) -> Iterator[Step]:
        q, weight = self.method.exponent, chosen(self.method.data_weight)
        if q == 1:
            yield from self._descend(1, weight, 0, 1)
            return
        sharpness = _sharpness(self.grid.problem)
        yield from self._descend(1, 1 / (sharpness * dead_zone(q, weight * sharpness)), 0, 0.5)
        yield from self._descend(q, weight, 0.5, 1)

    def _descend(self, q: float, weight: float, start: float, end: float) -> Iterator[Step]:
        method, work = self.method, self.work
        threshold = pixel_step(q, weight / self.step, quickest_way(q))
        countdown = Countdown(method.tolerance, method.max_iterations, 0, method.min_iterations)
        for iteration in range(1, method.max_iterations + 1):
            ahead, momentum = self.other, (iteration - 1) / (iteration + 2)
            each_pixel(combine, ahead, 1 + momentum, self.x, -momentum, ahead)
            each_pixel(np.add, ahead, self.background.values, work)
            self.blur.residual(work, out=work)
            if method.background_scale and iteration % _BACKGROUND_EVERY == 0:
                self.background.absorb(work)
            each_pixel(combine, ahead, 1.0, ahead, self.step, self.blur.adjoint(work, out=work))
            np.maximum(ahead, 0, out=ahead)
            each_pixel(threshold, ahead)
            self.x, self.other = ahead, self.x
            change = self.meter(self.x, self.other)
            done, self.converged = countdown(iteration, change), countdown.finished
            yield Step(start + (end - start) * done, {"change": change, "exponent": float(q)})
            if self.converged:
                return

    def scene(self) -> Array:
        scene: Array = self.x + self.background.values
        return scene
