"""From stated optics to a pupil, and the size that a pupil's PSF needs."""

import math
from collections.abc import Sequence

from ...arrays import Shape
from ...model.optics import Optics
from .model import Pupil

_WATER, _MOUNTANT = 1.335, 1.45  # the sample's index where none is stated, or none that differs
_MOST_HALF_DEPTH, _MOST_HALF_WIDTH = 64, 96  # voxels; beyond them margins cost more than they gain
_RINGS = 5  # a plane's PSF holds 97% of its light within this many dark rings
NARROWEST = 0.9  # pixels to the first dark ring, below which a PSF shows nothing of its pupil
SCANNING = ("confocal", "spinning-disc", "two-photon")


def pupil_of(optics: Optics | None, spacing: Sequence[float] | None) -> Pupil | None:
    """The unaberrated pupil of these optics; `None` if they are incomplete or make no sense."""
    if optics is None or spacing is None or optics.modality in ("sted", "sim"):
        return None
    aperture, index, wavelength = optics.numerical_aperture, optics.immersion_index, light(optics)
    if not (aperture and index and wavelength and 0 < aperture < index and 0.15 < wavelength < 3):
        return None
    sample = optics.sample_index or index
    if abs(sample - index) < 0.02:
        sample = _WATER if abs(index - _WATER) > 0.03 else _MOUNTANT
    radius = aperture * spacing[-1] / wavelength
    if not 0.005 < radius < 0.61 / NARROWEST:
        return None
    pinhole = None
    if optics.modality in SCANNING:  # a disc's σ is half its radius
        units = 0.1 if optics.modality == "two-photon" else optics.pinhole or 1
        pinhole = 0.305 * units / radius
    return Pupil(
        radius=radius,
        focus_rate=2
        * math.pi
        * aperture**2
        * spacing[0]
        / (index * wavelength)
        * (len(spacing) > 2),
        sine_squared=(aperture / index) ** 2,
        aspect=spacing[-2] / spacing[-1],
        index_ratio=sample / index,
        pinhole=pinhole,
    )


def light(optics: Optics | None) -> float | None:
    """The wavelength that forms the image, in micrometres."""
    if optics is None:
        return None
    return optics.excitation_wavelength if optics.modality == "two-photon" else optics.wavelength


def shape_for(pupil: Pupil, image: Shape) -> Shape:
    """A PSF's shape for an image of this shape: for a widefield stack, with the whole cone."""
    radius = _RINGS * pupil.first_zero
    halves = []
    if len(image) == 3:
        depth = float(min(image[0] - 1, _MOST_HALF_DEPTH))
        if pupil.pinhole is not None or pupil.sheet:
            depth = min(depth, (6 + 2 * abs(pupil.mismatch)) / pupil.band_limits[0])
        else:  # the rim's ray, but no steeper than the bulk of the light
            steepness = 1 / math.sqrt(1 - min(pupil.sine_squared, 0.8))
            radius += depth * pupil.focus_rate * steepness / (2 * math.pi * pupil.radius)
        halves = [max(math.ceil(depth), 1)]
    halves += [max(min(math.ceil(radius), _MOST_HALF_WIDTH, n - 1), 2) for n in image[-2:]]
    return tuple(2 * half + 1 for half in halves)
