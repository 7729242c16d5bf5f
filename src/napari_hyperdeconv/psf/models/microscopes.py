"""PSFs of widefield, confocal, two-photon and light-sheet microscopes. Lengths are in µm."""

import math
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import DeconvolutionError, warn
from ..arguments import Lengths, number
from . import radial
from .objective import Focus, Model, Objective, checked_wavelength
from .response import Integration, Response, Size


def widefield(
    shape: Size,
    spacing: Lengths,
    *,
    numerical_aperture: float,
    wavelength: float,
    immersion_index: float,
    model: Model = "vectorial",
    sample_index: float | None = None,
    depth: float = 0.0,
    coverslip_thickness: float = 170.0,
    coverslip_index: float = 1.515,
    design_coverslip_thickness: float = 170.0,
    design_coverslip_index: float | None = None,
    design_immersion_index: float | None = None,
    working_distance: float = 150.0,
    integrate: Integration = "voxel",
    reverse_z: bool = False,
) -> Array:
    """The PSF of a widefield fluorescence microscope. All lengths are in micrometres.

    Parameters
    ----------
    shape
        ``(z, y, x)``, or ``(y, x)`` for the plane of best focus. `None` fits it to the PSF.
    spacing
        The voxel size, in the same order.
    numerical_aperture, immersion_index
        Of the objective. The index is 1 for air, 1.333 for water and 1.515 for oil.
    wavelength
        Of the emitted light.
    model
        ``"vectorial"`` is right at any aperture [1]_. ``"gibson-lanni"`` leaves out polarisation
        [2]_. ``"born-wolf"`` is paraxial too, and a third too long in z at an aperture of 1.3.
    sample_index, depth
        The mounting medium's index, by default the immersion's, and how far the object lies
        from the coverslip. A mismatch causes spherical aberration that grows with depth.
    coverslip_thickness, coverslip_index
        Of the coverslip in use. Both thicknesses are 0 for a dipping objective.
    design_coverslip_thickness, design_coverslip_index, design_immersion_index
        What the objective was made for. The indices default to those in use.
    working_distance
        Matters only where the immersion is not the one that the objective was made for.
    integrate
        Average over each ``"voxel"``, over each ``"pixel"`` of infinitely thin planes, or take
        values at the voxels' middles (``"none"``).
    reverse_z
        Set it if the first plane of the stack is the deepest. Only an aberrated PSF changes.

    Returns
    -------
    numpy.ndarray
        float32 with a sum of 1, with the best focus at index ``n // 2`` on each axis.

    References
    ----------
    .. [1] Richards and Wolf, Proc. R. Soc. A 253, 358 (1959).
    .. [2] Gibson and Lanni, J. Opt. Soc. Am. A 9, 154 (1992).

    Examples
    --------
    >>> oil = dict(numerical_aperture=1.4, immersion_index=1.515)
    >>> widefield((31, 63, 63), (0.2, 0.08, 0.08), wavelength=0.52, **oil).shape
    (31, 63, 63)
    """
    objective = Objective(
        numerical_aperture=numerical_aperture,
        immersion_index=immersion_index,
        model=model,
        sample_index=sample_index,
        depth=depth,
        coverslip_thickness=coverslip_thickness,
        coverslip_index=coverslip_index,
        design_coverslip_thickness=design_coverslip_thickness,
        design_coverslip_index=design_coverslip_index,
        design_immersion_index=design_immersion_index,
        working_distance=working_distance,
    )
    focus = Focus(objective, checked_wavelength("wavelength", wavelength))
    return Response(focus.intensity, focus).sampled(shape, spacing, integrate, reverse_z)


