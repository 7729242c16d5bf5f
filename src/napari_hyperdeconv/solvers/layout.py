"""The grid that a solver works on, and what solvers measure on it."""

from dataclasses import replace
from math import log, prod, sqrt

import numpy as np

from ..arrays import Array
from ..kernels.pixels import each_pixel, moments, residual
from ..kernels.threads import over_slabs
from ..kernels.transforms.cosine import Cosine, is_even
from ..model.grid import Grid
from ..model.problem import Problem


class MirrorGrid(Grid):
    """The bare frame with mirrored (Neumann) faces, on which the DCT replaces the FFT."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(replace(problem, boundary="periodic"))
        self.problem = problem
        self.fourier = Cosine(self.shape)


def lay_out(problem: Problem) -> Grid:
    """The problem's grid. A reflected scene under an even PSF needs no margin and is exact."""
    uniform = problem.variation is None
    if problem.boundary == "reflect" and uniform and is_even(problem.psf, len(problem.shape)):
        return MirrorGrid(problem)
    return Grid(problem)


def is_mirrored(grid: Grid) -> bool:
    """Whether differences must stop at the grid's faces instead of wrapping around."""
    return isinstance(grid, MirrorGrid)


def laplacian(grid: Grid) -> tuple[Array, Array]:
    """The negative Laplacian's spectrum: one part for each row, one for each column."""
    steps = zip(grid.fourier.frequencies(), grid.problem.spacing, strict=True)
    *outer, last = ((2 * np.sin(np.pi * f) / step) ** 2 for f, step in steps)
    return np.asarray(sum(outer), np.float32).ravel(), np.asarray(last, np.float32).ravel()


class Blur:
    """The grid's blur and its adjoint, into buffers; `out` may be the input."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.spectrum = np.empty(
            (len(grid.problem.image), *grid.fourier.spectrum_shape),
            np.float32 if is_mirrored(grid) else np.complex64,
        )

    def forward(self, values: Array, out: Array) -> Array:
        """``H · values``."""
        return self._grid.operator.forward(values, out, self.spectrum)

    def adjoint(self, values: Array, out: Array) -> Array:
        """``Hᵀ · values``."""
        return self._grid.operator.adjoint(values, out, self.spectrum)

    def residual(self, scene: Array, out: Array) -> Array:
        """``y − H · scene``, but 0 where the data are missing or are a lower bound that is met."""
        grid = self._grid
        each_pixel(residual, grid.blur(scene, out, self.spectrum), grid.data, grid.state, out)
        return out

    def shortfall(self, scene: Array, out: Array) -> Array:
        """`residual`, by the name that solvers written for release 0.1.0 call."""
        return self.residual(scene, out)


class ChangeMeter:
    """Measures how far an estimate moved within the frame, against the contrast there.

    Contrast, not size, is the yardstick, so that a pedestal does not pass for convergence.
    """

    def __init__(self, grid: Grid) -> None:
        rows = np.arange(prod(grid.data.shape[:-1])).reshape(grid.data.shape[:-1])
        self._rows = rows[(slice(None), *grid.frame[:-1])].ravel()
        self._width = grid.problem.shape[-1]
        self._origin = np.float32(grid.data.flat[0])

    def __call__(self, new: Array, old: Array) -> float:
        count = len(self._rows) * self._width
        arrays = new.reshape(-1, new.shape[-1]), old.reshape(-1, old.shape[-1])
        sums = over_slabs(
            moments, len(self._rows), count, *arrays, self._rows, self._width, self._origin
        )
        moved, mean, square = (sum(column) / count for column in zip(*sums, strict=True))
        # A flat image has no contrast, and still moves by rounding.
        least = 1e-2 * max(abs(mean + float(self._origin)), 0.1)
        return sqrt(moved / max(square - mean**2, least**2))


class Countdown:
    """Turns a falling change into the share of a run that is done, from `start` up.

    Attributes
    ----------
    finished
        Whether the last change was within the tolerance, after the `fewest` iterations.
    """

    def __init__(self, tolerance: float, most: int, start: float = 0.0, fewest: int = 1) -> None:
        self._tolerance, self._start = max(tolerance, 1e-30), start
        self._most, self._fewest = most, min(fewest, most)
        self._largest = self._share = 0.0
        self.finished = False

    def __call__(self, iteration: int, change: float) -> float:
        self._largest, fallen = max(self._largest, change), 1.0
        if change > self._tolerance:
            # The change falls fastest at first.
            fallen = (log(self._largest / change) / log(self._largest / self._tolerance)) ** 3
        self.finished = change <= self._tolerance and iteration >= self._fewest
        self._share = max(
            self._share, min(fallen, iteration / self._fewest), iteration / self._most
        )
        return self._start + (1 - self._start) * self._share
