"""Richardson-Lucy iteration, with momentum, damping and total variation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ..arrays import Array
from ..errors import DeconvolutionError, warn
from ..kernels.differences import Differences, gradient
from ..kernels.lucy import FLOOR, extrapolate, multiply_by_correction
from ..kernels.pixels import each_pixel, relative_residual
from ..kernels.shrink import directions
from ..model.noise import Noise
from ..model.problem import MISSING, Problem
from .base import Method, Solver, Step, option
from .layout import Blur, ChangeMeter, is_mirrored, lay_out
from .pilot import measured_values, run_pilot, unit_noise
from .weighted import chosen

# A pixel that sends less of its light than this onto measured pixels is corrected more gently.
_LEAST_SEEN = 0.1


@dataclass(frozen=True, kw_only=True)
class RichardsonLucy(Method):
    """The baseline for photon noise: repeats ``x ← x · Hᵀ(y / Hx)`` from a flat start.

    Stopping early is its only smoothing, so `strength` divides the number of iterations. Where
    pixels are unknown, the correction is averaged over the measured ones.

    Parameters
    ----------
    iterations
        By default, chosen from the image's detail and noise.
    accelerate
        Start each iteration beyond the last estimate, with Nesterov's momentum. ``n`` iterations
        then go about as far as ``n² / 8`` plain ones.
    damping
        Leave alone the residuals within this many standard deviations of the noise (White's
        damping); 0 is off.
    gain
        The noise's variance over the level above `dark_level`. Only damping uses it.
    tv_weight
        Divide each correction by ``1 − tv_weight · div(∇x / |∇x|)``; 0 is off, 0.002 is usual.
    dark_level
        The value that stands for no light; the result stays above it. By default 0, or a level
        below the data if they are negative.

    Examples
    --------
    >>> hd.deconvolve(image, psf, hd.RichardsonLucy(iterations=30))  # doctest: +SKIP
    """

    name: ClassVar[str] = "richardson-lucy"
    title: ClassVar[str] = "Richardson-Lucy"
    citations: ClassVar[tuple[str, ...]] = (
        "W. H. Richardson, Bayesian-based iterative method of image restoration, "
        "J. Opt. Soc. Am. 62, 55-59, 1972.",
        "L. B. Lucy, An iterative technique for the rectification of observed distributions, "
        "Astron. J. 79, 745-754, 1974.",
    )
    takes_varying_psf: ClassVar[bool] = True

    iterations: int | None = option(None, "More is sharper and noisier.", minimum=1)
    accelerate: bool = option(True, "Use momentum, to need far fewer iterations.")
    damping: float = option(
        0.0, "Ignore residuals within this much noise; 0 is off.", unit="σ", minimum=0, maximum=100
    )
    tv_weight: float = option(
        0.0, "Total variation smoothing; 0 is off, try 0.002.", minimum=0, maximum=0.1
    )
    dark_level: float | None = option(
        None, "The value that stands for no light.", unit="image units", advanced=True
    )
    gain: float | None = option(
        None, "Counts per photon, for damping.", unit="image units", above=0, advanced=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gain is not None and not self.damping:
            raise DeconvolutionError(
                "RichardsonLucy's gain has no effect without damping; "
                "set that above 0, or leave gain unset."
            )

    def completed(self, crops: Sequence[Problem], noise: Noise) -> Self:
        dark, gain, iterations = self.dark_level, self.gain, self.iterations
        if dark is not None and iterations and (gain or not self.damping):
            return self
        scale, values = crops[0].data_range, [measured_values(crop) for crop in crops]
        if dark is None:
            # Some way below the lowest value seen, to leave room for those that the crops missed.
            lowest = float(min(v.min() for v in values))
            dark = min(lowest + max(lowest, -3 * unit_noise(crops, noise)), 0.0) * scale
        if gain is None and self.damping:
            sigma = max(noise.sigma, 1e-6 * scale)
            light = float(np.mean([v.mean() for v in values])) * scale - dark
            gain = sigma**2 / max(light, 1e-3 * sigma)
        if iterations is None:
            quick = min(max(run_pilot(crops, noise).weight(1.25, 0.43, 0), 2), 100)
            iterations = round(quick if self.accelerate else (quick + 2) ** 2 / 8)
        return replace(self, iterations=iterations, dark_level=dark, gain=gain)

    def strengthened(self, strength: float) -> Self:
        factor = strength**0.5 if self.accelerate else strength
        return replace(self, iterations=max(1, round(chosen(self.iterations) / factor)))

    def start(self, problem: Problem) -> Solver:
        return _Solver(self, problem)

    def buffers(self, dimensions: int) -> float:
        return 11


class _Solver(Solver):
    """Works on the light above the dark level."""

    def __init__(self, method: RichardsonLucy, problem: Problem) -> None:
        self.method, self.grid = method, (grid := lay_out(problem))
        self.dark = chosen(method.dark_level) / problem.data_range
        grid.dark_level = self.dark
        if measured_values(problem).min() < self.dark - 1e-3:
            warn(
                f"Some data lie below Richardson-Lucy's dark level of {method.dark_level:g} and "
                "count as no light. If they are real, give a dark_level beneath them."
            )
        self.light = np.maximum(grid.data - self.dark, 0)
        self.blur, self.meter = Blur(grid), ChangeMeter(grid)
        self.x = self.light + FLOOR
        self.work = np.empty_like(self.x)
        self.seen = (grid.state != MISSING).astype(np.float32)
        if not grid.complete:
            np.maximum(self.blur.adjoint(self.seen, out=self.seen), _LEAST_SEEN, out=self.seen)
        stencils = gradient(grid.shape, problem.spacing, symmetric=True)
        self.differences = Differences(grid.shape, stencils, is_mirrored(grid))

    def steps(self) -> Iterator[Step]:
        count = chosen(self.method.iterations)
        # From a flat start, the first iteration is the adjoint blur.
        other = np.maximum(self.blur.adjoint(self.light, out=self.work), FLOOR)
        for iteration in range(1, count + 1):
            if iteration > 1:
                momentum = (iteration - 2) / (iteration + 1) * self.method.accelerate
                each_pixel(extrapolate, self.x, other, momentum)
                self._correct(other)
            self.x, other = other, self.x
            yield Step(iteration / count, {"change": self.meter(self.x, other)})

    def _correct(self, x: Array) -> None:
        method, work = self.method, self.work
        self.blur.forward(x, out=work)
        damping = (method.gain or 0) / self.grid.problem.data_range * method.damping**2
        each_pixel(relative_residual, work, self.light, self.grid.state, damping)
        self.blur.adjoint(work, out=work)
        divisor = self._tv_divisor(x) if method.tv_weight else None
        each_pixel(multiply_by_correction, x, work, self.seen)
        if divisor is not None:
            x /= divisor

    def _tv_divisor(self, x: Array) -> Array:
        """``1 − tv_weight · div(∇x / |∇x|)``, softened just enough that flat ground stays flat."""
        weight, level = self.method.tv_weight, x.reshape(-1)

        def step(block: Array, first: int) -> None:
            directions(block, level[first : first + block.shape[1]] * (3 * len(block) * weight))
            block *= weight

        divisor = np.ones_like(x)
        self.differences.sweep(x, step, divisor)
        return divisor

    def scene(self) -> Array:
        scene: Array = self.x + (self.dark - FLOOR)
        return scene
