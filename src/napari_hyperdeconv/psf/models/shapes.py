"""PSFs of simple shapes.

Each function takes ``(shape, spacing)`` like the optical models, and both may be left out: the
shape then fits the PSF, and lengths are in pixels. Each returns float32 with a sum of 1.
"""

import math
from collections.abc import Sequence
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from ...arrays import Array, Shape
from ...errors import DeconvolutionError, warn
from ..arguments import (
    Lengths,
    count_of,
    number,
    offsets,
    per_axis,
    unit_sum,
    voxel_size,
    whole_shape,
)
from . import radial

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


def gaussian(
    shape: Sequence[int] | None = None,
    spacing: Lengths | None = None,
    *,
    sigma: Lengths | None = None,
    fwhm: Lengths | None = None,
) -> Array:
    """A Gaussian, by its standard deviation or by its full width at half maximum.

    It is sampled at the voxels' middles, so a width measured in an image can be given as it is.

    Parameters
    ----------
    shape
        The array's size; by default 4 σ to each side.
    spacing
        The voxel size, if the width is not in pixels.
    sigma, fwhm
        Give one of them; FWHM = 2.355 σ. One number, or one for each axis. The PSF is 2D unless
        an argument has three values.
    """
    if (sigma is None) == (fwhm is None):
        raise DeconvolutionError(
            "Give the Gaussian's width by name, once: sigma= for the standard deviation, or "
            "fwhm= for the full width at half maximum, which is 2.355 times as large."
        )
    if fwhm is None:
        sigmas = _in_pixels("sigma", sigma, shape, spacing)
    else:
        sigmas = _in_pixels("fwhm", fwhm, shape, spacing) / FWHM_PER_SIGMA
    sizes = _sized(shape, 4 * sigmas, 2 * sigmas)
    return _product(
        [np.exp(-0.5 * (offsets(n) / s) ** 2) for n, s in zip(sizes, sigmas, strict=True)]
    )


def moffat(
    shape: Sequence[int] | None = None,
    spacing: Lengths | None = None,
    *,
    fwhm: Lengths,
    beta: float = 2.5,
) -> Array:
    """A star seen through the atmosphere: ``(1 + (r / a)²) ** -beta``, sampled like `gaussian`.

    Parameters
    ----------
    shape, spacing
        As for `gaussian`. The default shape holds 99% of the light, up to 10 FWHM to each side.
    fwhm
        The full width at half maximum: one number, or one for each axis.
    beta
        Above 1. The lower, the stronger the wings; a large value gives a Gaussian.
    """
    if number("beta", beta) <= 1:
        raise DeconvolutionError(f"beta is {beta:g}, which holds endless light; give more than 1.")
    widths = _in_pixels("fwhm", fwhm, shape, spacing)
    cores = widths / (2 * math.sqrt(math.expm1(math.log(2) / beta)))
    reach = cores * math.sqrt(math.expm1(min(math.log(100) / (beta - 1), 50)))
    sizes = _sized(shape, np.clip(reach, 1.7 * widths, 10 * widths), widths)
    squares = [(offsets(n) / core) ** 2 for n, core in zip(sizes, cores, strict=True)]
    return unit_sum((1 + reduce(np.add.outer, squares)) ** -beta)


def airy(
    shape: Sequence[int] | None = None,
    spacing: Lengths | None = None,
    *,
    radius: float,
    obstruction: float = 0.0,
) -> Array:
    """The 2D diffraction pattern of a round aperture, integrated over each pixel.

    Parameters
    ----------
    shape, spacing
        As for `gaussian`. The default shape reaches 8 radii to each side.
    radius
        Of the open aperture's first dark ring: 0.61 λ / NA, or 1.22 λ times the f-number.
    obstruction
        The diameter of a telescope's central obstruction, as a share of the aperture's.
    """
    if number("obstruction", obstruction, zero=True) >= 1:
        raise DeconvolutionError(f"obstruction is {obstruction:g}; give a share below 1.")
    radii = number("radius", radius) / np.array(voxel_size(spacing, 2))
    if radii.min() < 0.02:
        raise DeconvolutionError(
            f"The radius is {radii.min():.2g} pixels; give it in the unit of the spacing."
        )
    sizes = _sized(shape, 8 * radii, radii)
    step, steps = 1 / 24, (1 / radii).tolist()
    v = 3.8317059702 * step * np.arange(radial.profile_length(sizes, steps, step))
    field = _jinc(v) - obstruction**2 * _jinc(obstruction * v)
    return unit_sum(radial.on_pixels(field[:, None] ** 2, step, sizes, steps, 1.22)[0])


