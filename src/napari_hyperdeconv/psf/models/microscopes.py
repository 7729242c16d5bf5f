"""PSFs of widefield, confocal, two-photon and light-sheet microscopes. Lengths are in µm."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from ...arrays import Array, Shape
from ...errors import DeconvolutionError, warn
from ..arguments import Lengths, count_of, number, offsets, per_axis, unit_sum, whole_shape
from . import radial
from .objective import Focus, Model, Objective, checked_wavelength

Integration: TypeAlias = Literal["voxel", "pixel", "none"]


def widefield(
    shape: Sequence[int] | None,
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
    return _Response(focus.intensity, focus).sampled(shape, spacing, integrate, reverse_z)


def confocal(
    shape: Sequence[int] | None,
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

    return _Response(intensity, exciting, band=2).sampled(shape, spacing, integrate, reverse_z)


def two_photon(
    shape: Sequence[int] | None,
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
    response = _Response(lambda r, z: focus.intensity(r, z) ** 2, focus, band=2, gain=math.sqrt(2))
    return response.sampled(shape, spacing, integrate, reverse_z)


def light_sheet(
    shape: Sequence[int] | None,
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

    response = _Response(intensity, focus, thickness=sheet_thickness)
    return response.sampled(shape, spacing, integrate, reverse_z)


@dataclass(frozen=True)
class _Response:
    """A microscope's round, continuous PSF.

    Attributes
    ----------
    intensity
        Takes evenly spaced radii from 0 and any heights, and returns ``(radii, heights)``.
    focus
        The focus that sets its scale.
    band, gain
        By what factor its finest detail, and its useful resolution, exceed those of `focus`.
    thickness
        Of the illuminated slab.
    """

    intensity: Callable[[Array, Array], Array]
    focus: Focus
    band: float = 1.0
    gain: float = 1.0
    thickness: float = math.inf

    @property
    def axial_scale(self) -> float:
        return min(self.focus.axial_scale, self.thickness)

    def sampled(
        self, shape: Sequence[int] | None, spacing: Lengths, integrate: str, reverse_z: bool
    ) -> Array:
        """The PSF on voxels."""
        if integrate not in get_args(Integration):
            raise DeconvolutionError(
                f"integrate is {integrate!r}; give 'voxel', 'pixel' or 'none'."
            )
        ndim = count_of(spacing) if shape is None else len(whole_shape(shape))
        if ndim not in (2, 3):
            raise DeconvolutionError(
                "A microscope's PSF has the axes (z, y, x) or (y, x); give the spacing, and the "
                "shape if any, with 3 or 2 values."
            )
        steps = per_axis("spacing", spacing, ndim)
        self._check_sampling(steps)
        sizes = whole_shape(self._fitting_shape(steps) if shape is None else shape)

        heights, weights = np.zeros((1, 1)), np.ones(1)
        if ndim == 3:
            axial_band = 2 * self.band / self.axial_scale if integrate == "voxel" else None
            within, weights = radial.voxel_nodes(steps[0], axial_band)
            heights = offsets(sizes[0])[:, None] * steps[0] + within
        step = self.focus.lateral_scale / (16 * self.band)
        radii = step * np.arange(radial.profile_length(sizes[-2:], steps[-2:], step))
        profiles = self.intensity(radii, (-heights if reverse_z else heights).ravel())
        profiles = (profiles / profiles.max()).reshape(len(radii), *heights.shape) @ weights
        band = None if integrate == "none" else 2 * self.band / self.focus.lateral_scale
        return unit_sum(
            radial.on_pixels(profiles, step, sizes[-2:], steps[-2:], band).reshape(sizes)
        )

    def _check_sampling(self, steps: tuple[float, ...]) -> None:
        """Refuse a voxel size in the wrong unit, and warn of one too coarse for the optics."""
        lateral = self.focus.lateral_scale / 4
        of_focus = np.array([self.axial_scale / 2, lateral, lateral][-len(steps) :])
        nyquist, useful = of_focus / self.band, of_focus / self.gain
        ratios = np.array(steps) / useful
        stated = " × ".join(f"{step:.4g}" for step in steps)
        wanted = " × ".join(f"{step:.2g}" for step in nyquist)
        if ratios.max() > 100 or ratios.min() < 0.004:
            raise DeconvolutionError(
                f"The spacing is {stated}, but these optics call for about {wanted} µm. "
                "Give the spacing in micrometres, as measured in the sample."
            )
        # Up to 1.22 times the useful step there are still two voxels to Rayleigh's distance.
        if coarse := [a for a, r in zip("ZYX"[-len(steps) :], ratios, strict=True) if r > 1.22]:
            enough = " × ".join(f"{step:.2g}" for step in useful)
            faint = f" The finest is faint, so {enough} µm keeps most." * (self.band > self.gain)
            warn(
                f"The image is undersampled in {', '.join(coarse)}: its voxels are {stated} µm, "
                f"and these optics need {wanted} µm or less (Nyquist). Detail finer than "
                f"the voxels cannot be restored.{faint}"
            )

    def _fitting_shape(self, steps: tuple[float, ...]) -> Shape:
        """Deep enough for the axis to fade to 0.2% of the peak, and wide enough for the light."""
        focus, airy = self.focus, 0.61 * self.focus.lateral_scale
        step = focus.lateral_scale / (8 * self.band)
        halves, heights, share = [], np.zeros(1), 0.985
        if len(steps) == 3:
            reach = min(12 * focus.axial_scale + focus.spread, 30 * focus.axial_scale)
            heights = min(reach, 3 * self.thickness) * np.linspace(-1, 1, 401)
            axis = self.intensity(step * np.arange(2), heights)[0]
            depth = np.abs(heights[axis > 0.002 * axis.max()]).max()
            depth = min(depth, max(48 * steps[0], 2 * focus.axial_scale))
            halves, heights = [max(math.ceil(depth / steps[0]), 2)], depth * np.linspace(-1, 1, 33)
            share = 0.95
        sine = focus.objective.numerical_aperture / focus.objective.immersion_index
        cone = heights.max() * min(math.tan(math.asin(sine)), 2.5)
        radii = np.arange(0, cone + 40 * airy, step)
        enclosed = np.cumsum(radii * self.intensity(radii, heights).sum(axis=1))
        radius = max(radii[np.searchsorted(enclosed, share * enclosed[-1])], 5 * airy)
        halves += [max(math.ceil(min(radius / d, max(96, 3 * airy / d))), 2) for d in steps[-2:]]
        return tuple(2 * half + 1 for half in halves)
