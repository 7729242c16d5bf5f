"""Where a PSF lies and how wide it is."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from .arguments import Lengths, kernel, voxel_size

_FINE = 16  # samples a voxel along a profile


@dataclass(frozen=True)
class Measurement:
    """A PSF's size and position. Tuples are in array order, and lengths in `unit`.

    Attributes
    ----------
    fwhm
        Full width at half maximum along each axis, through the peak. NaN where the PSF does
        not fall to half within its array.
    peak_offset, mass_offset
        How far the brightest point and the centre of mass lie from index ``n // 2``.
    total
        The sum of all values.
    edge_level
        The highest value on the array's faces as a share of the peak: large if cut too tightly.
    unit
        ``"µm"``, or ``"px"`` if no spacing was given.
    """

    fwhm: tuple[float, ...]
    peak_offset: tuple[float, ...]
    mass_offset: tuple[float, ...]
    total: float
    edge_level: float
    unit: str

    def __str__(self) -> str:
        return (
            f"FWHM: {by_axis(self.fwhm, self.unit)}\n"
            f"Peak off centre by: {by_axis(np.round(self.peak_offset, 3) + 0.0, self.unit)}\n"
            f"Brightest value at the edge: {self.edge_level:.2%} of the peak"
        )


def by_axis(lengths: ArrayLike, unit: str, axes: str = "ZYX") -> str:
    """Lengths in words, such as ``Z 0.89, Y 0.41, X 0.41 µm``."""
    values = np.asarray(lengths, float)
    names = axes[-len(values) :] if len(values) <= len(axes) else [""] * len(values)
    parts = (
        f"{name} {value:.3g}".strip() if np.isfinite(value) else f"{name} unknown"
        for name, value in zip(names, values, strict=True)
    )
    return f"{', '.join(parts)} {unit}"


def measure(
    psf: ArrayLike, spacing: Lengths | None = None, *, background: float = 0
) -> Measurement:
    """Measure a PSF's widths and position, to a fraction of a voxel.

    Parameters
    ----------
    psf
        The PSF.
    spacing
        Its voxel size in micrometres. Without it, lengths are in pixels.
    background
        A pedestal to measure from. `clean` finds and removes one.
    """
    values = kernel(kernel(psf) - background)
    steps = np.array(voxel_size(spacing, values.ndim))
    middle = np.array(values.shape) // 2
    peak = peak_position(values)
    faces = [np.take(values, [0, -1], a).max() for a, n in enumerate(values.shape) if n > 1]
    return Measurement(
        fwhm=tuple((half_widths(values, peak) * steps).tolist()),
        peak_offset=tuple(((peak - middle) * steps).tolist()),
        mass_offset=tuple(((centre_of_mass(values) - middle) * steps).tolist()),
        total=float(values.sum()),
        edge_level=float(max(faces, default=values.max()) / values.max()),
        unit="px" if spacing is None else "µm",
    )


def centre_of_mass(values: Array) -> Array:
    """The centre of mass, in indices. Negative noise counts, unless it outweighs the light."""
    mass = values if values.sum() > 0 else np.maximum(values, 0)
    grids: tuple[Array, ...] = np.indices(values.shape, sparse=True)
    return np.array([(mass * grid).sum() / mass.sum() for grid in grids])


def peak_position(values: Array, near: ArrayLike | None = None) -> Array:
    """The position of the maximum, or of the local one at index `near`, between the voxels."""
    if near is None:
        top = values >= values.max() - 1e-6 * abs(values.max())
        middle = centre_of_mass(top)
        if top.sum() > 1 and top[tuple(np.round(middle).astype(int))]:  # a flat top
            return middle
        near = np.unravel_index(values.argmax(), values.shape)
    index = np.asarray(near, int)
    position = index.astype(float)
    for axis, at in enumerate(index):
        if 0 < at < values.shape[axis] - 1:
            three = values[(*index[:axis], slice(at - 1, at + 2), *index[axis + 1 :])].astype(float)
            left, mid, right = np.log(three) if three.min() > 0 else three  # exact for a Gaussian
            if (bend := 2 * mid - left - right) > 0:
                position[axis] += np.clip((right - left) / (2 * bend), -0.5, 0.5)
    return position


def half_widths(values: Array, peak: Array) -> Array:
    """The full width at half maximum, in voxels, along each axis through `peak`."""
    from scipy import ndimage

    spline = ndimage.spline_filter(values, 3, mode="mirror")
    widths = np.full(values.ndim, np.nan)
    for axis, size in enumerate(values.shape):
        along = np.linspace(0, size - 1, _FINE * (size - 1) + 1)
        points = np.repeat(peak[:, None], len(along), axis=1)
        points[axis] = along
        line = ndimage.map_coordinates(spline, points, order=3, mode="mirror", prefilter=False)
        top = round(peak[axis] * _FINE)
        half = line[max(top - _FINE // 2, 0) : top + _FINE // 2 + 1].max() / 2
        widths[axis] = (_reach(line[top:], half) + _reach(line[top::-1], half)) / _FINE
    return widths


def _reach(line: Array, level: float) -> float:
    """How many samples `line` runs before it first falls below `level`."""
    below = np.flatnonzero(line < level)
    if not below.size or below[0] == 0:
        return np.nan
    first = below[0]
    return float(first - (level - line[first]) / (line[first - 1] - line[first]))


def rim(values: Array) -> Array:
    """The voxels that hold least of a PSF's light: the sides of the planes near its focus.

    The top and bottom of a stack will not do, since a widefield PSF's cone passes through them.
    """
    if values.ndim == 3:
        depth = len(values)
        focus = int(np.nan_to_num(values, nan=-np.inf).reshape(depth, -1).max(axis=1).argmax())
        values = values[max(focus - depth // 20, 0) : focus + depth // 20 + 1]
    inside = np.zeros(values.shape, bool)
    borders = [0 if n < 3 else max(1, n // 12) for n in values.shape[-2:]]
    inside[(..., *(slice(b, -b or None) for b in borders))] = True
    outer: Array = values.ravel() if inside.all() else values[~inside]
    return outer
