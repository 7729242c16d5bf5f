"""The automatic method: the hybrid prior with a noise model, and every value from the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Literal, Self

from ...arrays import Shape
from ...errors import DeconvolutionError
from ...model.margins import Margins
from ...model.noise import Noise
from ...model.problem import Problem
from ...model.scaling import scaled_psf
from ...model.varying_psf import VaryingPSF
from ..base import Method, Solver, option
from ..hybrid_tv import HybridTV
from .admm import peak_values
from .objective import terms_of
from .run import Run, Treatment
from .terms import Terms

_UNITS = "image units"

# Chosen with the other fields. Where those are all stated, these need not be, and change nothing.
_OPTIONAL = ("psf_scale", "caution", "sky_floor", "uneven_noise", "glare_level", "revision")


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
    psf_scale: float | None = option(
        None,
        "The share of the PSF's width to undo: below 1 where it is wider than the image's blur.",
        minimum=0.2,
        maximum=1,
        advanced=True,
    )
    caution: float | None = option(
        None, "A factor on the smoothing, where less did harm.", minimum=1, advanced=True
    )
    sky_floor: bool | None = option(
        None, "Keep the result above the local sky, as suits stars and spots.", advanced=True
    )
    uneven_noise: bool | None = option(
        None, "Measure the noise place by place, as after a flat field.", advanced=True
    )
    glare_level: float | None = option(
        None,
        "Sources above this are only a little sharpened, so that they do not ring.",
        unit=_UNITS,
        advanced=True,
    )
    revision: int | None = option(
        None, "1 solves as release 0.1 did, and 2 as now.", minimum=1, maximum=2, advanced=True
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
        return [
            field.name
            for field in fields(self)
            if getattr(self, field.name) is None and field.name not in _OPTIONAL
        ]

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
        problem = self.narrowed(problem)
        return Run(problem, self.terms(problem), self.treatment(), self.margins)

    def buffers(self, dimensions: int) -> float:
        return 14.0 if dimensions == 2 else 18.0

    @property
    def margins(self) -> Margins:
        return "shared" if self.revision == 2 or (self.unset and not self.revision) else "wide"

    def peak_values(self, frame: Shape, grid: Shape, in_focus: Shape) -> float:
        maps = 4 * math.prod(frame) if len(frame) == 2 else math.prod(frame)
        return peak_values(frame, grid, in_focus if self.margins == "shared" else grid) + maps

    def narrowed(self, problem: Problem) -> Problem:
        """`problem` with the PSF that is undone."""
        if self.psf_scale is None or self.psf_scale == 1:
            return problem
        dimensions, variation = len(problem.shape), problem.variation
        if variation is not None:
            kernels = scaled_psf(variation.kernels, self.psf_scale, dimensions)
            variation = VaryingPSF(kernels, **variation.to_dict())
        psf = scaled_psf(problem.psf, self.psf_scale, dimensions)
        return replace(problem, psf=psf, variation=variation)

    def treatment(self) -> Treatment:
        """What a complete method does around the iteration."""
        v: Any = self
        read = v.read_noise if v.gain else v.noise_level
        return Treatment(
            noise=Noise(read, v.gain, v.dark_level, v.noise_level, v.noise_level),
            sky_level=v.sky_level,
            returns_light=bool(v.gain or v.adaptation) or v.glare_level is not None,
            guarded=v.revision == 2,
            uneven_noise=bool(v.uneven_noise),
            sky_floor=bool(v.sky_floor),
            glare_level=v.glare_level,
        )

    def terms(self, problem: Problem) -> Terms:
        """The objective of a complete method, in units of the noise."""
        return terms_of(self, problem)
