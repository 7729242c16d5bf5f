"""Yang, Yin, Zhang and Wang's fast total variation deconvolution (FTVd)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil, log2
from typing import ClassVar, Self

import numpy as np

from ..arrays import Array
from ..errors import DeconvolutionError
from ..kernels.differences import Differences, curvature, gradient
from ..kernels.shrink import admm_shrink, shrink, shrink_residual
from ..model.noise import Noise
from ..model.problem import Problem
from .base import Solver, Step, option
from .layout import is_mirrored, lay_out
from .linear_step import LinearStep, Prior
from .pilot import fewest_iterations, run_pilot
from .weighted import WeightedMethod, chosen

_MULTIPLIER_STEP = np.float32(1.618)


@dataclass(frozen=True, kw_only=True)
class TotalVariation(WeightedMethod):
    """Multichannel total variation: minimises ``Σᵢ αᵢ · |Gᵢu| + μ/2 · |Ku − f|²``.

    ``Gᵢu`` holds the differences of all channels at pixel ``i``, so channels share their edges,
    and ``K`` may blur across channels (`CrossChannelPSF`). For each β of a doubling schedule it
    alternates ``w = shrink(Gu, α/β)`` with the least-squares ``u`` for that ``w``, until the
    optimality conditions hold to `tolerance`. With ``boundary="reflect"`` and a symmetric PSF it
    uses the DCT, which is exact.

    Parameters
    ----------
    data_weight
        μ.
    couple_channels
        False restores each channel by itself, with its own range and weight.
    edge_weighting
        τ of Eq. 4.2, 15 in the paper. Above 0 a plain run gives ``ũ``, and a second has αᵢ in
        proportion to ``γᵢ = 1 / (1 + τ · |Gᵢũ|)``. The map γ becomes `Result.zeta`.
    mean_weight
        What γ is divided by to give α. 0 takes the frame's own mean, as published, and is the
        default on a periodic frame. Elsewhere the default is measured once, so that tiles and time
        points share it.
    higher_order
        Let ``Gᵢ`` hold the second differences too, against staircases.
    symmetric
        Use backward differences as well as the published forward ones, so that a flipped image
        gives exactly the flipped result.
    admm_iterations
        Above 0, this many steps of ADMM replace the schedule of β and its stopping rule. Its
        multipliers reach the exact minimiser at a moderate β, in about a tenth of the steps.
    first_penalty, last_penalty
        The ends of the schedule of β. Differences below ``1 / last_penalty`` are smoothed
        quadratically, so raise it, and lower `tolerance`, for the exact minimiser.
    tolerance, min_iterations, max_iterations
        The bound on Res of Eq. 3.28, and the limits to the iterations at each β. By default the
        fewest is 1 on a periodic frame, and elsewhere enough for all tiles to stop together.

    References
    ----------
    J. Yang, W. Yin, Y. Zhang and Y. Wang, "A fast algorithm for edge-preserving variational
    multichannel image restoration", SIAM J. Imaging Sciences 2, 2009.

    Examples
    --------
    >>> hd.deconvolve(rgb, psf, hd.TotalVariation(edge_weighting=15)).zeta  # doctest: +SKIP
    """

    name: ClassVar[str] = "total-variation"
    title: ClassVar[str] = "Total variation (FTVd)"
    citations: ClassVar[tuple[str, ...]] = (
        "J. Yang, W. Yin, Y. Zhang and Y. Wang, A fast algorithm for edge-preserving variational "
        "multichannel image restoration, SIAM J. Imaging Sciences 2, 2009, doi:10.1137/080730421.",
    )

    couple_channels: bool = option(True, "Let the channels share their edges.")
    edge_weighting: float = option(
        0.0,
        "Smooth less on edges that a first run finds; 0 is off, try 15.",
        minimum=0,
        maximum=1e6,
    )
    higher_order: bool = option(False, "Count curvature too, against staircases.")
    admm_iterations: int = option(
        0, "Steps of ADMM, which is quicker to the exact result; 0 is off, try 20.", minimum=0
    )
    mean_weight: float | None = option(
        None,
        "The edge weight that counts as 1; 0 is the mean.",
        minimum=0,
        maximum=1,
        advanced=True,
    )
    symmetric: bool = option(False, "Treat both directions of each axis alike.", advanced=True)
    first_penalty: float = option(1.0, "The first β.", minimum=1e-6, maximum=1e12, advanced=True)
    last_penalty: float = option(128.0, "The last β.", above=0, maximum=1e12, advanced=True)
    tolerance: float = option(0.05, "Leave each β at this residual.", minimum=0, advanced=True)
    min_iterations: int | None = option(
        None, "The fewest iterations at each β.", minimum=1, advanced=True
    )
    max_iterations: int = option(200, "The most iterations at each β.", minimum=1, advanced=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.last_penalty < self.first_penalty:
            raise DeconvolutionError(
                f"TotalVariation's last_penalty, {self.last_penalty:g}, is below its first, "
                f"{self.first_penalty:g}; swap them."
            )
        if self.mean_weight and not self.edge_weighting:
            raise DeconvolutionError(
                "TotalVariation's mean_weight has no effect without edge_weighting; "
                "set that above 0, or leave mean_weight unset."
            )

    @property
    def couples_channels(self) -> bool:
        return self.couple_channels

    def completed(self, crops: Sequence[Problem], noise: Noise) -> Self:
        weight, mean_weight = self.data_weight, self.mean_weight
        if weight is None:
            # Channels that share one length each feel less of it; second differences add to it.
            factor = 2.7 * (1.5 if self.higher_order else 1) / len(crops[0].image) ** 0.5
            weight = run_pilot(crops, noise).weight(factor, 0.62, 0.5)
        fewest = self.min_iterations or fewest_iterations(crops, noise, 0.7)
        done = replace(self, data_weight=weight, min_iterations=fewest)
        if mean_weight is None and self.edge_weighting and crops[0].boundary != "periodic":
            plain = replace(done, min_iterations=1)
            mean_weight = sum(_mean_weight(plain, crop) for crop in crops) / len(crops)
        return replace(done, mean_weight=mean_weight or 0.0)

    def start(self, problem: Problem) -> "FastTV":
        return FastTV(self, problem)

    def buffers(self, dimensions: int) -> float:
        sides = 2 if self.symmetric else 1
        bends = dimensions + sides**2 * dimensions * (dimensions - 1) / 2
        return 13 + sides * dimensions + self.higher_order * bends


def _mean_weight(method: TotalVariation, crop: Problem) -> float:
    solver = FastTV(method, replace(crop, boundary="taper", state=None))
    for _ in solver.minimise(0, 1):
        pass
    solver.weigh_by(solver.scene())
    return solver.mean_gamma


class FastTV(Solver):
    """Algorithm 1 with continuation, or ADMM on the same split."""

    def __init__(self, method: TotalVariation, problem: Problem) -> None:
        self.method, self.grid = method, (grid := lay_out(problem))
        self.linear = LinearStep(grid, chosen(method.data_weight))
        stencils = gradient(grid.shape, problem.spacing, method.symmetric)
        if method.higher_order:
            stencils += curvature(grid.shape, problem.spacing, method.symmetric)
        self.differences = Differences(grid.shape, stencils, is_mirrored(grid))
        self.gamma, self.mean_gamma = np.ones((1, *grid.shape), np.float32), 1.0
        self.w = np.empty((len(stencils) * len(grid.data), self.gamma.size), np.float32)

    def steps(self) -> Iterator[Step]:
        settling = 0.0 if self.grid.complete else 0.4
        yield from self.linear.settle(settling)
        if not self.method.edge_weighting:
            yield from self.minimise(settling, 1)
            return
        yield from self.minimise(settling, (1 + settling) / 2)
        self.weigh_by(self.scene())
        yield from self.minimise((1 + settling) / 2, 1)

    def weigh_by(self, guide: Array) -> None:
        """Eq. 4.2, with `guide` on the grid as ``ũ``."""
        self.gamma = self.differences.lengths(guide)[None]
        self.gamma *= self.method.edge_weighting
        self.gamma += 1
        np.reciprocal(self.gamma, out=self.gamma)
        self.mean_gamma = self.method.mean_weight or float(self.grid.crop(self.gamma).mean())

    def minimise(self, start: float, end: float) -> Iterator[Step]:
        """Solve for the current weights, reporting progress from `start` to `end`."""
        return (self._admm if self.method.admm_iterations else self._continuation)(start, end)

    def _admm(self, start: float, end: float) -> Iterator[Step]:
        method, linear, count = self.method, self.linear, self.method.admm_iterations
        beta = 0.6 * chosen(method.data_weight) ** 0.5
        thresholds = self.gamma.reshape(-1) / np.float32(beta * self.mean_gamma)
        finish = np.float32(0)
        self.w.fill(0)  # it holds the multipliers

        def step(block: Array, first: int) -> None:
            own = thresholds[first : first + block.shape[1]]
            admm_shrink(block, first, own, self.w, finish, _MULTIPLIER_STEP)

        for iteration in range(1, count + 1):
            self.differences.sweep(linear.estimate, step, linear.pull)
            finish = _MULTIPLIER_STEP
            change = linear.solve(Prior(0, beta, beta * method.higher_order), gain=beta)
            yield Step(start + (end - start) * iteration / count, {"change": change, "beta": beta})

    def _continuation(self, start: float, end: float) -> Iterator[Step]:
        method = self.method
        stages = ceil(log2(method.last_penalty / method.first_penalty) - 1e-9) + 1
        for stage in range(stages):
            beta = min(method.first_penalty * 2.0**stage, method.last_penalty)
            for iteration in range(1, method.max_iterations + 1):
                change, residual = self._alternate(beta)
                self.converged = residual <= method.tolerance
                over = self.converged and iteration >= chosen(method.min_iterations)
                done = (stage + (1 if over else iteration / (iteration + 3))) / stages
                figures = {"change": change, "beta": beta, "residual": residual}
                yield Step(start + (end - start) * done, figures)
                if over:
                    break

    def _alternate(self, beta: float) -> tuple[float, float]:
        """Eq. 3.22 and 3.17; returns the change and Res.

        The linear step is exact for its target, so the target's move takes the place of r₃.
        """
        linear, sweep = self.linear, self.differences.sweep
        state = self.gamma.reshape(-1), np.float32(1 / (beta * self.mean_gamma)), self.w
        sweep(linear.estimate, lambda block, first: shrink(block, first, *state), linear.pull)
        change = linear.solve(Prior(0, beta, beta * self.method.higher_order), gain=beta)
        gaps = sweep(linear.estimate, lambda block, at: shrink_residual(block, at, *state), None)
        return change, max(linear.drift, *gaps)

    def scene(self) -> Array:
        return self.linear.estimate

    def zeta(self) -> Array | None:
        return self.gamma if self.method.edge_weighting else None
