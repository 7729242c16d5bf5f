"""From a pupil to its PSF on voxels, by Fourier transforms as matrix products."""

import math
from collections.abc import Mapping
from functools import reduce

import numpy as np
from scipy import ndimage, special

from ...arrays import Array, Shape
from ..arguments import offsets
from ..widths import peak_position
from .model import ZERNIKE, Pupil, zernike

_POINT_SAMPLED = 0.275  # the radius up to which a pixel's middle stands for its area
_NUDGE = 0.005  # of a value's scale: far above float32's rounding, and still linear
_SPARE_SAMPLES = 20  # across the pupil, for the rings beyond the cone and for a smooth rim
# Rays that land beyond the window's corner fade out over its half width, or this many first zeros.
_FADE = 8
_CHEAP_SAMPLES = 90  # up to this many, no ray is left out: the rim's sets the band limit


class Imager:
    """Computes PSFs of one shape, for pupils near `typical`.

    All share one sampling of the pupil, so that the PSF is a smooth function of each value.
    """

    def __init__(self, typical: Pupil, shape: Shape) -> None:
        self.shape = tuple(shape)
        self._planes = offsets(shape[0]) if len(shape) == 3 else np.zeros(1)
        radius = typical.radius * typical.aperture * max(typical.aspect, 1)
        self._fine = math.ceil(radius / _POINT_SAMPLED * (1 if typical.pinhole is None else 1.4))
        # A sampled pupil repeats its image. The nearest repeat's cone must miss the window.
        rim = np.array([0.9, 1.0])
        phase = abs(np.diff(typical.per_plane(rim))[0]) * (len(self._planes) / 2 + abs(typical.z))
        phase += max(abs(typical.mismatch), 1) * abs(np.diff(typical.mismatch_shape(rim))[0])
        slope = phase / (1 - math.sqrt(rim[0]))
        half = max(shape[-2:]) / 2
        self._fade = max(half, _FADE * typical.first_zero)
        affordable = _CHEAP_SAMPLES / (2 * radius) - self._fade
        self._kept = max(math.sqrt(2) * half + typical.first_zero, affordable)
        cone = min(slope / math.pi, 2 * radius * (self._kept + self._fade))
        count = math.ceil(2.2 * radius * half + cone) + _SPARE_SAMPLES
        self._line = (np.arange(count) - (count - 1) / 2) * 2 / (count - 1)
        points = self._line + 1j * self._line[:, None]
        covered = np.clip((1 - np.abs(points)) * (count - 1) / 2 + 0.5, 0, 1)
        self._open = covered > 0
        self._points = points[self._open] / np.maximum(np.abs(points[self._open]), 1)
        self._covered = covered[self._open]
        # Round terms are computed once a ring.
        self._squared, self._ring = np.unique(
            np.round(np.abs(self._points) ** 2, 9), return_inverse=True
        )
        self._terms: dict[str, Array] = {}

    def psf(self, pupil: Pupil) -> Array:
        """float32 of sum 1."""
        light = self._intensity(pupil)
        if pupil.pinhole is not None:
            light *= _blurred(light, (pupil.pinhole * self._fine) ** 2, (1, 2))
        if self._fine > 1:
            light = reduce(np.add, (light[:, i :: self._fine] for i in range(self._fine)))
            light = reduce(np.add, (light[:, :, i :: self._fine] for i in range(self._fine)))
        if pupil.sheet:
            light *= np.exp(-pupil.sheet * (self._planes - pupil.z) ** 2 / 2)[:, None, None]
        light = _blurred(_blurred(light, pupil.blur, (1, 2)), pupil.axial_blur, (0,))
        return np.asarray(light / light.sum(dtype=float), np.float32).reshape(self.shape)

    def derivatives(self, pupil: Pupil, scales: Mapping[str, float]) -> tuple[Array, list[Array]]:
        """The PSF, and its change for each named value's growing by its scale."""
        psf = self.psf(pupil)
        nudged = (
            pupil.having({name: getattr(pupil, name) + _NUDGE * scale})
            for name, scale in scales.items()
        )
        return psf, [(self.psf(other) - psf) / np.float32(_NUDGE) for other in nudged]

    def peak(self, pupil: Pupil) -> Array:
        """The offset of the PSF's brightest point from index ``n // 2``."""
        return np.asarray(peak_position(self.psf(pupil)) - np.array(self.shape) // 2)

    def placed(self, pupil: Pupil, peak: Array | float = 0.0) -> Pupil:
        """The pupil, moved until its PSF's brightest point has the offset `peak`."""
        for _ in range(2):
            moves = zip("zyx"[-len(self.shape) :], peak - self.peak(pupil), strict=True)
            pupil = pupil.having({axis: getattr(pupil, axis) + move for axis, move in moves})
        return pupil

    def _intensity(self, pupil: Pupil) -> Array:
        wavefront = (pupil.mismatch * pupil.mismatch_shape(self._squared))[self._ring]
        for name in ZERNIKE:
            if size := getattr(pupil, name):
                if name not in self._terms:
                    self._terms[name] = zernike(name, self._points)
                wavefront += size * self._terms[name]
        amplitude = pupil.amplitude(self._squared)[self._ring]
        field = np.zeros(self._open.shape, np.complex64)
        field[self._open] = self._covered * amplitude * _wave(wavefront) / len(amplitude)
        rings = np.zeros(self._open.shape, np.intp)
        rings[self._open] = self._ring
        focusing = _wave(np.outer(self._planes - pupil.z, pupil.per_plane(self._squared)))
        radius = pupil.radius * pupil.aperture
        if len(focusing) > 1:
            focusing *= self._landing_inside(pupil)
        down = self._transform(self.shape[-2], pupil.y, radius * pupil.aspect)
        across = self._transform(self.shape[-1], pupil.x, radius).T
        light = np.empty((len(focusing), len(down), across.shape[1]), np.float32)
        block = max(1, 2**16 // field.size)
        for first in range(0, len(light), block):
            fields = focusing[first : first + block].take(rings, axis=1) * field
            waves = down @ (fields @ across)
            light[first : first + block] = waves.real**2 + waves.imag**2
        return light

    def _landing_inside(self, pupil: Pupil) -> Array:
        """By plane and ring, 1 for rays that land near the window, and 0 for those far outside.

        Leaving those out lets a coarse pupil serve a deep stack.
        """
        radii = np.sqrt(self._squared)
        inward = np.maximum(radii - 0.01, 0) ** 2
        focusing = pupil.per_plane(self._squared) - pupil.per_plane(inward)
        aberration = pupil.mismatch_shape(self._squared) - pupil.mismatch_shape(inward)
        slopes = np.outer(self._planes - pupil.z, focusing) + pupil.mismatch * aberration
        landing = np.abs(slopes, dtype=np.float32) / (
            0.02 * math.pi * pupil.radius * pupil.aperture
        )
        beyond = np.clip((landing - self._kept) / self._fade, 0, 1)
        return np.asarray(1 - beyond**2 * (3 - 2 * beyond))

    def _transform(self, size: int, offset: float, radius: float) -> Array:
        """The Fourier matrix from the pupil's samples to places within `size` pixels."""
        within = (np.arange(self._fine) + 0.5) / self._fine - 0.5
        places = (offsets(size)[:, None] + within).ravel() - offset
        return _wave(2 * math.pi * radius * np.outer(places, self._line))


def _wave(phase: Array) -> Array:
    """``exp(i phase)`` in single precision, in which sines are many times as fast."""
    phase = phase.astype(np.float32)
    wave = np.empty(phase.shape, np.complex64)
    wave.real, wave.imag = np.cos(phase), np.sin(phase)
    return wave


def _blurred(light: Array, variance: float, axes: tuple[int, ...]) -> Array:
    """Under the discrete Gaussian, which keeps its variance however small that is."""
    if variance <= 0:
        return light
    half = math.ceil(3.5 * math.sqrt(variance)) + 1
    weights = special.ive(np.abs(np.arange(-half, half + 1)), variance)
    for axis in axes:
        matrix = ndimage.correlate1d(np.eye(light.shape[axis], dtype=np.float32), weights, 0)
        light = np.moveaxis(np.tensordot(matrix, light, (1, axis)), 0, axis)
    return light
