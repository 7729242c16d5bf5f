"""A grey image as the fits take it, at full size or reduced."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..model.problem import AT_LEAST, MEASURED, Problem

_BLOCK = 8  # pixels a side, in which the noise is measured
_EDGE_WIDTH = 1.5  # of the Gaussian under which noise makes no edges
_ABOVE_NOISE = 10  # times its mean power, which noise alone reaches in one pixel of 20,000
_NEIGHBOURHOOD = 25  # pixels a side, over which the edges' directions are pooled
_LEAST_EDGES, _ENOUGH_EDGES = 150, 1000  # pixels of edge: for any fit, and for a good one
_ONE_WAY = 0.005  # the ratio of the gradient's power along and across stripes; long shake has 0.05
_OUTLIERS = 2  # percent of the pixels at either end, which do not count towards the range
_GLOW = 3  # pixels around a highlight that are left out with it
_ANTIALIAS = 0.35  # the Gaussian that leaves a reduced image as crisp as a camera's, in its pixels
_SPOILT = 0.2  # the share of defects from which a reduced pixel counts as one


@dataclass(frozen=True, eq=False)
class Plane:
    """Pixels, with what is known of each.

    Attributes
    ----------
    measured, clipped
        Where a value is right, and where it is only a lower bound. Elsewhere it is a smooth fill.
    noise
        The standard deviation of the noise.
    """

    values: Array
    measured: Array
    clipped: Array
    noise: float

    @classmethod
    def of(cls, problem: Problem) -> "Plane":
        """A crop, with its noise. Highlights count as clipped, with the glow around them.

        They would outweigh all other edges, and a camera's response to them is not linear.
        """
        values = problem.image[0]
        state = np.full(values.shape, MEASURED) if problem.state is None else problem.state[0]
        measured = state == MEASURED
        plane = cls(values, measured, state == AT_LEAST, _noise_at_edges(values, measured))
        dark, bright = np.percentile(values[::2, ::2], [_OUTLIERS, 100 - _OUTLIERS])
        for ceiling in (np.float32(bright + (bright - dark) / 2), np.float32(np.inf)):
            lights = plane.clipped | (values > ceiling)
            if not lights.any():
                break
            glow = ndimage.maximum_filter(lights, 2 * _GLOW + 1)
            dimmed = cls(np.minimum(values, ceiling), measured & ~glow, glow, plane.noise)
            if dimmed.edge_pixels > _ENOUGH_EDGES:  # or else the lights are all that there is
                return dimmed
        return plane

    @property
    def featureless(self) -> bool:
        """Whether there are too few edges to show a blur, or all run the same way."""
        if self.edge_pixels < _LEAST_EDGES:
            return True
        weakest, strongest = np.linalg.eigvalsh(self.slopes @ self.slopes.T)
        return bool(weakest < _ONE_WAY * strongest)

    @cached_property
    def contrast(self) -> float:
        """The root mean square of the gradient, without the noise's part."""
        if not self.measured.any():
            return 0.0
        down = np.diff(self.values, axis=0, append=self.values[-1:])
        across = np.diff(self.values, axis=1, append=self.values[:, -1:])
        power = float(np.mean((down**2 + across**2)[self.measured], dtype=float))
        return math.sqrt(max(power - 4 * self.noise**2, 0.1 * power))

    @cached_property
    def _smooth_gradient(self) -> Array:
        orders = (1, 0), (0, 1)
        return np.array([ndimage.gaussian_filter(self.values, _EDGE_WIDTH, o) for o in orders])

    @property
    def slopes(self) -> Array:
        """The smoothed gradient along each axis, at the measured pixels."""
        return self._smooth_gradient[:, self.measured].astype(float)

    @cached_property
    def edge_pixels(self) -> float:
        """How many pixels share the gradient's power: its participation ratio, noise aside."""
        power = (self.slopes**2).sum(axis=0)
        of_noise = self.noise**2 / (4 * math.pi * _EDGE_WIDTH**4)
        power = power[power > _ABOVE_NOISE * of_noise]
        return float(power.sum() ** 2 / (power**2).sum()) if power.size else 0.0

    def reduced(self, factor: float) -> "Plane":
        """The same view with pixels `factor` times as large."""
        if factor == 1:
            return self
        width = _ANTIALIAS * math.sqrt(factor**2 - 1)
        rows, columns = (_reduction(n, factor, width) for n in self.values.shape)
        values = rows @ self.values @ columns.T
        spoilt = clipped = np.zeros(values.shape, bool)
        if not self.measured.all():
            spoilt, clipped = (
                rows @ marks.astype(np.float32) @ columns.T > _SPOILT
                for marks in (~self.measured, self.clipped)
            )
        gain = float(np.linalg.norm(rows[len(rows) // 2])) ** 2
        return Plane(values, ~spoilt, clipped, self.noise * gain)

    def halves(self) -> list["Plane"]:
        """The upper and the lower half."""
        parts = (np.array_split(a, 2) for a in (self.values, self.measured, self.clipped))
        return [Plane(v, m, c, self.noise) for v, m, c in zip(*parts, strict=True)]

    def busiest(self, side: int) -> "Plane":
        """The window of about ``side²`` pixels that has the most edges of all directions."""
        rows = min(self.values.shape[0], max(side, side**2 // self.values.shape[1]))
        size = rows, min(self.values.shape[1], side**2 // rows)
        if size == self.values.shape:
            return self
        down, across = self._smooth_gradient * ndimage.minimum_filter(self.measured, 5)
        yy, xx, xy = (
            ndimage.uniform_filter(product, _NEIGHBOURHOOD)
            for product in (down * down, across * across, down * across)
        )
        # The structure tensor's lesser eigenvalue: stripes say nothing of the blur along them.
        edges = np.sqrt(np.maximum(yy + xx - np.hypot(yy - xx, 2 * xy), 0))
        table = np.pad(edges.cumsum(0, float).cumsum(1), (1, 0))
        sums = table[size[0] :] - table[: -size[0]]
        sums = sums[:, size[1] :] - sums[:, : -size[1]]
        corner = np.unravel_index(sums.argmax(), sums.shape)
        window = tuple(slice(c, c + n) for c, n in zip(corner, size, strict=True))
        return Plane(self.values[window], self.measured[window], self.clipped[window], self.noise)


def _noise_at_edges(values: Array, measured: Array) -> float:
    """The noise in the finest diagonal detail, which blur empties, where the edges are bright.

    Photon noise grows with the light, and what exceeds the figure here would pass for sharp scene.
    """

    def blocks(pixels: Array) -> Array:
        rows, columns = (n // _BLOCK for n in pixels.shape)
        tiles = pixels[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK)
        return np.asarray(tiles.swapaxes(1, 2).reshape(-1, _BLOCK**2))

    detail = np.diff(np.diff(values, 2, axis=0), 2, axis=1) / 6  # a filter of norm 1
    noise, light = np.sqrt((blocks(detail) ** 2).mean(axis=1)), blocks(values[1:-1, 1:-1])
    usable = (blocks(measured[1:-1, 1:-1]).mean(axis=1) > 0.9) & (noise > 0)
    if not usable.any():
        return 0.0
    order = np.argsort(light[usable].mean(axis=1), kind="stable")
    edges = np.cumsum(light[usable].var(axis=1)[order], dtype=float)
    bright = order[np.searchsorted(edges, edges[-1] / 2) :]
    return float(np.median(noise[usable][bright]))


def _reduction(length: int, factor: float, width: float) -> Array:
    """The matrix that smooths a line by a Gaussian and samples it every `factor` pixels."""
    places = (np.arange(int(length / factor)) + 0.5) * factor - 0.5
    # Below half a pixel, a sampled Gaussian would favour the nearest pixel and so shift edges.
    distance = (np.arange(length) - places[:, None]) / max(width, 0.5)
    weights = np.where(np.abs(distance) < 5, np.exp(-0.5 * np.minimum(distance**2, 25)), 0)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)
