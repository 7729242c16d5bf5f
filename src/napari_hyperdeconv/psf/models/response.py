"""From a microscope's round, continuous PSF to voxels, and how many of them it needs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

from ...arrays import Array, Shape
from ...errors import DeconvolutionError, warn
from ..arguments import Lengths, count_of, offsets, per_axis, unit_sum, whole_shape
from . import radial
from .objective import Focus

Integration: TypeAlias = Literal["voxel", "pixel", "none"]

_FADED = 0.002  # the share of the peak at which the axis counts as dark
_HALF_DEPTH, _HALF_WIDTH = 48, 96  # voxels; margins for more cost more than the light there gains
# A plane that holds this share of the light of the plane in focus still adds haze to a stack.
_HAZY = 0.05


@dataclass(frozen=True)
class ForImage:
    """In place of a PSF's shape: the size that restoring an image of this `shape` calls for."""

    shape: Shape


Size: TypeAlias = Sequence[int] | ForImage | None


@dataclass(frozen=True)
class Response:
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

    def sampled(self, shape: Size, spacing: Lengths, integrate: str, reverse_z: bool) -> Array:
        """The PSF on voxels."""
        if integrate not in get_args(Integration):
            raise DeconvolutionError(
                f"integrate is {integrate!r}; give 'voxel', 'pixel' or 'none'."
            )
        if isinstance(shape, ForImage):
            ndim: int | None = len(shape.shape)
        else:
            ndim = count_of(spacing) if shape is None else len(whole_shape(shape))
        if ndim not in (2, 3):
            raise DeconvolutionError(
                "A microscope's PSF has the axes (z, y, x) or (y, x); give the spacing, and the "
                "shape if any, with 3 or 2 values."
            )
        steps = per_axis("spacing", spacing, ndim)
        self._check_sampling(steps)
        if isinstance(shape, ForImage):
            shape = self._shape_for(shape.shape, steps)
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
        """Deep enough for the axis to fade, and wide enough for the light in those planes."""
        focus, airy = self.focus, 0.61 * self.focus.lateral_scale
        step = focus.lateral_scale / (8 * self.band)
        halves, heights, share = [], np.zeros(1), 0.985
        if len(steps) == 3:
            reach = min(12 * focus.axial_scale + focus.spread, 30 * focus.axial_scale)
            heights = min(reach, 3 * self.thickness) * np.linspace(-1, 1, 401)
            axis = self.intensity(step * np.arange(2), heights)[0]
            depth = np.abs(heights[axis > _FADED * axis.max()]).max()
            depth = min(depth, max(_HALF_DEPTH * steps[0], 2 * focus.axial_scale))
            halves, heights = [max(math.ceil(depth / steps[0]), 2)], depth * np.linspace(-1, 1, 33)
            share = 0.95
        radii = np.arange(0, self._cone(heights.max()) + 40 * airy, step)
        enclosed = np.cumsum(radii * self.intensity(radii, heights).sum(axis=1))
        radius = max(radii[np.searchsorted(enclosed, share * enclosed[-1])], 5 * airy)
        halves += [self._half_width(radius, d) for d in steps[-2:]]
        return tuple(2 * half + 1 for half in halves)

    def _shape_for(self, image: Shape, steps: tuple[float, ...]) -> Shape:
        """The fitting shape, grown until every plane of the image sees the haze of every other.

        Each plane of a widefield PSF holds the same light, however far from the focus. A solver
        that is not told so explains that light by false bright slabs where the PSF ends.
        """
        fitting = self._fitting_shape(steps)
        if len(steps) == 2 or image[0] - 1 <= fitting[0] // 2:
            return fitting
        reach = (image[0] - 1) * steps[0]
        halves = [
            max(least // 2, min(self._half_width(self._cone(reach), d), n - 1))
            for least, n, d in zip(fitting[1:], image[1:], steps[1:], strict=True)
        ]
        radii = np.arange(0, halves[-1] * steps[-1], self.focus.lateral_scale / (8 * self.band))
        heights = min(reach, _HALF_DEPTH * self.focus.axial_scale) * np.linspace(-1, 1, 65)
        light = radii @ self.intensity(radii, heights)
        depth = round(np.abs(heights[light > _HAZY * light.max()]).max() / steps[0])
        if depth <= fitting[0] // 2:
            return fitting
        return tuple(2 * half + 1 for half in (depth, *halves))

    def _cone(self, height: float) -> float:
        """The radius that holds most of the light at this distance from the focus."""
        objective = self.focus.objective
        angle = math.asin(objective.numerical_aperture / objective.immersion_index)
        return height * min(math.tan(angle), 2.5)  # steeper rays spread too thin to matter

    def _half_width(self, radius: float, step: float) -> int:
        three_rings = 3 * 0.61 * self.focus.lateral_scale / step
        return max(math.ceil(min(radius / step, max(_HALF_WIDTH, three_rings))), 2)
