"""Kernels of a few parameters: a lens's defocus, and general softness."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from ...arrays import Array
from ...likelihood import kernels
from ...likelihood.plane import Plane
from ...likelihood.posterior import ScenePosterior
from ..recording import ProgressCallback
from .free_kernel import WARM_UP, detail_noise

_ROUNDS = 30
_MOMENTUM = 0.8
_SPARSITY = 1.07  # at 1, scenes lend the kernel their own haze; at 1.3 it loses its wings
_LEAST_HALF = 10  # room for a narrow first guess to grow
_CRISP_RIM = 0.16  # of the radius; the rim of a pixel's width reaches it at 2.5 pixels
_DIFFERENCE = 1e-3  # the step of a numerical derivative
_LARGEST_STEP = 0.1


@dataclass(frozen=True)
class Family:
    """Kernels that differ by parameters, of which the first is the logarithm of a radius.

    Attributes
    ----------
    light
        Gives the unscaled kernel from the parameters and from positions ``x + iy``.
    lower, first, upper
        The bounds and the first guess of the other parameters.
    reach
        How many radii hold all the light that matters.
    """

    light: Callable[[Array, Array], Array]
    lower: tuple[float, ...]
    first: tuple[float, ...]
    upper: tuple[float, ...]
    reach: float

    def bounds(self, half: int) -> tuple[Array, Array]:
        """Of all the parameters, for a box that reaches `half` pixels from its centre."""
        return np.array([np.log(0.2), *self.lower]), np.array([np.log(half), *self.upper])


def _radius(parameters: Array, places: Array) -> Array:
    """The distance from the centre in radii, on an ellipse with the shear of parameters 1 and 2."""
    shear = complex(*parameters[1:3])
    return np.asarray(np.abs(places - shear * places.conj()) / np.exp(parameters[0]))


def _disc(parameters: Array, places: Array) -> Array:
    outside = (_radius(parameters, places) - 1) * np.exp(parameters[0])
    return np.asarray(1 - np.tanh(outside / parameters[3]))


def _moffat(parameters: Array, places: Array) -> Array:
    wings = parameters[3]  # 1 / β; towards 0 the profile becomes a Gaussian
    return np.asarray((1 + (2**wings - 1) * _radius(parameters, places) ** 2) ** (-1 / wings))


# The last parameter is the width of the rim in pixels; a sharp disc's is that of a pixel.
DISC = Family(_disc, (-0.1, -0.1, 0.4), (0, 0, 0.5), (0.1, 0.1, 1.0), 1.3)
MOFFAT = Family(_moffat, (-0.4, -0.4, 0.01), (0, 0, 0.25), (0.4, 0.4, 0.4), 4.5)


@dataclass(frozen=True, eq=False)
class Profile:
    """One member of a family."""

    family: Family
    parameters: Array

    @property
    def radius(self) -> float:
        """At half the peak, in pixels."""
        return float(np.exp(self.parameters[0]))

    @property
    def is_crisp_disc(self) -> bool:
        """Whether it is a disc whose rim shows, which leaves rings of zeros in the spectrum."""
        return self.family is DISC and bool(self.parameters[3] < _CRISP_RIM * self.radius)

    @property
    def half(self) -> int:
        """How far from its centre the kernel has light that matters."""
        return int(self.family.reach * self.radius) + 3

    def kernel(self, half: int | None = None) -> Array:
        """Of sum 1, in a box that reaches `half` pixels from its centre."""
        places = _places((2 * (half or self.half) + 1,) * 2)
        light = self.family.light(self.parameters, places)
        return np.asarray(light / light.sum())


def nearest_profile(kernel: Array, family: Family) -> tuple[Profile, float]:
    """The member that is most like `kernel`, and the share of the kernel's norm that it misses."""
    kernel = np.pad(kernels.centred(kernel), 3)
    places, half = _places(kernel.shape), max(kernel.shape) // 2

    def misfit(values: Array) -> Array:
        light = family.light(values[2:], places - complex(*values[:2]))
        # Smoothing hides the kernel's noise from pixel to pixel, which is no part of its shape.
        return np.ravel(ndimage.gaussian_filter(light / light.sum() - kernel, 0.7))

    lower, upper = family.bounds(half)
    radius = np.log(np.trace(kernels.covariance(kernel)) + 0.1) / 2
    first = np.clip([radius, *family.first], lower, upper)
    bounds = [-2, -2, *lower], [2, 2, *upper]
    found = optimize.least_squares(misfit, [0, 0, *first], bounds=bounds, ftol=1e-4, max_nfev=30)
    missed = np.linalg.norm(found.fun) / np.linalg.norm(ndimage.gaussian_filter(kernel, 0.7))
    return Profile(family, found.x[2:]), float(missed)


def fit_profile(plane: Plane, start: Profile, progress: ProgressCallback) -> Profile:
    """Raise the marginal likelihood over the parameters, by Fisher scoring with momentum."""
    half = min(max(start.half + 1, _LEAST_HALF), min(plane.values.shape) // 4)
    family, parameters, ahead = start.family, start.parameters, start.parameters
    lower, upper = family.bounds(half)
    scene = ScenePosterior(plane, (2 * half + 1,) * 2, detail_noise(plane), _SPARSITY)
    scene.update(start.kernel(half), WARM_UP)
    for done in range(_ROUNDS):
        progress(done / _ROUNDS)
        kernel = Profile(family, ahead).kernel(half)
        scene.update(kernel)
        model = scene.quadratic()
        nudged = ahead + _DIFFERENCE * np.eye(len(ahead))
        jacobian = np.array([Profile(family, p).kernel(half) - kernel for p in nudged])
        jacobian /= _DIFFERENCE
        slope = np.tensordot(jacobian, model.slope)
        fisher = np.tensordot(jacobian, model.curvature(jacobian), ((1, 2), (1, 2)))
        free = ~(((ahead <= lower) & (slope < 0)) | ((ahead >= upper) & (slope > 0)))
        step = np.zeros(len(ahead))
        step[free] = np.linalg.lstsq(fisher[np.ix_(free, free)], slope[free], rcond=None)[0]
        step = step.clip(-_LARGEST_STEP, _LARGEST_STEP)
        previous, parameters = parameters, np.clip(ahead + step, lower, upper)
        ahead = np.clip(parameters + _MOMENTUM * (parameters - previous), lower, upper)
    return Profile(family, parameters)


def _places(shape: tuple[int, ...]) -> Array:
    down, across = (np.arange(n) - n // 2 for n in shape)
    return np.asarray(across + 1j * down[:, None])
