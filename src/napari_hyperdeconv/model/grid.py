"""Boundaries: the periodic grid, at least as large as the frame, on which solvers work."""

import math
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Shape, Window
from ..errors import warn
from ..kernels.taper import edge_taper
from ..kernels.transforms.cosine import is_even
from ..kernels.transforms.fft import Fourier, fast_length
from .blur import BlurOperator, Convolution
from .problem import MEASURED, MISSING, Boundary, Problem
from .varying_blur import VaryingConvolution

# The share of a PSF's light that may lie beyond the margin, on each side of each axis.
_STRAY_LIGHT = 0.01
# A PSF's core is where it exceeds this share of its peak. Margins cost more in 3D than in 2D.
_CORE = {2: 2e-3, 3: 5e-2}
# Pixels between the parts of the margin that opposite faces see, so that the prior links neither.
_GAP = {2: 20, 3: 6}
# A wider margin is cheap on a grid of up to this many points, or if it adds at most this factor.
_SMALL_GRID, _CHEAP = 12e6, 1.2
_RIM = [99, 99]


def grid_shape(shape: Shape, psf: Array, boundary: Boundary, lean: bool = False) -> Shape:
    """The least fast shape on which the wrap does not show. The PSF's last axes are spatial.

    Each face gets a margin of its own for the PSF's core. Wide, faint wings such as a widefield
    microscope's must not reach the opposite face, but two faces may share that part: the first
    and the last plane always, and the sides where margins of their own would cost much.
    A `lean` margin is at most half the frame: enough to compare settings, not for a result.
    """
    if boundary in ("periodic", "taper"):
        return tuple(shape)
    gap, shared, own = _GAP[len(shape)], [], []
    for n, (core, wings) in zip(shape, _reaches(psf, len(shape)), strict=True):
        margin = max(2 * core + gap, wings)
        margin = min(margin, max(n // 2, 8)) if lean else margin
        seen = n + 2 * (boundary == "reflect") * max(core, wings)
        shared.append(fast_length(seen + margin) if n > 1 else 1)
        own.append(fast_length(seen + max(margin, 2 * wings + _GAP[3])) if n > 1 else 1)
    own[:-2] = shared[:-2]
    cheap = math.prod(own) <= max(_SMALL_GRID, _CHEAP * math.prod(shared))
    return tuple(own if cheap and not lean else shared)


def _reaches(psf: Array, dimensions: int) -> list[tuple[int, int]]:
    """How far the PSF's core and its wings reach from the centre along each axis."""
    size, core = np.abs(psf), _CORE[dimensions]
    reaches = []
    for axis in range(psf.ndim - dimensions, psf.ndim):
        others = tuple(a for a in range(psf.ndim) if a != axis)
        peak, light = size.max(axis=others), size.sum(axis=others, dtype=float)
        distance = np.abs(np.arange(len(peak)) - len(peak) // 2)
        below = np.cumsum(light) / light.sum()
        held = (below > _STRAY_LIGHT) & (below - light / light.sum() < 1 - _STRAY_LIGHT)
        wings = int(distance[held].max())
        reaches.append((min(int(distance[peak >= core * peak.max()].max()), wings + 2), wings))
    return reaches


class Grid:
    """A problem laid out on its grid, with the frame at index 0 and the margin after it.

    Attributes
    ----------
    complete
        Whether every point is `MEASURED`, so that the data term is diagonal in frequency.
    mirrored
        Whether the margin next to each face holds the mirrored data as measurements. A lopsided
        PSF does not blur a mirrored scene into mirrored data, so its margin stays free.
    dark_level
        What the solver takes for no light, in the problem's units. A PSF that varies does not keep
        an even scene even, so `blur` leaves this pedestal out. The solver sets it.
    """

    def __init__(self, problem: Problem, *, lean: bool = False) -> None:
        self.problem, self.dark_level = problem, 0.0
        boundary = problem.boundary
        self._kernels = problem.psf if problem.variation is None else problem.variation.kernels
        self.mirrored = boundary == "reflect" and is_even(self._kernels, len(problem.shape))
        if boundary == "reflect" and not self.mirrored:
            boundary = "free"
            warn(
                'boundary="reflect" needs a PSF that is symmetric along each axis. This one is '
                'not, so the boundary is "free", which holds for a mirrored scene too.'
            )
        self.shape = grid_shape(problem.shape, self._kernels, boundary, lean)
        self.frame: Window = tuple(slice(0, n) for n in problem.shape)
        self.fourier = Fourier(self.shape)
        self.complete = self.shape == problem.shape and problem.state is None

    @cached_property
    def data(self) -> Array:
        """float32 ``(channels, *shape)``: the image, continued through the margin. Read only."""
        return self.continued()

    @cached_property
    def state(self) -> Array:
        """uint8 like `data`: `MISSING` in a free margin and where masked, else as the problem's."""
        known = self.problem.state
        if known is None:
            known = np.full(self.problem.image.shape, MEASURED, np.uint8)
        return self.padded(known, MISSING)

    def padded(self, values: Array, fill: float) -> Array:
        """``(channels, *frame)`` values on the grid, with any mirrored rim, and `fill` beyond."""
        values, shift = self._with_mirror(values)
        padded = np.full((len(values), *self.shape), fill, values.dtype)
        padded[tuple(map(slice, values.shape))] = values
        return np.roll(padded, shift, range(1, padded.ndim)) if self.mirrored else padded

    def measurements(self) -> tuple[Array, Array | None]:
        """`data` and `state` from index 0 as far as anything is measured; mostly just the frame."""
        if self.mirrored or self.problem.boundary == "taper":
            return self.data, self.state
        return self.problem.image, self.problem.state

    def continued(self) -> Array:
        """`data`, without keeping it; the problem's own image where there is no margin."""
        if self.problem.boundary == "taper":
            return edge_taper(self.problem.image, self.problem.psf)
        if self.shape == self.problem.shape:
            return self.problem.image
        image, shift = self._with_mirror(self.problem.image)
        data = _continued(image, self.shape)
        return np.roll(data, shift, range(1, data.ndim)) if self.mirrored else data

    def _with_mirror(self, values: Array) -> tuple[Array, list[int]]:
        """`values` with any mirrored rim, and the shift that brings the frame back to index 0."""
        if not self.mirrored:
            return values, []
        reaches = _reaches(self._kernels, len(self.shape))
        rims = [max(reach) * (n > 1) for reach, n in zip(reaches, self.shape, strict=True)]
        return np.pad(values, [(0, 0), *((r, r) for r in rims)], "symmetric"), [-r for r in rims]

    @cached_property
    def transfer(self) -> Array:
        """The PSF's complex64 spectrum, with the PSF's own leading axes; the mean PSF's."""
        return self.fourier.transfer(self.problem.psf)

    @cached_property
    def operator(self) -> BlurOperator:
        """The blur and its adjoint on this grid."""
        if self.problem.variation is None:
            return Convolution(self.fourier, self.transfer)
        return VaryingConvolution(self.problem.variation, self.shape, self.problem.shape)

    def near_box(self) -> tuple[Shape, Shape]:
        """The first index and the shape of the frame with the rim that it sees in focus.

        It is the whole axis wherever the rest would be thin, or holds measurements.
        """
        first: list[int] = []
        sides: list[int] = []
        reaches = _reaches(self._kernels, len(self.shape))
        for n, period, (core, _) in zip(self.problem.shape, self.shape, reaches, strict=True):
            rim = min(core, _RIM[0] if not first else _RIM[1])
            whole = self.mirrored or n + 2 * rim + _GAP[len(self.shape)] >= period
            first.append(0 if whole else -rim)
            sides.append(period if whole else n + 2 * rim)
        return tuple(first), tuple(sides)

    def with_image(self, image: Array) -> "Grid":
        """The same grid and PSF for other data."""
        twin = copy(self)
        twin.problem, twin.transfer = replace(self.problem, image=image), self.transfer
        twin.operator = self.operator
        vars(twin).pop("data", None)
        return twin

    def crop(self, values: Array) -> Array:
        """A view of the frame within an array on the grid."""
        return values[(slice(None),) * (values.ndim - len(self.frame)) + self.frame]

    def blur(self, scene: Array, out: Array | None = None, spectrum: Array | None = None) -> Array:
        """The data that a ``(channels, *shape)`` scene predicts; the rest as for `operator`."""
        out = np.empty(scene.shape, np.float32) if out is None else out
        if self.problem.variation is None:
            return self.operator.forward(scene, out, spectrum)
        np.subtract(scene, np.float32(self.dark_level), out=out)
        self.operator.forward(out, out)
        out += np.float32(self.dark_level)
        return out


def _continued(image: Array, shape: Shape) -> Array:
    """Fill the margin with the nearest face, and fade from one to the other in its middle."""
    data = np.empty((len(image), *shape), np.float32)
    filled = [slice(0, n) for n in image.shape]
    data[tuple(filled)] = image
    for axis in range(data.ndim - 1, 0, -1):
        filled[axis] = slice(None)
        lines, n = np.moveaxis(data[tuple(filled)], axis, -1), image.shape[axis]
        margin = data.shape[axis] - n
        along = (np.arange(margin, dtype=np.float32) - (margin - 1) / 2) / max(margin / 3, 1)
        fade = (1 + np.sin(np.pi * np.clip(along, -0.5, 0.5))) / 2
        lines[..., n:] = lines[..., n - 1 : n] + fade * (lines[..., :1] - lines[..., n - 1 : n])
    return data
