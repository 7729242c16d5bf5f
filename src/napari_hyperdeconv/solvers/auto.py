"""The automatic method: the hybrid prior with a noise model, and every value from the data."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from ..arrays import Array
from ..errors import DeconvolutionError
from ..model.grid import Grid
from ..model.noise import Noise
from ..model.problem import Problem
from .auto_admm import Admm, Terms
from .base import Method, Solver, Step, option
from .hybrid_tv import HybridTV

_UNITS = "image units"


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """The hybrid model with the noise model, weights and balance chosen from the data."""

    name: ClassVar[str] = "auto"
    title: ClassVar[str] = "Automatic"
    citations: ClassVar[tuple[str, ...]] = HybridTV.citations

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
        None, "From 0, smooth shading, to 1, flat areas with sharp edges.", above=0, maximum=0.999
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
        None, "The level from which brightness counts.", unit=_UNITS, advanced=True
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
        return 14.5 if dimensions == 2 else 18.5

    def terms(self, problem: Problem) -> Terms:
        """The objective of a complete method, in units of the noise."""
        v: Any = self
        unit, photons = v.noise_level, v.gain > 0
        level = v.dark_level if photons else v.sky_level
        read, gain = (v.read_noise / unit) ** 2, v.gain / unit
        mean = max(v.mean_level - level, 0) / unit
        # Below half a photon, the weight of a dark pixel would grow without bound.
        read = max(read, 0.5 * gain**2, 1e-4) if photons else 1.0
        typical = read + gain * mean
        knee = max(read / gain, gain) if photons else 2.0
        weight = problem.data_range / (v.data_weight * unit)
        weights = (weight * v.balance, weight * (1 - v.balance))
        first, second = (0.1 * w * (v.softness**2 + 0.25) ** (v.exponent / 2 - 1) for w in weights)
        return Terms(
            level=(level - problem.background) / problem.data_range,
            unit=unit / problem.data_range,
            floor=(v.dark_level - level) / unit if v.positive else None,
            variance=(read / typical, gain / typical),
            light=(knee / (knee + mean), 1 / (knee + mean), v.adaptation),
            weights=weights,
            softness=(v.softness, v.softness),
            exponent=v.exponent,
            penalties=(first, second, (first + second) * v.positive, 0.1),
            lengths=(1.0,) * len(problem.shape),
        )


class _Run(Solver):
    def __init__(self, method: Auto, problem: Problem) -> None:
        self.grid, self._iterations = Grid(problem), method.iterations or 1
        self._admm = Admm(self.grid, method.terms(problem))

    def steps(self) -> Iterator[Step]:
        change = math.inf
        for done in range(1, self._iterations + 1):
            change = self._admm.step()
            yield Step(done / self._iterations, {"change": change})
        self._admm.release()
        self.converged = change < 0.05

    def scene(self) -> Array:
        return self._admm.scene()[None]

    def zeta(self) -> Array:
        curvature = self._admm.activity()[1].reshape(self.grid.shape)
        zeta: Array = curvature / (curvature + np.float32(1))
        return zeta[None]
