"""Measure a PSF from an image of beads or stars."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ...arrays import Array
from ...errors import DeconvolutionError
from ...model.varying_psf import VaryingPSF
from ..arguments import Lengths, number, real_array, unit_sum, voxel_size, whole_shape
from ..cleaning import filled, without_noise
from ..models.shapes import FWHM_PER_SIGMA
from ..tools import crop
from ..widths import by_axis, measure
from . import search
from .bead_size import without_bead
from .boxes import rim_noise
from .selection import NoUsableBeads as NoUsableBeads
from .selection import from_separate_beads, from_star_field, tally

_VARYING = {"field": "yx", "depth": "z", "both": "zyx"}


@dataclass(frozen=True)
class BeadPSF:
    """A PSF measured from beads or stars.

    Attributes
    ----------
    psf
        float32, centred, with a sum of 1, on the image's voxels. With `varying`, it is a
        `VaryingPSF` of such kernels, and `fwhm` is that of their mean.
    spacing
        The voxel size that was given, or `None`.
    fwhm
        The PSF's full width at half maximum along each axis, in µm, or else in pixels.
    points
        ``(candidates, axes)``: where each candidate lies, in voxels.
    verdicts
        For each candidate ``"accepted"``, or why not: ``"edge"``, ``"saturated"``, ``"crowded"``
        (a neighbour is too near), ``"clump"`` (too wide, too bright or misshapen),
        ``"too sharp"`` (a hot pixel or cosmic ray) or ``"spare"`` (enough brighter ones).
    """

    psf: Any
    spacing: tuple[float, ...] | None
    fwhm: tuple[float, ...]
    points: Array
    verdicts: tuple[str, ...]

    @property
    def accepted(self) -> Array:
        """For each candidate, whether it went into the PSF."""
        return np.array([verdict == search.ACCEPTED for verdict in self.verdicts])

    def __str__(self) -> str:
        rejected = tally(self.verdicts)
        return (
            f"Averaged {self.accepted.sum()} of {len(self.points)} candidates"
            + (f" (rejected: {rejected})" if rejected else "")
            + f".\nFWHM: {by_axis(self.fwhm, 'px' if self.spacing is None else 'µm')}"
        )


def from_beads(
    stack: ArrayLike,
    spacing: Lengths | None = None,
    *,
    shape: Sequence[int] | None = None,
    bead_diameter: float | None = None,
    points: ArrayLike | None = None,
    saturation: float | None = None,
    threshold: float = 0.1,
    varying: Literal["field", "depth", "both"] | None = None,
) -> BeadPSF:
    """Measure the PSF from beads or stars.

    The points of light are found and judged, freed of their background, aligned to a fraction
    of a voxel and averaged. Neighbours and hot pixels are left out of the average. In a
    plane with many stars, all are fitted at once, so that each is seen without the others.

    Parameters
    ----------
    stack
        One channel, with the axes ``(z, y, x)`` or ``(y, x)``. One bead is enough.
    spacing
        The voxel size in micrometres. Without it, lengths are in pixels.
    shape
        The PSF's size; by default about 5 widths to each side, as far as the image goes.
    bead_diameter
        Takes the beads' own size out of the PSF, for evenly filled spheres.
    points
        ``(beads, axes)``, in voxels: average these and judge none. Each moves to its nearest peak.
    saturation
        The level at which the camera clips. By default a full scale or a flat top shows it.
    threshold
        Candidates are at least this share as bright as the bright ones.
    varying
        Measure a `VaryingPSF`: each voxel is fitted as a polynomial of the beads' positions over
        the ``"field"``, in ``"depth"`` or ``"both"``, of the degree that best predicts a bead that
        is left out. Its positions are indices of `stack`.

    Examples
    --------
    >>> found = from_beads(stack, (0.3, 0.108, 0.108), bead_diameter=0.2)  # doctest: +SKIP
    >>> found.psf, found.fwhm  # doctest: +SKIP
    """
    image = _checked_image(stack)
    steps = voxel_size(spacing, image.ndim)
    if number("threshold", threshold, zero=True) > 1:
        raise DeconvolutionError(f"threshold is {threshold:g}; give a share from 0 to 1.")
    if saturation is not None:
        number("saturation", saturation)
    chosen = None if points is None else _checked_points(points, image.shape)
    sizes = None if shape is None else np.array(whole_shape(shape, image.ndim))
    diameter = None if bead_diameter is None else number("bead_diameter", bead_diameter)
    letters = _varying_axes(varying, image.ndim)

    found = None
    if image.ndim == 2 and chosen is None:
        found = from_star_field(image, threshold, saturation, letters)
    found = found or from_separate_beads(image, threshold, saturation, letters, chosen, sizes)

    def finished(kernel: Array) -> Array:
        if diameter is not None:
            kernel = without_bead(kernel, found.noise, steps, diameter, found.width)
            kernel = without_noise(kernel, rim_noise(kernel))
        return unit_sum(kernel if sizes is None else crop(kernel, tuple(sizes.tolist())))

    psf: Any = found.psf
    if isinstance(psf, VaryingPSF):
        kernels = np.array([finished(k) for k in psf.kernels.reshape(-1, *psf.kernel_shape)])
        counts = psf.kernels.shape[: len(letters)]
        psf = VaryingPSF(kernels.reshape(*counts, *kernels.shape[1:]), **psf.positions)
    else:
        psf = finished(psf)
    return BeadPSF(
        psf,
        None if spacing is None else steps,
        _fwhm(psf.mean() if letters else psf, steps, found.width),
        found.positions,
        tuple(found.verdicts),
    )


def _varying_axes(varying: Any, dimensions: int) -> str:
    if varying is None:
        return ""
    if not isinstance(varying, str) or varying not in _VARYING:
        raise DeconvolutionError(f"varying is {varying!r}; give 'field', 'depth', 'both' or None.")
    if dimensions == 2 and varying != "field":
        raise DeconvolutionError(
            f"varying is {varying!r}, but a single plane has no depth. Give a stack, or 'field'."
        )
    return _VARYING[varying]


def _checked_image(stack: ArrayLike) -> Array:
    image = real_array("bead image", stack, np.float32)
    if image.ndim not in (2, 3) or min(image.shape[-2:]) < 5 or min(image.shape) < 3:
        raise DeconvolutionError(
            f"The bead image has shape {image.shape}. Give one channel and one time point, with "
            "the axes (z, y, x) and several planes, or (y, x)."
        )
    bad = ~np.isfinite(image)
    if bad.all() or np.ptp(image := filled(image, bad)) == 0:
        raise DeconvolutionError("The bead image is blank; give one that shows beads or stars.")
    return image


def _checked_points(points: ArrayLike, shape: tuple[int, ...]) -> Array:
    if not np.size(points):
        raise DeconvolutionError("No point is chosen; mark at least one bead.")
    chosen = np.atleast_2d(real_array("list of points", points))
    if chosen.ndim != 2 or chosen.shape[1] != len(shape):
        raise DeconvolutionError(
            f"points has shape {chosen.shape}; give {len(shape)} coordinates for each bead."
        )
    inside = ((chosen >= -0.5) & (chosen < np.array(shape) - 0.5)).all(axis=1)
    if not inside.all():
        raise DeconvolutionError(
            f"The point {chosen[~inside][0].round(1).tolist()} lies outside the image of shape "
            f"{shape}; give positions in voxels, in array order."
        )
    return chosen


def _fwhm(psf: Array, steps: tuple[float, ...], width: Array) -> tuple[float, ...]:
    """The PSF's widths. A finely sampled one is smoothed first, or noise would raise its peak."""
    blur = np.where(width > 8, width / 5, 0)
    smooth = ndimage.gaussian_filter(psf, blur / FWHM_PER_SIGMA)
    return tuple((np.sqrt(np.square(measure(smooth).fwhm) - blur**2) * steps).tolist())
