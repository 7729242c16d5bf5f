"""A PSF from an aberrated pupil, in pixels and radians, for fitting to beads or to an image.

With ρ the position in the unit pupil, the scalar field in plane z is the Fourier transform of
``A(ρ) exp(i (W(ρ) + z D(ρ)))``. What a scalar field leaves out, such as polarisation and the
area of a pixel, is taken up by the amplitude A and by a slight Gaussian blur.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...arrays import Array

# Each Zernike term's radial and angular order; a negative angular order is the sine's.
ZERNIKE = {
    "defocus": (2, 0),
    "astigmatism_x": (2, 2),
    "astigmatism_y": (2, -2),
    "coma_x": (3, 1),
    "coma_y": (3, -1),
    "trefoil_x": (3, 3),
    "trefoil_y": (3, -3),
    "spherical": (4, 0),
    "second_astigmatism_x": (4, 2),
    "second_astigmatism_y": (4, -2),
    "second_coma_x": (5, 1),
    "second_coma_y": (5, -1),
    "second_spherical": (6, 0),
}
WATER_UNDER_OIL = 1.335 / 1.515  # the usual mismatch: the sample's index over the immersion's
_STEEPEST = 0.97  # the largest squared sine of a ray; the phase of steeper ones cannot be sampled
_PARAXIAL = 0.02  # the squared sine below which the mismatch's wavefront keeps its shape
# Over this range of squared sines past the critical angle, and from this mismatch on, rays are
# lost. Both are more gradual than in nature, for smooth derivatives.
_CRITICAL_RIM, _AT_COVERSLIP = 0.03, 0.1
_GRAZING = 0.005  # rounds the kink in cos² θ at the critical angle, for smooth derivatives
# The values that make sense, for those that have limits.
_LIMITS = {
    "aperture": (0.3, 2.0),
    "focus_rate": (1e-3, math.inf),
    "sine_squared": (0.0, _STEEPEST),
    "apodisation": (-4.0, 2.0),
    "pinhole": (0.05, 50.0),
    **dict.fromkeys(["blur", "axial_blur", "sheet"], (0.0, 50.0)),
}


@dataclass(frozen=True)
class Pupil:
    """A microscope as its voxels see it. Wavefront terms are root mean squares, in radians.

    Attributes
    ----------
    radius
        NA / λ in cycles a pixel along x; the PSF's band limit is twice that.
    focus_rate
        ``2π NA² dz / (n λ)``: twice the paraxial defocus that a plane adds at the pupil's rim.
    sine_squared
        (NA / n)²; 0 is paraxial.
    aperture
        The share of the pupil's diameter that is open. It scales the three above.
    aspect
        A pixel's height over its width.
    mismatch, index_ratio
        The wavefront from focusing into a sample of `index_ratio` times the immersion's index,
        less its defocus. It is positive in a sample of lower index, if later planes lie deeper.
    apodisation
        The logarithm of the amplitude at the rim over that in the middle.
    blur, axial_blur
        Variances of the Gaussian blur, in voxels squared.
    sheet
        One over the variance of a light sheet, in planes; 0 lights all planes.
    pinhole
        For a scanning microscope, the pinhole as a Gaussian's σ in pixels; else `None`.
    z, y, x
        The offset from index ``n // 2``, in voxels.
    """

    radius: float
    focus_rate: float = 0.0
    sine_squared: float = 0.0
    aperture: float = 1.0
    aspect: float = 1.0
    mismatch: float = 0.0
    index_ratio: float = WATER_UNDER_OIL
    apodisation: float = 0.0
    blur: float = 0.0
    axial_blur: float = 0.0
    sheet: float = 0.0
    pinhole: float | None = None
    z: float = 0.0
    y: float = 0.0
    x: float = 0.0
    defocus: float = 0.0
    astigmatism_x: float = 0.0
    astigmatism_y: float = 0.0
    coma_x: float = 0.0
    coma_y: float = 0.0
    trefoil_x: float = 0.0
    trefoil_y: float = 0.0
    spherical: float = 0.0
    second_astigmatism_x: float = 0.0
    second_astigmatism_y: float = 0.0
    second_coma_x: float = 0.0
    second_coma_y: float = 0.0
    second_spherical: float = 0.0

    @property
    def first_zero(self) -> float:
        """The radius of the first dark ring without aberrations, in pixels."""
        return 0.61 / (self.radius * self.aperture)

    @property
    def lit(self) -> float:
        """The share of the open pupil's diameter that light reaches; see `amplitude`."""
        if abs(self.mismatch) < _AT_COVERSLIP:
            return 1.0
        return min(1.0, self.index_ratio / self.aperture / math.sqrt(self.sine_squared + 1e-9))

    @property
    def band_limits(self) -> tuple[float, float]:
        """The highest axial and lateral frequency that the PSF passes, in cycles a voxel."""
        order = 1 if self.pinhole is None else 2
        axial = float(self.per_plane(np.ones(1))[0]) / (2 * math.pi)
        return order * axial + math.sqrt(self.sheet) / 3, order * 2 * self.radius * self.aperture

    def having(self, values: Mapping[str, float]) -> "Pupil":
        """The same pupil, but for these values, each held within its limits."""
        held = {}
        for name, value in values.items():
            low, high = _LIMITS.get(name, (-math.inf, math.inf))
            held[name] = min(max(float(value), low), high)
        return replace(self, **held)

    def with_mismatch(self, mismatch: float) -> "Pupil":
        """The pupil at another depth. Its focus moves by about a plane for each radian."""
        return self.having({"mismatch": mismatch, "z": self.z + mismatch - self.mismatch})

    def stepped(self, scales: Mapping[str, float], step: Array) -> "Pupil":
        """The pupil after each named value has grown by its part of `step` times its scale."""
        moves = zip(scales.items(), step, strict=True)
        return self.having({n: getattr(self, n) + scale * move for (n, scale), move in moves})

    def newton_step(self, names: Iterable[str], gradient: Array, hessian: Array) -> Array:
        """The step to a quadratic's minimum, without the values that press against a limit."""
        free = np.ones(len(gradient), bool)
        for index, name in enumerate(names):
            low, high = _LIMITS.get(name, (-math.inf, math.inf))
            free[index] = getattr(self, name) != (low if gradient[index] > 0 else high)
        step = np.zeros(len(gradient))
        step[free] = -np.linalg.solve(hessian[np.ix_(free, free)], gradient[free])
        return step

    def per_plane(self, squared: Array) -> Array:
        """D: the phase that one plane of focusing adds, at ρ² = `squared`."""
        cosine = np.sqrt(1 - min(self.sine_squared * self.aperture**2, _STEEPEST) * squared)
        return np.asarray(self.focus_rate * self.aperture**2 * squared / (1 + cosine))

    def amplitude(self, squared: Array) -> Array:
        """A at ρ² = `squared`. Rays past the critical angle do not arrive from any depth."""
        opened = squared * self.aperture**2
        past = np.clip((self.sine_squared * opened - self.index_ratio**2) / _CRITICAL_RIM, 0, 1)
        lost = past * self.mismatch**2 / (self.mismatch**2 + _AT_COVERSLIP**2)
        return np.asarray(np.exp(self.apodisation * opened) * (1 - lost))

    def mismatch_shape(self, squared: Array) -> Array:
        """The wavefront of `mismatch` = 1, at ρ² = `squared`."""
        defocus_fit, size = self._mismatch_scale()
        path, defocus = self._paths(squared * self.aperture**2)
        return np.asarray((path - np.polyval(defocus_fit, defocus)) / size)

    @property
    def depth(self) -> float:
        """The depth in the sample, in planes, that would cause `mismatch`."""
        wavenumber = self.focus_rate / max(self.sine_squared, _PARAXIAL)  # 2π n dz / λ
        return self.mismatch / (wavenumber * self._mismatch_scale()[1])

    def _paths(self, squared: Array) -> tuple[Array, Array]:
        """cos θ in the sample, times its relative index, and cos θ in the immersion."""
        sines = max(self.sine_squared, _PARAXIAL) * squared
        sample, immersion = (
            np.sqrt((rest + np.hypot(rest, _GRAZING)) / 2)
            for rest in (self.index_ratio**2 - sines, 1 - sines)
        )
        return sample, immersion

    def _mismatch_scale(self) -> tuple[Array, float]:
        """The defocus in a depth of sample and what is left, over rays short of grazing."""
        reach = min(1, 0.9 * self.index_ratio**2 / max(self.sine_squared, _PARAXIAL))
        path, defocus = self._paths(reach * (np.arange(32) + 0.5) / 32)
        line = np.polyfit(defocus, path, 1)
        size = float((path - np.polyval(line, defocus)).std())
        return line, math.copysign(size, 1 - self.index_ratio)


def zernike(name: str, points: Array) -> Array:
    """A Zernike term of unit root mean square, at points ``x + iy`` of the unit disc."""
    order, turns = ZERNIKE[name]
    m, k = abs(turns), (order - abs(turns)) // 2
    radial = special.eval_jacobi(k, 0, m, 2 * np.abs(points) ** 2 - 1)
    angular = (points**m).imag if turns < 0 else (points**m).real
    return np.asarray(math.sqrt((order + 1) * (2 if m else 1)) * radial * angular)
