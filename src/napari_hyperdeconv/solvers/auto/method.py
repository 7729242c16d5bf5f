"""The automatic method: the hybrid prior with a noise model, and every value from the data."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Literal, Self

from ...arrays import Array
from ...errors import DeconvolutionError, warn
from ...model.grid import Grid
from ...model.noise import Noise
from ...model.problem import Problem
from ..base import Method, Solver, Step, option
from ..hybrid_tv import HybridTV
from .admm import Admm, Terms
from .light import return_light

_UNITS = "image units"

# A run has settled when an iteration moves it by less than this share of its whole correction.
SETTLED = 0.01
# The count of iterations comes from one crop, and other parts of the image may take a bit longer.
_CONVERGED = 2.5 * SETTLED
_FAR_BELOW = 10  # noise levels


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """The hybrid model with the noise model, weights and balance chosen from the data.

    With the image in units of `noise_level`, it minimises::

        misfit(Hx; image) + λ Σ ζ φ(|Dx| / s) + (1 − ζ) φ(|D²x| / s)

    The misfit is Gaussian or Poisson, ``φ(t) = (t² + softness²)^(exponent / 2) / exponent``,
    ``s²`` is the relative local light to the power `adaptation`, and
    ``λ = data_range / (data_weight · noise_level)``. ζ rises with the Hessian's size from
    `balance` to `edge_balance`. Fields left `None` are chosen, and the report gives them all.

    Examples
    --------
    >>> Auto(noise_model="poisson", gain=2.0, dark_level=100).gain
    2.0
    """

    name: ClassVar[str] = "auto"
    title: ClassVar[str] = "Automatic"
    citations: ClassVar[tuple[str, ...]] = HybridTV.citations
    takes_varying_psf: ClassVar[bool] = True

    noise_model: Literal["gaussian", "poisson"] | None = option(
        None,
        "The same noise everywhere, or photon noise that grows with the light.",
        choices=("gaussian", "poisson"),
    )
    gain: float | None = option(None, "Counts for each photon.", unit=_UNITS, minimum=0)
    dark_level: float | None = option(None, "What the camera reads without light.", unit=_UNITS)
    read_noise: float | None = option(
        None, "The noise's standard deviation without light.", unit=_UNITS, minimum=0
    )
    positive: bool | None = option(None, "Keep the result at or above the dark level.")
    data_weight: float | None = option(
        None, "Trust in the data, for an image on 0 to 1: higher is sharper and noisier.", above=0
    )
    balance: float | None = option(
        None, "ζ in even areas: near 0 keeps shading, near 1 flattens it.", above=0, maximum=0.999
    )
    edge_balance: float | None = option(
        None, "ζ on strong edges: near 1 keeps them sharp.", above=0, maximum=0.999, advanced=True
    )
    edge_curvature: float | None = option(
        None, "The curvature at which ζ is halfway.", unit="noise levels", above=0, advanced=True
    )
    exponent: float | None = option(
        None, "Below 1, a few strong edges are preferred to many weak ones.", above=0, maximum=2
    )
    softness: float | None = option(
        None, "Slopes below this are smoothed, not flattened.", unit="noise levels", above=0
    )
    adaptation: float | None = option(
        None, "How much less bright parts are smoothed than dark ones.", minimum=0, maximum=2
    )
    iterations: int | None = option(None, "How many iterations to run.", minimum=1)
    noise_level: float | None = option(
        None, "The noise that weights are measured in.", unit=_UNITS, above=0, advanced=True
    )
    sky_level: float | None = option(
        None, "The level of the darkest parts.", unit=_UNITS, advanced=True
    )
    mean_level: float | None = option(
        None, "The level at which data_weight holds as it is.", unit=_UNITS, advanced=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gain is not None and self.noise_model == ("gaussian" if self.gain else "poisson"):
            raise DeconvolutionError(
                f"A gain of {self.gain:g} contradicts {self.noise_model} noise: Gaussian noise has "
                "a gain of 0 and Poisson noise one above 0. Leave out one of the two."
            )

    @property
    def unset(self) -> list[str]:
        """The fields that are still to be chosen."""
        return [field.name for field in fields(self) if getattr(self, field.name) is None]

    def filled(self, **values: Any) -> Self:
        """A copy with these values in the fields that are unset."""
        return replace(self, **{k: v for k, v in values.items() if getattr(self, k) is None})

    def completed(self, crops: Sequence[Problem], noise: Noise) -> Self:
        """Itself, if complete: the search that completes it is `tuning.choose`."""
        if self.unset:
            raise DeconvolutionError(
                f"Auto's {', '.join(self.unset)} can only be chosen together with the noise. "
                "Leave out `noise`, or pass the settings of `tune` whole."
            )
        return self

    def strengthened(self, strength: float) -> Self:
        assert self.data_weight is not None
        return replace(self, data_weight=self.data_weight / strength)

    def start(self, problem: Problem) -> Solver:
        return _Run(self, problem)

    def buffers(self, dimensions: int) -> float:
        return 14.0 if dimensions == 2 else 18.0

    def terms(self, problem: Problem) -> Terms:
        """The objective of a complete method, in units of the noise."""
        v: Any = self
        unit, photons = v.noise_level, v.gain > 0
        level = v.dark_level if photons else v.sky_level
        gain, mean = v.gain / unit, max(v.mean_level - level, 0) / unit
        # What the noise level holds beyond the photons' noise is there in the dark too.
        read = max((v.read_noise / unit) ** 2, 1 - gain * mean) if photons else 1.0
        knee = read / gain + 2 * gain if photons else 2.0
        # Any weights leave the fit unbiased. These keep it convex down to the read noise's tail.
        read += 1.5 * gain**2
        typical = read + gain * mean
        weight = problem.data_range / (v.data_weight * unit)
        penalty = 0.015 * weight * (v.softness**2 + 0.25) ** (v.exponent / 2 - 1)
        middle = (v.balance + v.edge_balance) / 2
        # Scenes that want adaptation lie on the floor for the most part; others hardly touch it.
        holding = penalty * (0.4 + 1.4 * v.adaptation) * v.positive
        return Terms(
            level=(level - problem.background) / problem.data_range,
            unit=unit / problem.data_range,
            floor=(v.dark_level - level) / unit if v.positive else None,
            variance=(read / typical, gain / typical),
            light=(knee / (knee + mean), 1 / (knee + mean), v.adaptation),
            weight=weight,
            band=(v.balance, v.edge_balance, v.edge_curvature**2),
            softness=v.softness,
            exponent=v.exponent,
            penalties=(penalty * middle, penalty * (1 - middle), holding, 0.1),
            # Further apart than this, planes would hardly hold each other.
            lengths=tuple(min(step, 2.0) for step in problem.spacing),
            iterations=v.iterations,
        )


class _Run(Solver):
    def __init__(self, method: Auto, problem: Problem) -> None:
        self.grid, self._method = Grid(problem), method
        self._admm = Admm(self.grid, method.terms(problem))
        self._finished: Array | None = None

    def steps(self) -> Iterator[Step]:
        admm = self._admm
        while admm.iteration < admm.terms.iterations:
            admm.step()
            if admm.iteration == admm.terms.iterations:
                self._finish()
            yield Step(admm.iteration / admm.terms.iterations, {"change": admm.change})

    def _finish(self) -> None:
        method, problem, terms = self._method, self.grid.problem, self._admm.terms
        self._admm.release()
        self.converged = self._admm.change <= _CONVERGED
        self._finished = self.scene()
        floor = -math.inf if terms.floor is None else terms.level + terms.floor * terms.unit
        if method.gain or method.adaptation:
            assert method.sky_level is not None
            sky = (method.sky_level - problem.background) / problem.data_range
            return_light(self.grid, self._finished, max(sky, floor), terms.unit)
        if float(problem.image.min()) < floor - _FAR_BELOW * terms.unit:
            warn(
                f"Some pixels lie far below the dark level of {method.dark_level:g}, and the "
                "result is held at or above it. If they are real, use Auto(positive=False)."
            )

    def scene(self) -> Array:
        return self._admm.scene()[None] if self._finished is None else self._finished

    def zeta(self) -> Array:
        return self._admm.zeta()[None]
