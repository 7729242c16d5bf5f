"""A PSF that changes with depth, as the focus goes into a sample of another refractive index."""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ...arrays import Array, Shape
from ...errors import DeconvolutionError, collect_warnings
from ...model.varying_psf import VaryingPSF
from ..arguments import number
from .objective import Focus, Objective, checked_wavelength
from .response import ForImage

# Neighbouring kernels differ by this many radians of wavefront (root mean square) at most, so that
# their mean is close to the PSF between them; but a solver's time grows with their number.
_WAVEFRONT_STEP, _MOST_KERNELS = 0.35, 9
_UNCHANGED = 0.02  # radians over the whole stack


def over_depth(
    microscope: Callable[..., Array],
    shape: Shape | None,
    steps: tuple[float, ...],
    image_shape: Shape | None,
    *,
    first_plane_depth: float,
    **options: Any,
) -> Array | VaryingPSF:
    """`microscope`'s PSF at depths that span a stack; one array if it is the same at all."""
    first = number("first_plane_depth", first_plane_depth, zero=True)
    if options.pop("depth", 0):
        raise DeconvolutionError(
            "Both depth and first_plane_depth are given. Give depth for one PSF, or "
            "first_plane_depth for a PSF that varies through the stack."
        )
    if len(steps) == 2:
        return microscope(shape, steps, depth=first, **options)
    if image_shape is None:
        raise DeconvolutionError(
            "first_plane_depth needs image_shape, to know how deep the stack goes."
        )
    objective = Objective(
        **{f.name: options[f.name] for f in fields(Objective) if f.name in options}
    )
    name = "wavelength" if "wavelength" in options else "excitation_wavelength"
    wavelength = checked_wavelength(name, options[name])
    last_plane = image_shape[0] - 1
    travel = last_plane * steps[0]
    per_plane = steps[0] * _depth_per_travel(objective, wavelength, first + travel)
    per_plane *= -1 if options.get("reverse_z") else 1
    # Planes inside the coverslip hold no sample, and keep the PSF of its surface.
    last = max(first + last_plane * per_plane, 0)
    change = abs(last - first) * _aberration_per_depth(objective, wavelength)
    size = shape or ForImage(image_shape)
    deepest = microscope(size, steps, depth=max(first, last), **options)
    if change < _UNCHANGED:
        return deepest
    depths = np.linspace(first, last, min(math.ceil(change / _WAVEFRONT_STEP) + 1, _MOST_KERNELS))
    with collect_warnings(quiet=True):  # they are those of the deepest kernel
        kernels = [
            deepest if d == depths.max() else microscope(deepest.shape, steps, depth=d, **options)
            for d in depths
        ]
    return VaryingPSF(np.stack(kernels), z=np.abs((depths - first) / per_plane))


def _depth_per_travel(objective: Objective, wavelength: float, depth: float) -> float:
    """Refraction makes the focus move through the sample by less, or more, than the drive."""
    depth = max(depth, wavelength)
    top, bottom = (Focus(replace(objective, depth=d), wavelength).position for d in (0, depth))
    return depth / (bottom - top)


def _aberration_per_depth(objective: Objective, wavelength: float) -> float:
    """The radians of wavefront error that a micrometre of sample adds, after refocusing."""
    rays = min(objective.numerical_aperture, objective.medium) * np.sqrt(np.linspace(0, 1, 65))
    below, above = (replace(objective, depth=d).aberration(rays).real for d in (1, 0))
    path, defocus = below - above, objective.defocus(rays)
    left = path - np.polyval(np.polyfit(defocus, path, 1), defocus)
    return float(2 * math.pi / wavelength * left.std())
