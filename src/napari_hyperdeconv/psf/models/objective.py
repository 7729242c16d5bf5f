"""The light around the focus of a microscope objective."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy import special

from ...arrays import Array
from ...errors import DeconvolutionError
from ..arguments import number
from .radial import gauss_nodes

Model: TypeAlias = Literal["vectorial", "gibson-lanni", "born-wolf"]

_MOST_RAYS = 20_000


def checked_wavelength(name: str, value: float) -> float:
    """A wavelength of light, in micrometres."""
    length = number(name, value)
    if 0.15 <= length <= 3:
        return length
    for unit, factor in (("nanometres", 1e-3), ("ångströms", 1e-4), ("metres", 1e6)):
        if 0.15 <= length * factor <= 3:
            raise DeconvolutionError(
                f"The {name} is {length:g}, which looks like {unit}. "
                f"Give it in micrometres: {length * factor:g}."
            )
    raise DeconvolutionError(
        f"The {name} is {length:g}; give it in micrometres, from 0.15 to 3 (green light is 0.52)."
    )


@dataclass(frozen=True, kw_only=True)
class Objective:
    """An objective and the layers between it and a point of light; see `widefield`."""

    numerical_aperture: float
    immersion_index: float
    model: Model = "vectorial"
    sample_index: float | None = None
    depth: float = 0.0
    coverslip_thickness: float = 170.0
    coverslip_index: float = 1.515
    design_coverslip_thickness: float = 170.0
    design_coverslip_index: float | None = None
    design_immersion_index: float | None = None
    working_distance: float = 150.0

    def __post_init__(self) -> None:
        if self.model not in get_args(Model):
            raise DeconvolutionError(
                f"The model {self.model!r} is unknown; choose from {', '.join(get_args(Model))}."
            )
        aperture = number("numerical_aperture", self.numerical_aperture)
        number("immersion_index", self.immersion_index)
        for name, value in vars(self).items():
            if name.endswith("_index") and value is not None:
                if not 1 <= number(name, value) <= 2.5:
                    raise DeconvolutionError(
                        f"{name} is {value:g}; a refractive index lies between 1 and 2.5 "
                        "(air 1, water 1.333, glycerol 1.47, oil 1.515)."
                    )
                if name != "sample_index" and aperture >= value:
                    raise DeconvolutionError(
                        f"The numerical aperture, {aperture:g}, is not below the "
                        f"{name.replace('_', ' ')}, {value:g}, which is impossible. Check both "
                        "(air 1, water 1.333, glycerol 1.47, oil 1.515)."
                    )
        number("depth", self.depth, zero=True)
        for name in ("coverslip_thickness", "design_coverslip_thickness", "working_distance"):
            if 0 < (length := number(name, getattr(self, name), zero=True)) < 5:
                raise DeconvolutionError(
                    f"{name} is {length:g}, which looks like millimetres. "
                    f"Give it in micrometres: {length * 1000:g}."
                )
        if self.model == "born-wolf" and np.ptp(self.aberration(np.array([0, aperture]))) > 1e-9:
            raise DeconvolutionError(
                "The Born-Wolf model knows no depth in a mismatched sample and no wrong coverslip "
                "or immersion. Leave those out, or choose 'vectorial' or 'gibson-lanni'."
            )

    @property
    def medium(self) -> float:
        """The sample's refractive index."""
        return self.sample_index or self.immersion_index

    def defocus(self, rays: Array) -> Array:
        """The path saved per µm of focusing, for rays given as ``n sin θ``."""
        if self.model == "born-wolf":
            return np.asarray(-(rays**2) / (2 * self.immersion_index))
        return np.asarray(_axial(self.immersion_index, rays).real - self.immersion_index)

    def aberration(self, rays: Array) -> Array:
        """Gibson and Lanni's path difference in µm, up to a defocus; imaginary where rays decay."""
        immersion = _axial(self.immersion_index, rays)
        design = _axial(self.design_immersion_index or self.immersion_index, rays)
        design_glass = _axial(self.design_coverslip_index or self.coverslip_index, rays)
        return np.asarray(
            self.depth * (_axial(self.medium, rays) - immersion)
            + self.working_distance * (immersion - design)
            + self.coverslip_thickness * _axial(self.coverslip_index, rays)
            - self.design_coverslip_thickness * design_glass
        )


def _axial(index: float, rays: Array) -> Array:
    """``n cos θ`` in a medium."""
    return np.asarray(np.sqrt(index**2 - rays**2 + 0j))


