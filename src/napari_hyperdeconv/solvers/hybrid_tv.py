"""Liu and Xu's constrained non-convex hybrid total variation."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ..arrays import Array
from ..errors import DeconvolutionError, warn
from ..kernels.differences import Differences, curvature, gradient
from ..kernels.pixels import admm_clip, each_pixel
from ..kernels.shrink import admm_shrink, lengths
from ..kernels.structure import Structure
from ..model.noise import Noise
from ..model.problem import Problem
from .base import Solver, Step, option
from .layout import Countdown, is_mirrored, lay_out
from .linear_step import LinearStep, Prior
from .pilot import fewest_iterations, is_signed, run_pilot
from .weighted import WeightedMethod, chosen

# A limit this many data ranges away is never reached.
_OPEN = 1e6
# Of the split for unknown pixels; see `LinearStep.couple`.
_COUPLING = 0.35


@dataclass(frozen=True, kw_only=True)
class HybridTV(WeightedMethod):
    """Non-convex first- and second-order total variation, balanced pixel by pixel, in a box.

    Minimises ``μ/2 · |Hf − g|² + Σ ζ · |Df|^ν₁ + (1 − ζ) · |D²f|^ν₂`` over ``lower ≤ f ≤ upper``.
    Each iteration takes one ADMM step on the convex problem in which the powers are replaced by
    the weights ``ψ = (|Df| + ε)^(ν − 1)``, and then renews ψ and ζ. The map ζ is near 1 on edges
    and texture and near 0 on smooth ground; it becomes `Result.zeta`.

    Parameters
    ----------
    data_weight
        μ.
    slope_exponent, curvature_exponent
        ν₁ and ν₂. With both at 1 and a `contrast` of 0 the problem is convex.
    contrast
        κ in ``ζ = 1 − 1 / (1 + κ · (λmax − λmin) · ϱ)``: λ are the eigenvalues of the Hessian after
        a Gaussian of `hessian_sigma`, and ϱ is the variance in a `window`, scaled to [0, 1].
    lower, upper
        The box, in the result's units. By default the lower limit is 0 unless the data are
        negative, and the upper limit is out of reach.
    variance_range
        The local variance that is scaled to 1. 0 follows the current estimate's own range, as
        published, and is the default on a periodic frame. Elsewhere the default is measured once,
        so that tiles and time points share it.
    softening
        ε.
    penalty, box_penalty
        ADMM's β₁ = β₂ and β₃. They set the speed, not the goal.
    multiplier_step
        γ.
    symmetric
        Use backward differences as well as the published forward ones, so that a flipped image
        gives exactly the flipped result.
    tolerance, min_iterations, max_iterations
        Stop when an iteration moves the estimate by this share of its standard deviation, and no
        more than this share of its light lies outside the box. By default there are enough
        iterations for all tiles of an image to stop together.

    References
    ----------
    R. W. Liu and T. Xu, "A robust alternating direction method for constrained hybrid variational
    deblurring model".

    Examples
    --------
    >>> hd.deconvolve(image, psf, hd.HybridTV(lower=0, upper=255)).zeta  # doctest: +SKIP
    """

    name: ClassVar[str] = "hybrid-tv"
    title: ClassVar[str] = "Hybrid total variation"
    citations: ClassVar[tuple[str, ...]] = (
        "R. W. Liu and T. Xu, A robust alternating direction method for constrained hybrid "
        "variational deblurring model.",
    )

    slope_exponent: float = option(
        0.55, "Power of the slopes; lower keeps edges sharper.", above=0, maximum=1
    )
    curvature_exponent: float = option(
        0.55, "Power of the curvature; lower keeps ridges sharper.", above=0, maximum=1
    )
    contrast: float = option(
        2500.0, "How readily structure counts as an edge in ζ.", minimum=0, maximum=1e12
    )
    lower: float | None = option(None, "The least value allowed.", unit="image units")
    upper: float | None = option(None, "The greatest value allowed.", unit="image units")
    hessian_sigma: float = option(
        1.0, "Smoothing before ζ's Hessian.", unit="px", minimum=0, maximum=50, advanced=True
    )
    window: int = option(
        5, "Odd width of ζ's variance window.", unit="px", minimum=3, maximum=99, advanced=True
    )
    variance_range: float | None = option(
        None,
        "The local variance that ζ scales to 1; 0 follows the image.",
        minimum=0,
        advanced=True,
    )
    softening: float = option(
        0.1, "Derivatives well below this are weighted alike.", minimum=1e-8, advanced=True
    )
    penalty: float | None = option(
        None, "ADMM penalty on the derivatives.", minimum=1e-9, maximum=1e12, advanced=True
    )
    box_penalty: float | None = option(
        None, "ADMM penalty on the limits.", minimum=1e-9, maximum=1e12, advanced=True
    )
    multiplier_step: float = option(
        1.618, "Step length of ADMM's multipliers.", above=0, maximum=1.618034, advanced=True
    )
    symmetric: bool = option(False, "Treat both directions of each axis alike.", advanced=True)
    tolerance: float = option(1e-3, "Stop at this relative change.", minimum=0, advanced=True)
    min_iterations: int | None = option(None, "The fewest iterations.", minimum=1, advanced=True)
    max_iterations: int = option(500, "The most iterations.", minimum=1, advanced=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window % 2 == 0:
            raise DeconvolutionError(f"HybridTV's window is {self.window}; give an odd width.")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise DeconvolutionError(
                f"HybridTV's lower limit, {self.lower:g}, is not below its upper limit, "
                f"{self.upper:g}; swap or widen them."
            )

    def completed(self, crops: Sequence[Problem], noise: Noise) -> Self:
        if None not in astuple(self):
            return self
        crop, pilot = crops[0], run_pilot(crops, noise)
        far = _OPEN * crop.data_range * max(1.0, float(np.abs(crop.image).max()))
        is_open = is_signed(crops, noise) or (self.upper is not None and self.upper <= 0)
        variance = np.zeros_like(pilot.restored)
        if self.variance_range is None and crop.boundary != "periodic":
            structure = Structure(crop.shape, crop.spacing, 0, self.window, mirrored=True)
            structure.variance(pilot.restored, variance)
            variance += pilot.sigma**2
        penalty = self.penalty or 10 / self.softening
        exponent = (self.slope_exponent + self.curvature_exponent) / 2
        typical_psi = (self.softening + 0.05) ** (exponent - 1)
        choices: dict[str, Any] = {
            "data_weight": pilot.weight(3.5 * typical_psi, 0.62, 0.5),
            "lower": -far if is_open else 0.0,
            "upper": far + max(self.lower or 0, 0),
            "variance_range": float(variance.max()),
            "min_iterations": fewest_iterations(crops, noise, 15),
            "penalty": penalty,
            "box_penalty": penalty / 2,
        }
        return replace(self, **{k: v for k, v in choices.items() if getattr(self, k) is None})

    def start(self, problem: Problem) -> Solver:
        return _Solver(self, problem)

    def buffers(self, dimensions: int) -> float:
        sides = 2 if self.symmetric else 1
        return 15 + (sides + 1) * dimensions + sides**2 * dimensions * (dimensions - 1) / 2


def _has_stalled(changes: Sequence[float], tolerance: float) -> bool:
    return len(changes) >= 50 and changes[-1] > max(0.95 * changes[-20], tolerance)


class _Solver(Solver):
    """Algorithm 1. The multipliers are scaled by their penalties."""

    def __init__(self, method: HybridTV, problem: Problem) -> None:
        self.method, self.grid = method, (grid := lay_out(problem))
        self.linear = LinearStep(grid, chosen(method.data_weight))
        self.beta, self.box_beta = chosen(method.penalty), chosen(method.box_penalty)
        limits = np.array([method.lower, method.upper]) / problem.data_range
        self.limits = tuple(np.clip(limits, -1e30, 1e30).tolist())
        if problem.image.min() < self.limits[0] - 0.25:
            warn(
                f"Some data lie far below the lower limit of {method.lower:g}, which the result "
                "will not. If they are real, give HybridTV a lower limit beneath them."
            )

        slopes = gradient(grid.shape, problem.spacing, method.symmetric)
        bends = curvature(grid.shape, problem.spacing, method.symmetric)
        self.differences = Differences(grid.shape, slopes + bends, is_mirrored(grid))
        self.orders = slice(0, len(slopes)), slice(len(slopes), None)
        self.structure = Structure(
            grid.shape, problem.spacing, method.hessian_sigma, method.window, is_mirrored(grid)
        )
        self.multipliers = np.zeros((self.differences.count, grid.data.size), np.float32)
        self.box_multiplier = np.zeros_like(grid.data)
        self.balance = np.zeros_like(grid.data)
        self.finish = 0.0

    def steps(self) -> Iterator[Step]:
        method, linear = self.method, self.linear
        yield from linear.settle(0.1)
        linear.couple(_COUPLING)
        countdown = Countdown(
            method.tolerance, method.max_iterations, 0.1, chosen(method.min_iterations)
        )
        changes: list[float] = []
        cycling = False
        for iteration in range(1, method.max_iterations + 1):
            # ζ and the estimate can chase each other for ever. Holding ζ ends that.
            cycling |= _has_stalled(changes, method.tolerance)
            if not cycling:
                self._renew_zeta()
            self.differences.sweep(linear.estimate, self._shrink, linear.pull)
            each_pixel(
                admm_clip,
                *(linear.estimate, self.box_multiplier, linear.pull, self.limits),
                *(self.finish, method.multiplier_step, self.box_beta / self.beta),
            )
            change = linear.solve(Prior(self.box_beta, self.beta, self.beta), gain=self.beta)
            self.finish = method.multiplier_step
            changes.append(change)
            yield Step(countdown(iteration, change), {"change": change})
            if countdown.finished and self._is_in_box():
                return
        self.converged = False

    def _is_in_box(self) -> bool:
        """Whether clipping the estimate leaves its light as good as unchanged."""
        frame = self.grid.crop(self.linear.estimate)
        excess = np.abs(frame - np.clip(frame, *self.limits)).mean()
        return bool(excess <= self.method.tolerance * max(np.abs(frame).mean(), 1e-3))

    def _renew_zeta(self) -> None:
        """Eq. 3."""
        estimate = self.linear.estimate
        self.structure.variance(estimate, self.balance)
        least, span = 0.0, chosen(self.method.variance_range)
        if not span:
            variance = self.grid.crop(self.balance)
            least, span = float(variance.min()), float(np.ptp(variance))
        self.structure.zeta(estimate, self.balance, least, self.method.contrast / max(span, 1e-12))

    def _shrink(self, block: Array, first: int) -> None:
        """Eq. 8 and 9, with the weights of Eq. 5 and the multipliers of Eq. 12 and 13."""
        method, pixels = self.method, slice(first, first + block.shape[1])
        zeta = self.balance.reshape(-1)[pixels]
        shares, exponents = (zeta, 1 - zeta), (method.slope_exponent, method.curvature_exponent)
        steps = np.float32(self.finish), np.float32(method.multiplier_step)
        for order, rows in enumerate(self.orders):
            psi = lengths(block[rows])
            psi += method.softening
            psi **= exponents[order] - 1
            psi *= shares[order] / self.beta
            admm_shrink(block[rows], first, psi, self.multipliers[rows], *steps)

    def scene(self) -> Array:
        scene: Array = np.clip(self.linear.estimate, *self.limits)
        return scene

    def zeta(self) -> Array:
        return self.balance
