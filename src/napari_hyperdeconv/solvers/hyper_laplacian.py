"""Hyper-Laplacian priors by half-quadratic splitting."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil, log
from typing import ClassVar, Self

import numpy as np

from ..arrays import Array
from ..errors import DeconvolutionError
from ..kernels.differences import Differences, curvature, gradient
from ..kernels.thresholds import exact_exponent, pixel_step, quickest_way
from ..model.noise import Noise
from ..model.problem import Problem
from .base import Solver, Step, option
from .layout import is_mirrored, lay_out
from .linear_step import LinearStep, Prior
from .pilot import run_pilot
from .weighted import WeightedMethod, chosen

CAO_SUN_XU = (
    "W. Cao, J. Sun and Z. Xu, Fast image deconvolution using closed-form thresholding formulas of "
    "Lq (q = 1/2, 2/3) regularization, J. Vis. Commun. Image R., doi:10.1016/j.jvcir.2012.10.006."
)

# α, and the arguments of `Pilot.weight` that suit it.
_WEIGHT_RULES = (0, 6.3, 0.35, 1), (2 / 3, 5, 0.53, 0.64), (1, 4, 0.68, 0.35), (2, 0.7, 1, 0)


@dataclass(frozen=True, kw_only=True)
class HyperLaplacian(WeightedMethod):
    """Sparse gradients in a handful of FFTs: minimises ``λ/2 · |Hx − y|² + Σⱼ |Fⱼx|^α``.

    The filters ``Fⱼ`` are the first differences along each axis. For each β of a rising schedule
    it alternates ``w = argmin |w|^α + β/2 · (w − Fx)²`` at every pixel with the least-squares ``x``
    for that ``w``.

    Parameters
    ----------
    data_weight
        λ.
    alpha
        α, from 0 (count the edges) over 1 (anisotropic total variation) to 2 (quadratic).
    pixel_step
        ``"table"`` serves any α. ``"roots"`` solves Krishnan and Fergus's cubic or quartic, for ½
        and ⅔. ``"closed-form"`` is Cao, Sun and Xu's thresholds for ½ and ⅔, and also serves 0
        (hard), 1 (soft) and 2. By default, the quickest.
    curvature_weight
        Above 0, the second differences times this are further filters.
    first_penalty, penalty_growth, penalty_limit
        β starts at the first and grows while it is below the limit. The defaults are Krishnan and
        Fergus's; Cao, Sun and Xu grow it by √2.
    inner_iterations
        Alternations at each β.

    References
    ----------
    D. Krishnan and R. Fergus, "Fast image deconvolution using hyper-Laplacian priors", 2009.
    W. Cao, J. Sun and Z. Xu, "Fast image deconvolution using closed-form thresholding formulas of
    Lq (q = ½, ⅔) regularization", 2012.

    Examples
    --------
    >>> hd.deconvolve(image, psf, hd.HyperLaplacian(alpha=0.5, data_weight=2000))  # doctest: +SKIP
    """

    name: ClassVar[str] = "hyper-laplacian"
    title: ClassVar[str] = "Hyper-Laplacian"
    citations: ClassVar[tuple[str, ...]] = (
        "D. Krishnan and R. Fergus, Fast image deconvolution using hyper-Laplacian priors, "
        "Advances in Neural Information Processing Systems, 2009.",
        CAO_SUN_XU,
    )

    alpha: float = option(
        2 / 3, "Power of the slopes; lower gives fewer, sharper edges.", minimum=0, maximum=2
    )
    curvature_weight: float = option(
        0.0, "Weight of second-order filters; 0 leaves them out.", minimum=0, maximum=100
    )
    pixel_step: str | None = option(
        None,
        "How each pixel is thresholded; the results agree.",
        choices=("table", "closed-form", "roots"),
        advanced=True,
    )
    first_penalty: float = option(1.0, "The first β.", minimum=1e-6, maximum=1e12, advanced=True)
    penalty_growth: float = option(
        8**0.5, "The factor from one β to the next.", minimum=1.001, advanced=True
    )
    penalty_limit: float = option(
        256.0, "β stays below this.", above=0, maximum=1e12, advanced=True
    )
    inner_iterations: int = option(1, "Iterations at each β.", minimum=1, advanced=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pixel_step and exact_exponent(self.alpha, self.pixel_step) is None:
            served = "1/2 and 2/3" if self.pixel_step == "roots" else "0, 1/2, 2/3, 1 and 2"
            raise DeconvolutionError(
                f"The pixel step {self.pixel_step!r} exists only for an alpha of {served}, not "
                f"{self.alpha:g}; use 'table'."
            )
        if self.penalty_limit <= self.first_penalty:
            raise DeconvolutionError(
                f"HyperLaplacian's penalty_limit, {self.penalty_limit:g}, leaves no iteration; "
                f"raise it above first_penalty, {self.first_penalty:g}."
            )

    def completed(self, crops: Sequence[Problem], noise: Noise) -> Self:
        exponents, *rules = zip(*_WEIGHT_RULES, strict=True)
        rule = [float(np.interp(self.alpha, exponents, values)) for values in rules]
        weight = self.data_weight or run_pilot(crops, noise).weight(*rule)
        return replace(
            self, data_weight=weight, pixel_step=self.pixel_step or quickest_way(self.alpha)
        )

    def start(self, problem: Problem) -> Solver:
        return _Solver(self, problem)

    def buffers(self, dimensions: int) -> float:
        return 10


class _Solver(Solver):
    """Krishnan and Fergus's Algorithm 1. The filters' adjoints are summed before the transform."""

    def __init__(self, method: HyperLaplacian, problem: Problem) -> None:
        self.method, self.grid = method, (grid := lay_out(problem))
        self.linear = LinearStep(grid, chosen(method.data_weight))
        filters = gradient(grid.shape, problem.spacing)
        if scale := method.curvature_weight:
            bends = curvature(grid.shape, problem.spacing)
            filters += [[(scale * w, plus, minus) for w, plus, minus in bend] for bend in bends]
        self.differences = Differences(grid.shape, filters, is_mirrored(grid))

    def steps(self) -> Iterator[Step]:
        method, inner = self.method, self.method.inner_iterations
        stages = ceil(
            log(method.penalty_limit / method.first_penalty, method.penalty_growth) - 1e-9
        )
        count, settling = max(stages, 1) * inner, 0.0 if self.grid.complete else 0.6
        yield from self.linear.settle(settling)
        for iteration in range(count):
            beta = method.first_penalty * method.penalty_growth ** (iteration // inner)
            figures = {"change": self._alternate(beta), "beta": beta}
            yield Step(settling + (1 - settling) * (iteration + 1) / count, figures)

    def _alternate(self, beta: float) -> float:
        method, linear = self.method, self.linear
        threshold = pixel_step(method.alpha, beta, chosen(method.pixel_step))
        self.differences.sweep(linear.estimate, lambda v, _: threshold(v.reshape(-1)), linear.pull)
        return linear.solve(Prior(0, beta, beta * method.curvature_weight**2), gain=beta)

    def scene(self) -> Array:
        return self.linear.estimate
