"""Whether spherical aberration grows through a stack, and the PSF over depth if it does."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ...model.varying_psf import VaryingPSF
from ...psf.pupil.model import Pupil
from ..recording import ProgressCallback, Recording, part_of
from .search import Prior, Search

_LEAST_MISMATCH = 0.2  # radians in the middle of the stack; with less, there is little to vary
_LEAST_APART, _MOST_PLANES = 10, 32  # planes between the two slabs' middles, and in each slab
# A restoration clings to the PSF that it began with, so a change that shows is fitted again.
_ROUNDS, _PASSES = 6, 2
_LEAST_CHANGE, _CLEARLY = 0.3, 4.0  # radians between the slabs, and standard errors of that
_KERNEL_STEP, _MOST_KERNELS = 0.4, 7  # radians between kernels, so that their mean is a fair PSF


@dataclass(frozen=True)
class Trend:
    """The mismatch as a straight line over the planes of a stack, which stops at 0."""

    pupil: Pupil
    first: tuple[float, float]
    last: tuple[float, float]

    def at(self, plane: float) -> Pupil:
        """The pupil in a plane between the first and the last."""
        planes, mismatches = np.transpose([self.first, self.last])
        return self.pupil.with_mismatch(float(np.interp(plane, planes, mismatches)))

    def varying(self, psf_of: Callable[[Pupil], Array]) -> VaryingPSF:
        """Kernels from the first plane to the last."""
        count = min(math.ceil(abs(self.last[1] - self.first[1]) / _KERNEL_STEP) + 1, _MOST_KERNELS)
        planes = np.linspace(self.first[0], self.last[0], count)
        return VaryingPSF(np.stack([psf_of(self.at(plane)) for plane in planes]), z=planes)

    def in_words(self) -> str:
        """A sentence on the change."""
        sizes = (abs(self.first[1]), abs(self.last[1]))
        return (
            f"Spherical aberration {'grows' if sizes[1] > sizes[0] else 'falls'} from plane "
            f"{self.first[0]:.0f} to plane {self.last[0]:.0f}, so the PSF varies with depth."
        )


def trend(
    recording: Recording, search: Search, pupil: Pupil, progress: ProgressCallback
) -> Trend | None:
    """Fit the mismatch in an upper and a lower slab under the crop; `None` unless they differ."""
    if abs(pupil.mismatch) < _LEAST_MISMATCH:
        return None
    crop, depth = search.crop, recording.shape[0]
    column = recording.read(crop.frame, (slice(0, depth), *crop.window[1:]))
    detail = _detail(column.image[0])
    upper, lower = np.searchsorted(np.cumsum(detail), np.array([0.2, 0.8]) * detail.sum())
    if lower - upper < _LEAST_APART:
        return None
    half, planes, parts = min(lower - upper, _MOST_PLANES - 1) // 2 + 1, [], []
    for middle in (upper, lower):
        slab = slice(max(middle - half, 0), min(middle + half + 1, depth))
        parts.append(search.within(recording, (slab, *crop.window[1:])))
        planes.append(float(np.average(np.arange(depth)[slab], weights=detail[slab])))
    prior, starts = Prior(pupil, {"mismatch": 1.0}), [pupil, pupil]
    for done in range(_PASSES):
        step = part_of(progress, done / _PASSES, (done + 1) / _PASSES)
        fits = [
            part.jointly(starts[n], prior, _ROUNDS, part_of(step, n / 2, (n + 1) / 2))
            for n, part in enumerate(parts)
        ]
        starts = [fit.pupil for fit in fits]
        change = starts[1].mismatch - starts[0].mismatch
        doubt = math.hypot(*(fit.spreads["mismatch"] for fit in fits))
        if abs(change) < max(_LEAST_CHANGE, _CLEARLY * doubt):
            return None
    slope = change / (planes[1] - planes[0])
    surface = planes[0] - fits[0].pupil.mismatch / slope  # the coverslip, where there is none
    ends = [0.0, depth - 1.0]
    if 0 < surface < depth - 1:
        ends[int(slope * pupil.mismatch < 0)] = surface
    first, last = ((plane, slope * (plane - surface)) for plane in ends)
    return Trend(pupil, first, last)


def _detail(stack: Array) -> Array:
    """How much structure each plane has in focus, above that of the emptiest."""
    bends = ndimage.gaussian_filter(stack, (0, 1, 1)) - ndimage.gaussian_filter(stack, (0, 2, 2))
    spread = bends.std(axis=(1, 2), dtype=float)
    return np.asarray(spread - 0.9 * spread.min() + 1e-12)