def disc(
    shape: Sequence[int] | None = None, spacing: Lengths | None = None, *, radius: float
) -> Array:
    """The even 2D disc of a lens out of focus. Each pixel gets the area that the disc covers.

    Parameters
    ----------
    shape, spacing
        As for `gaussian`.
    radius
        Half the disc's diameter.
    """
    radii = number("radius", radius) / np.array(voxel_size(spacing, 2))
    sizes = _sized(shape, radii - 0.5, radii - 0.5)
    y, x = ((np.arange(n + 1) - n // 2 - 0.5) / r for n, r in zip(sizes, radii, strict=True))
    # The unit disc's area between the axes and each pixel corner, differenced along both axes.
    high, wide = np.minimum(np.abs(y), 1)[:, None], np.minimum(np.abs(x), 1)
    full = np.minimum(wide, np.sqrt(1 - high**2))
    area = high * full + _under_arc(wide) - _under_arc(full)
    covered = np.diff(np.diff(area * np.sign(y)[:, None] * np.sign(x), axis=0), axis=1)
    return unit_sum(np.where(covered > 1e-12, covered, 0))


def box(
    shape: Sequence[int] | None = None, spacing: Lengths | None = None, *, width: Lengths
) -> Array:
    """An even blur over a rectangle. An even width ends in half pixels, so that nothing shifts.

    Parameters
    ----------
    shape, spacing
        As for `gaussian`.
    width
        The full width: one number, or one for each axis.
    """
    halves = _in_pixels("width", width, shape, spacing) / 2
    sizes = _sized(shape, halves - 0.5, halves - 0.5)
    lines = [
        (half + 0.5 - np.abs(offsets(n))).clip(0, 1) for n, half in zip(sizes, halves, strict=True)
    ]
    return _product(lines)


def motion(
    shape: Sequence[int] | None = None,
    spacing: Lengths | None = None,
    *,
    length: float,
    angle: float = 0.0,
) -> Array:
    """The 2D streak of steady motion along a line.

    Parameters
    ----------
    shape, spacing
        As for `gaussian`.
    length
        The distance moved.
    angle
        In degrees, anticlockwise from the horizontal as the image is shown, first row on top.
    """
    if not isinstance(angle, Real) or not math.isfinite(angle):
        raise DeconvolutionError(f"angle is {angle!r}; give a number of degrees.")
    heading = np.round([-math.sin(math.radians(angle)), math.cos(math.radians(angle))], 12)
    end = heading * number("length", length) / 2 / voxel_size(spacing, 2)
    major = int(np.abs(end).argmax())
    half, slope = abs(end[major]), end[1 - major] / end[major]
    reach = np.abs(end)
    reach[major] -= 0.5
    sizes = _sized(shape, reach, np.abs(end) - 0.5)
    # Each step along the longer axis shares its stretch of the line between two pixels.
    along = offsets(sizes[major])
    start, stop = (along - 0.5).clip(-half, half), (along + 0.5).clip(-half, half)
    across = offsets(sizes[1 - major])[:, None] - slope * (start + stop) / 2
    streak = (stop - start) * (1 - np.abs(across)).clip(0)
    return unit_sum(streak if major == 1 else streak.T)


def _in_pixels(name: str, lengths: Any, shape: Any, spacing: Any) -> Array:
    ndim = count_of(shape) or count_of(spacing) or count_of(lengths) or 2
    return np.asarray(np.divide(per_axis(name, lengths, ndim), voxel_size(spacing, ndim)))


def _sized(shape: Sequence[int] | None, reach: Array, least: Array) -> Shape:
    """`shape`, or the odd one with `reach` pixels to each side. Fewer than `least` are doubtful."""
    if shape is None:
        return whole_shape(2 * np.ceil(reach - 1e-9).clip(0) + 1)
    sizes = whole_shape(shape, len(reach))
    if any(1 < n < 2 * half for n, half in zip(sizes, least, strict=True)):
        warn(f"The shape {sizes} cuts the PSF off. Give a larger one, or None to have it fitted.")
    return sizes


def _product(lines: list[Array]) -> Array:
    return unit_sum(reduce(np.multiply.outer, lines))


def _jinc(v: Array) -> Array:
    safe = np.maximum(v, 1e-9)
    return np.asarray(2 * special.j1(safe) / safe)


def _under_arc(x: Array) -> Array:
    return np.asarray((x * np.sqrt(1 - x**2) + np.arcsin(x)) / 2)