class Focus:
    """The intensity around the brightest point of an objective's focus, at one wavelength.

    With ρ = n sin θ, which a ray keeps through all layers, the field is a sum over orders m of
    ``∫ A_m(ρ) J_m(k ρ r) exp(i k (W(ρ) − z n cos θ)) ρ dρ``. The scalar models have A₀ = 1 alone.
    The vectorial one has the three orders of a freely turning dipole, with Fresnel's factors;
    by reciprocity it also describes circularly polarised illumination.

    Attributes
    ----------
    lateral_scale, axial_scale
        λ / NA, and the distance to the first dark point on the axis without aberration, in µm.
    spread
        The length of axis over which the aberration scatters the rays' foci.
    """

    def __init__(self, objective: Objective, wavelength: float) -> None:
        self.objective = objective
        self.wavenumber = 2 * math.pi / wavelength
        aperture = objective.numerical_aperture
        self.lateral_scale = wavelength / aperture
        self.axial_scale = wavelength / -float(objective.defocus(np.array(aperture)))
        # A ray crosses the axis at the slope of the aberration against the defocus.
        rays = min(aperture, 0.99 * objective.medium) * np.sqrt(np.linspace(0, 1, 65))
        crossings = np.diff(objective.aberration(rays).real) / np.diff(objective.defocus(rays))
        self.spread = float(np.ptp(crossings))
        self._shift = float(np.median(crossings))
        if self.spread > 1e-6:
            self._shift += self._brightest(crossings - self._shift)

    @property
    def position(self) -> float:
        """How far the focus drive has moved from the coverslip when the point looks brightest."""
        return self.objective.depth + self._shift

    def _brightest(self, crossings: Array) -> float:
        first, last = np.percentile(crossings, [0, 100])
        heights = np.arange(first - self.axial_scale, last + self.axial_scale, self.axial_scale / 6)
        for _ in range(3):
            best = heights[self.intensity(np.zeros(1), heights)[0].argmax()]
            heights = best + (heights[1] - heights[0]) * np.linspace(-1, 1, 21)
        return float(best)

    def intensity(self, radii: Array, heights: Array) -> Array:
        """The intensity at ``(radii, heights)`` in µm; heights grow as the focus goes deeper."""
        cycles = radii.max() / self.lateral_scale
        cycles += (np.abs(heights).max() + self.spread) / self.axial_scale
        rays, weights = self._rays(32 + math.ceil(3.5 * cycles))
        defocus = self.objective.defocus(rays)
        path = self.objective.aberration(rays) - self._shift * defocus
        pupil = weights * np.exp(1j * self.wavenumber * path)
        amplitudes = [pupil * amplitude for amplitude in self._amplitudes(rays)]
        total = np.zeros((len(radii), len(heights)))
        block = max(1, 2**21 // len(rays))
        for r in range(0, len(radii), block):
            bessels = _bessels(
                self.wavenumber * np.outer(radii[r : r + block], rays), len(amplitudes)
            )
            for z in range(0, len(heights), block):
                waves = np.exp(-1j * self.wavenumber * np.outer(defocus, heights[z : z + block]))
                for bessel, amplitude in zip(bessels, amplitudes, strict=True):
                    # Real and imaginary parts lie side by side, for one real matrix product.
                    field = (bessel @ (amplitude[:, None] * waves).view(np.float64)) ** 2
                    total[r : r + block, z : z + block] += field[:, ::2] + field[:, 1::2]
        return total

    def _rays(self, count: int) -> tuple[Array, Array]:
        """Nodes ρ and weights for ``∫ ρ dρ``, spaced by angle and split at the critical one."""
        if count > _MOST_RAYS:
            raise DeconvolutionError(
                "The PSF would span thousands of wavelengths. Check that the spacing, depth and "
                "coverslip are in micrometres, or give a smaller shape."
            )
        objective = self.objective
        nodes, weights = gauss_nodes(count)
        aperture, index = objective.numerical_aperture, objective.immersion_index
        limit = min(index, objective.medium)
        widest = math.asin(min(aperture / limit, 1))
        rays = limit * np.sin(widest * nodes)
        steps = limit * np.cos(widest * nodes) * widest * weights
        if aperture > limit:  # light that tunnels into the coverslip from just above it
            rays = np.append(rays, limit + (aperture - limit) * nodes**2)
            steps = np.append(steps, (aperture - limit) * 2 * nodes * weights)
        return rays, rays * steps

    def _amplitudes(self, rays: Array) -> list[Array]:
        objective = self.objective
        if objective.model != "vectorial":
            return [np.ones_like(rays)]
        indices = (objective.immersion_index, objective.coverslip_index, objective.medium)
        if objective.coverslip_thickness == 0:  # a dipping objective
            indices = (indices[0], indices[0], indices[2])
        cosines = [_axial(n, rays) / n for n in indices]
        s = p = 1 / np.sqrt(cosines[0])
        for i in range(2):
            (n1, n2), (c1, c2) = indices[i : i + 2], cosines[i : i + 2]
            s = s * 2 * n1 * c1 / (n1 * c1 + n2 * c2)
            p = p * 2 * n1 * c1 / (n2 * c1 + n1 * c2)
        return [s + p * cosines[2], math.sqrt(2) * p * rays / indices[2], s - p * cosines[2]]


def _bessels(x: Array, orders: int) -> list[Array]:
    """J₀ alone, or J₀, J₁ and J₂."""
    if orders == 1:
        return [special.j0(x)]
    x = np.maximum(x, 1e-12)
    j0, j1 = special.j0(x), special.j1(x)
    return [j0, j1, 2 * j1 / x - j0]
