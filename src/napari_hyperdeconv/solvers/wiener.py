"""The Wiener filter, as regularised least squares."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from ..arrays import Array
from ..model.noise import Noise
from ..model.problem import Problem
from .base import Solver, Step, option
from .layout import Countdown, lay_out
from .linear_step import LinearStep, Prior
from .pilot import run_pilot
from .weighted import WeightedMethod, chosen


@dataclass(frozen=True, kw_only=True)
class Wiener(WeightedMethod):
    """The linear baseline: minimises ``data_weight · |Hx − y|² + |∇ⁿx|²``.

    On a complete periodic frame this is one filter, ``conj(H) / (|H|² + Lⁿ / data_weight)``, where
    ``L`` is the negative Laplacian's spectrum. With a free boundary or left-out pixels the same
    objective is minimised by iteration.

    Parameters
    ----------
    data_weight
        The inverse of the usual "balance". By default, the likeliest for the image's spectrum.
    order
        ``n``. 2 is scikit-image's filter. 0 is a constant noise-to-signal ratio, which also dims
        the image by ``data_weight / (data_weight + 1)``.
    tolerance, max_iterations
        When to stop, if the filter has to iterate.

    Examples
    --------
    >>> hd.deconvolve(image, psf, hd.Wiener(data_weight=100))  # doctest: +SKIP
    """

    name: ClassVar[str] = "wiener"
    title: ClassVar[str] = "Wiener filter"
    citations: ClassVar[tuple[str, ...]] = (
        "N. Wiener, Extrapolation, Interpolation, and Smoothing of Stationary Time Series, 1949.",
    )

    order: int = option(
        2, "Keep small the values (0), slopes (1) or curvature (2).", minimum=0, maximum=2
    )
    tolerance: float = option(
        3e-4, "Stop at this relative change, where pixels are unknown.", minimum=0, advanced=True
    )
    max_iterations: int = option(
        300, "The most iterations, where pixels are unknown.", minimum=1, advanced=True
    )

    def completed(self, crops: Sequence[Problem], noise: Noise) -> Self:
        if self.data_weight is not None:
            return self
        # Real spectra fall faster than the lower orders assume, which overrates their fine detail.
        factor = 1 if self.order == 2 else 0.5
        return replace(self, data_weight=factor / run_pilot(crops, noise, self.order).balance)

    def start(self, problem: Problem) -> Solver:
        return _Solver(self, problem)

    def buffers(self, dimensions: int) -> float:
        return 9


class _Solver(Solver):
    def __init__(self, method: Wiener, problem: Problem) -> None:
        self.method, self.grid = method, lay_out(problem)
        self.linear = LinearStep(self.grid, 1.0)

    def steps(self) -> Iterator[Step]:
        method, balance = self.method, 1 / chosen(self.method.data_weight)
        prior = Prior(*(balance * (order == method.order) for order in range(3)))
        if self.grid.complete:
            yield Step(1.0, {"change": self.linear.solve(prior, gain=0)})
            return
        # The less the prior smooths, the looser the split must be for unknown pixels to move.
        self.linear.couple(min(max(0.25 * balance**0.25, 0.01), 0.2), 1.8)
        countdown = Countdown(method.tolerance, method.max_iterations)
        for iteration in range(1, method.max_iterations + 1):
            change = self.linear.solve(prior, gain=0)
            yield Step(countdown(iteration, change), {"change": change})
            if countdown.finished:
                return
        self.converged = False

    def scene(self) -> Array:
        return self.linear.estimate
