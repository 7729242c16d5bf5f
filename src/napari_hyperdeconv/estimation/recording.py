"""What an estimator is given: one channel, read a crop at a time."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from ..arrays import Shape, Window
from ..model.optics import Optics
from ..model.problem import MEASURED, Problem

# Gets the share of a search that is done, from 0 to 1, and may raise to cancel it.
ProgressCallback: TypeAlias = Callable[[float], None]

_MOST_CANDIDATES = 64  # crops that are read to choose from, however large the image
_MOST_CANDIDATE_PIXELS = 2**24
_WHOLE = 1.25  # an axis up to this many times the crop's length is not cut
_BIN = 4  # pixels a side that are averaged before edges are measured, so that noise counts little


def part_of(progress: ProgressCallback, start: float, end: float) -> ProgressCallback:
    """The callback for a step that takes a search from the share `start` to `end`."""
    return lambda done: progress(start + (end - start) * done)


@dataclass(frozen=True, eq=False)
class Crop:
    """A part of a frame, and where it lies."""

    problem: Problem
    window: Window
    frame: int


@dataclass(frozen=True, eq=False)
class Recording:
    """One channel of an image, or the brightness of a colour photograph.

    Attributes
    ----------
    shape
        A frame's shape, of two or three axes.
    read
        Gives a window of a numbered frame, scaled and with its defects marked. The problem's PSF
        is the one to refine, or else a placeholder.
    frames
        How many frames, such as time points, share the PSF.
    spacing
        The voxel size along a frame's axes in micrometres, if it is known.
    optics
        What is known of the microscope, if anything is.
    colour
        Whether this is the brightness of a colour photograph.
    """

    shape: Shape
    read: Callable[[int, Window], Problem]
    frames: int = 1
    spacing: tuple[float, ...] | None = None
    optics: Optics | None = None
    colour: bool = False
    _ranked: dict[Shape, list[tuple[int, Window]]] = field(default_factory=dict, repr=False)

    def crops(self, shape: Shape, count: int = 1) -> list[Crop]:
        """Up to `count` crops of about `shape`, those with the most usable structure first."""
        size = tuple(n if n <= _WHOLE * c else c for n, c in zip(self.shape, shape, strict=True))
        if size not in self._ranked:
            places = self._candidates(size)
            if len(places) > 1:
                places.sort(key=lambda place: -_structure(self.read(*place)))
            self._ranked[size] = places
        return [
            Crop(self.read(frame, window), window, frame)
            for frame, window in self._ranked[size][:count]
        ]

    def _candidates(self, size: Shape) -> list[tuple[int, Window]]:
        """Windows that cover every frame, or an evenly spread sample of them."""
        lines = [
            [
                slice(s, s + k)
                for s in np.linspace(0, n - k, -(-n // k)).round().astype(int).tolist()
            ]
            for n, k in zip(self.shape, size, strict=True)
        ]
        windows = list(itertools.product(*lines))
        total = self.frames * len(windows)
        most = min(_MOST_CANDIDATES, max(2, _MOST_CANDIDATE_PIXELS // math.prod(size)))
        numbers = list(range(total))[:most]
        if total > most:
            # Steps of the golden ratio never fall in with the grid's rows or columns.
            golden = (math.sqrt(5) - 1) / 2
            numbers = sorted({int((0.5 + i * golden) % 1 * total) for i in range(most)})
        return [(n // len(windows), windows[n % len(windows)]) for n in numbers]


def _structure(problem: Problem) -> float:
    """How strong a crop's edges are in their weakest direction, away from its defects."""
    planes = problem.image[0].reshape(-1, *problem.shape[-2:])
    rows, columns = (n // _BIN for n in planes.shape[1:])
    if min(rows, columns) < 2:
        return float(planes.std())
    blocks, kept = (-1, rows, _BIN, columns, _BIN), np.s_[..., : rows * _BIN, : columns * _BIN]
    slopes = np.stack(np.gradient(planes[kept].reshape(blocks).mean(axis=(2, 4)), axis=(1, 2)))
    if problem.state is not None:
        spoilt = (problem.state[0][kept] != MEASURED).reshape(blocks).mean(axis=(2, 4)) > 0.25
        slopes *= ~ndimage.maximum_filter(spoilt, (1, 3, 3))
    slopes = slopes.reshape(2, -1).astype(float)
    # Weighing by magnitude, not by its square, keeps one bright spot from deciding.
    slopes /= np.sqrt(np.hypot(*slopes) + 1e-12)
    return float(np.linalg.eigvalsh(slopes @ slopes.T)[0])
