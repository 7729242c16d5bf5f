"""Boundaries: the periodic grid, at least as large as the frame, on which solvers work."""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Shape, Window
from ..errors import warn
from ..kernels.taper import edge_taper
from ..kernels.transforms.cosine import is_even
from ..kernels.transforms.fft import Fourier
from .blur import BlurOperator, Convolution
from .margins import FADE, Margins, folded, grid_shape, in_focus, reaches
from .problem import MEASURED, MISSING, Problem
from .varying_blur import VaryingConvolution
from .varying_psf import VaryingPSF


class _Spectra:
    """What a grid works out from its PSF, on first use, and shares with its `with_image` twins."""

    def __init__(self, psf: Array, variation: VaryingPSF | None) -> None:
        self.psf, self.variation = psf, variation
        self.transfer: Array | None = None
        self.operator: BlurOperator | None = None


class Grid:
    """A problem laid out on its grid, with the frame at index 0 and the margin after it.

    `margins` says how large that is; `lean`, from release 0.1.0, stands for ``"narrow"``.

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

    def __init__(self, problem: Problem, *, margins: Margins = "wide", lean: bool = False) -> None:
        margins = "narrow" if lean else margins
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
        self.shape = grid_shape(problem.shape, self._kernels, boundary, margins)
        psf, variation = folded(problem.psf, problem.shape, boundary, margins), problem.variation
        if variation is not None and psf is not problem.psf:
            kernels = folded(variation.kernels, problem.shape, boundary, margins)
            variation = VaryingPSF(kernels, **variation.positions)
        self._spectra = _Spectra(psf, variation)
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
        along = zip(reaches(self._kernels, len(self.shape)), self.shape, strict=True)
        rims = [max(reach) * (n > 1) for reach, n in along]
        return np.pad(values, [(0, 0), *((r, r) for r in rims)], "symmetric"), [-r for r in rims]

    @property
    def transfer(self) -> Array:
        """The complex64 spectrum of the PSF, or of its mean, with the PSF's own leading axes."""
        if self._spectra.transfer is None:
            self._spectra.transfer = self.new_transfer()
        return self._spectra.transfer

    def new_transfer(self) -> Array:
        """`transfer`, without keeping it."""
        return self.fourier.transfer(self._spectra.psf)

    @property
    def operator(self) -> BlurOperator:
        """The blur and its adjoint on this grid."""
        kept = self._spectra
        if kept.variation is None:
            return Convolution(self.fourier, self.transfer)
        if kept.operator is None:
            kept.operator = VaryingConvolution(kept.variation, self.shape, self.problem.shape)
        return kept.operator

    def in_focus(self) -> tuple[Shape, Shape]:
        """The first index and the shape of the part of the grid whose detail the data show."""
        seen = self.shape if self.mirrored else self.problem.shape
        return in_focus(seen, self.shape, self._kernels)

    def with_image(self, image: Array) -> "Grid":
        """The same grid and PSF for other data."""
        twin = copy(self)
        twin.problem = replace(self.problem, image=image)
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
        along = (np.arange(margin, dtype=np.float32) - (margin - 1) / 2) / max(FADE * margin, 1)
        fade = (1 + np.sin(np.pi * np.clip(along, -0.5, 0.5))) / 2
        lines[..., n:] = lines[..., n - 1 : n] + fade * (lines[..., :1] - lines[..., n - 1 : n])
    return data