def confocal(
    shape: Size,
    spacing: Lengths,
    *,
    wavelength: float,
    excitation_wavelength: float,
    pinhole: float = 1.0,
    integrate: Integration = "voxel",
    reverse_z: bool = False,
    **objective: Any,
) -> Array:
    """The PSF of a confocal microscope: the exciting focus times what passes the pinhole.

    Parameters
    ----------
    wavelength, excitation_wavelength
        Of the emitted light and of the laser, in micrometres.
    pinhole
        Its diameter in Airy units, 1.22 `wavelength` / NA in the sample; 0 is the ideal point.
    shape, spacing, integrate, reverse_z, **objective
        As for `widefield`; `numerical_aperture` and `immersion_index` are required.
    """
    lens = Objective(**objective)
    emitted = Focus(lens, checked_wavelength("wavelength", wavelength))
    exciting = Focus(lens, checked_wavelength("excitation_wavelength", excitation_wavelength))
    if number("pinhole", pinhole, zero=True) > 20:
        raise DeconvolutionError(
            f"The pinhole is {pinhole:g} Airy units wide. If that is its size in micrometres, "
            "divide it by the magnification and by 1.22 wavelength / NA."
        )
    if excitation_wavelength > wavelength:
        warn(
            f"The excitation wavelength, {excitation_wavelength:g} µm, is longer than the emitted "
            f"one, {wavelength:g} µm. Check whether they are swapped or the image is two-photon."
        )

    def intensity(radii: Array, heights: Array) -> Array:
        step = radii[1]
        opening = 0.61 * pinhole * emitted.lateral_scale / step
        wider = step * np.arange(len(radii) + math.ceil(opening) + 3)
        passed = radial.through_pinhole(
            emitted.intensity(wider, heights), opening, 2 * step / emitted.lateral_scale, len(radii)
        )
        return np.asarray(exciting.intensity(radii, heights) * passed)

    return Response(intensity, exciting, band=2).sampled(shape, spacing, integrate, reverse_z)


def two_photon(
    shape: Size,
    spacing: Lengths,
    *,
    excitation_wavelength: float,
    integrate: Integration = "voxel",
    reverse_z: bool = False,
    **objective: Any,
) -> Array:
    """The PSF of a two-photon microscope without a pinhole: the exciting focus, squared.

    Parameters
    ----------
    excitation_wavelength
        Of the laser, in micrometres, such as 0.92.
    shape, spacing, integrate, reverse_z, **objective
        As for `widefield`; `numerical_aperture` and `immersion_index` are required.
    """
    laser = checked_wavelength("excitation_wavelength", excitation_wavelength)
    focus = Focus(Objective(**objective), laser)
    response = Response(lambda r, z: focus.intensity(r, z) ** 2, focus, band=2, gain=math.sqrt(2))
    return response.sampled(shape, spacing, integrate, reverse_z)


def light_sheet(
    shape: Size,
    spacing: Lengths,
    *,
    wavelength: float,
    sheet_thickness: float,
    integrate: Integration = "voxel",
    reverse_z: bool = False,
    **objective: Any,
) -> Array:
    """The PSF of a light-sheet microscope: the widefield PSF times a Gaussian sheet.

    The stack's z axis is the detection axis, so a stage-scanned stack must be deskewed first.

    Parameters
    ----------
    wavelength
        Of the emitted light, in micrometres.
    sheet_thickness
        The sheet's full width at half maximum, in micrometres: about 0.37 times the laser's
        wavelength over the illumination's numerical aperture.
    shape, spacing, integrate, reverse_z, **objective
        As for `widefield`, for the detection objective; `numerical_aperture` and
        `immersion_index` are required.
    """
    focus = Focus(Objective(**objective), checked_wavelength("wavelength", wavelength))
    if not 0.1 <= number("sheet_thickness", sheet_thickness) <= 200:
        raise DeconvolutionError(
            f"sheet_thickness is {sheet_thickness:g}; give it in micrometres, from 0.1 to 200."
        )

    def intensity(radii: Array, heights: Array) -> Array:
        sheet = 0.5 ** ((2 * heights / sheet_thickness) ** 2)
        return np.asarray(focus.intensity(radii, heights) * sheet)

    response = Response(intensity, focus, thickness=sheet_thickness)
    return response.sampled(shape, spacing, integrate, reverse_z)
