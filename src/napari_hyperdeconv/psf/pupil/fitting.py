"""A measured PSF without its noise, as the PSF of a fitted pupil."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...errors import DeconvolutionError
from ...model.optics import Optics
from ..arguments import Lengths, kernel, number, per_axis, whole_shape
from ..widths import rim
from .imager import Imager
from .lens import pupil_of, shape_for
from .matching import match
from .words import figures, in_words

_MOST_MISFIT = 0.3


@dataclass(frozen=True, eq=False)
class PupilFit:
    """The pupil that best explains a measured PSF.

    Attributes
    ----------
    psf
        Its PSF: float32 with a sum of 1, and its peak at index ``n // 2``.
    description
        Its aperture and aberrations in words.
    parameters
        The same as JSON values; a key ends in its unit.
    misfit
        The norm of what the pupil leaves unexplained, noise included, over the measured PSF's.
    """

    psf: Array
    description: str
    parameters: dict[str, Any]
    misfit: float

    def __str__(self) -> str:
        return self.description


def fit_pupil(
    measured: ArrayLike,
    spacing: Lengths | None = None,
    *,
    optics: Optics | None = None,
    shape: Sequence[int] | None = None,
    image_shape: Sequence[int] | None = None,
    bead_diameter: float = 0.0,
    callback: Callable[[float], None] | None = None,
) -> PupilFit:
    """Fit an aberrated pupil to a measured PSF, for one without noise and with its whole cone.

    Parameters
    ----------
    measured
        ``(z, y, x)`` or ``(y, x)``: one bead, or the average that `from_beads` gives.
    spacing
        Its voxel size in micrometres.
    optics
        What is known of the microscope. The fit needs none of it, but starts from it.
    shape, image_shape
        The result's shape, or the spatial shape of the image that it should be sized for. By
        default it is that of `measured`.
    bead_diameter
        In micrometres, to take out of the result; 0 if `from_beads` has done so.
    callback
        Gets the share that is done, and may raise to cancel.

    Raises
    ------
    DeconvolutionError
        If no pupil describes the array.
    """
    values = kernel(measured)
    if values.ndim not in (2, 3):
        raise DeconvolutionError(f"The PSF has shape {values.shape}; give (z, y, x) or (y, x).")
    steps = None if spacing is None else per_axis("spacing", spacing, values.ndim)
    if number("bead_diameter", bead_diameter, zero=True) and steps is None:
        raise DeconvolutionError("bead_diameter is in micrometres, so give the spacing too.")
    size = values.shape if shape is None else whole_shape(shape, values.ndim)
    aspect = steps[-2] / steps[-1] if steps else 1.0
    above = values - np.median(rim(values))
    found = match(above, pupil_of(optics, steps), aspect, callback or (lambda done: None))
    if found is None or found.misfit > _MOST_MISFIT:
        left = f" The best leaves {found.misfit:.0%} of it unexplained." if found else ""
        raise DeconvolutionError(
            f"No pupil describes this PSF.{left} Give one bright bead, or an average of beads, "
            "from a microscope; or use the PSF as it was measured."
        )
    core = tuple(min(n, 2 * math.ceil(4 * found.pupil.first_zero) + 1) for n in values.shape[-2:])
    pupil = found.pupil.having({"y": 0, "x": 0})
    pupil = Imager(pupil, (*values.shape[:-2], *core)).placed(pupil)
    if bead_diameter and steps:  # a filled sphere's variance along any axis is d² / 20
        axial, lateral = (bead_diameter**2 / 20 / step**2 for step in (steps[0], steps[-1]))
        pupil = pupil.having({"blur": pupil.blur - lateral, "axial_blur": pupil.axial_blur - axial})
    if shape is None and image_shape is not None:
        size = shape_for(
            pupil, tuple(int(n) for n in per_axis("image_shape", image_shape, values.ndim))
        )
    numbers = figures(pupil, steps, optics, values.ndim)
    words = (
        f"{in_words(numbers, optics)} The pupil leaves {found.misfit:.0%} of the PSF unexplained."
    )
    return PupilFit(Imager(pupil, size).psf(pupil), words, numbers, found.misfit)
