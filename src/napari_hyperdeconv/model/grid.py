"""Boundaries: the periodic grid, at least as large as the frame, on which solvers work."""

from functools import cached_property

import numpy as np

from ..arrays import Array, Shape, Window
from ..kernels.fft import Fourier, fast_length
from .problem import MEASURED, MISSING, Boundary, Problem


def grid_shape(shape: Shape, psf: Array, boundary: Boundary) -> Shape:
    """The least fast shape on which the wrap does not show. The PSF's last axes are spatial."""
    if boundary in ("periodic", "taper"):
        return tuple(shape)
    sizes = psf.shape[-len(shape) :]
    return tuple(fast_length(n + k + 3) if n > 1 else 1 for n, k in zip(shape, sizes, strict=True))


class Grid:
    """A problem laid out on its grid, with the frame at index 0 and the margin after it.

    Attributes
    ----------
    data
        float32 ``(channels, *shape)``: the image, continued smoothly through the margin.
    state
        uint8 like `data`: `MISSING` in a free margin and where masked, `AT_LEAST` where saturated.
    complete
        Whether every point is `MEASURED`, so that the data term is diagonal in frequency.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.shape = grid_shape(problem.shape, problem.psf, problem.boundary)
        self.frame: Window = tuple(slice(0, n) for n in problem.shape)
        self.fourier = Fourier(self.shape)
        self.data = _continued(problem.image, self.shape)
        self.state = np.full(self.data.shape, MISSING, np.uint8)
        self.crop(self.state)[...] = MEASURED if problem.state is None else problem.state
        self.complete = self.shape == problem.shape and problem.state is None

    @cached_property
    def transfer(self) -> Array:
        """The PSF's complex64 spectrum, with the PSF's own leading axes."""
        return self.fourier.transfer(self.problem.psf)

    def crop(self, values: Array) -> Array:
        """A view of the frame within an array on the grid."""
        return values[(..., *self.frame)]

    def blur(self, values: Array) -> Array:
        """The PSF applied to ``(channels, *shape)`` values on the grid."""
        spectrum = self.fourier.forward(values)
        if self.problem.cross_channel:
            return self.fourier.inverse(np.einsum("ij...,j...->i...", self.transfer, spectrum))
        spectrum *= self.transfer
        return self.fourier.inverse(spectrum)


def _continued(image: Array, shape: Shape) -> Array:
    """Fill the margin with a fade from each last face to the first, so that the wrap is smooth."""
    data = np.empty((len(image), *shape), np.float32)
    filled = [slice(0, n) for n in image.shape]
    data[tuple(filled)] = image
    for axis in range(data.ndim - 1, 0, -1):
        filled[axis] = slice(None)
        lines, n = np.moveaxis(data[tuple(filled)], axis, -1), image.shape[axis]
        fade = np.linspace(0, 1, data.shape[axis] - n + 2, dtype=np.float32)[1:-1]
        lines[..., n:] = lines[..., n - 1 : n] + fade * (lines[..., :1] - lines[..., n - 1 : n])
    return data
