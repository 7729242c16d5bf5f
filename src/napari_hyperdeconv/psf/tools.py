"""Centre, crop and resample a PSF. Its centre is index ``n // 2`` on each axis."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import DeconvolutionError, warn
from .arguments import Lengths, kernel, number, offsets, per_axis, whole_shape
from .widths import centre_of_mass, peak_position, rim


def resample(psf: ArrayLike, from_spacing: Lengths, to_spacing: Lengths) -> Array:
    """Put a PSF on voxels of another size, keeping its light and its centre.

    Each new voxel gets the light that falls within it, read off a spline through the running sum.

    Parameters
    ----------
    psf
        The PSF, with spatial axes only.
    from_spacing, to_spacing
        Its present and its wanted voxel size, in one unit and in array order.

    Returns
    -------
    numpy.ndarray
        float32, with the same sum. An axis that was resampled has an odd size.
    """
    values = kernel(psf)
    old = per_axis("from_spacing", from_spacing, values.ndim)
    new = per_axis("to_spacing", to_spacing, values.ndim)
    ratios = {
        axis: new[axis] / old[axis]
        for axis, size in enumerate(values.shape)
        if size > 1 and not math.isclose(new[axis], old[axis], rel_tol=1e-6)
    }
    shape = list(values.shape)
    for axis, ratio in ratios.items():
        shape[axis] = 2 * math.ceil((shape[axis] // 2 + 0.5) / ratio - 0.5 - 1e-9) + 1
    whole_shape(shape)
    signed, total = values.min() < 0, values.sum()
    for axis in sorted(ratios, key=lambda axis: -ratios[axis]):  # shrink before growing
        shares = _shares(values.shape[axis], shape[axis], ratios[axis])
        values = np.moveaxis(np.tensordot(shares, values, (1, axis)), 0, axis)
    if not signed:
        values = _without_undershoot(values, total)
    return np.ascontiguousarray(values, np.float32)


def _shares(old: int, new: int, ratio: float) -> Array:
    """The ``(new, old)`` matrix of how much of each old voxel's light a new voxel gets."""
    from scipy.interpolate import CubicSpline

    edges = np.arange(old + 1) - old // 2 - 0.5
    running = CubicSpline(edges, np.tri(old + 1, old, -1), bc_type="natural")
    wanted = (np.arange(new + 1) - new // 2 - 0.5) * ratio
    return np.asarray(np.diff(running(wanted.clip(edges[0], edges[-1])), axis=0))


def _without_undershoot(values: Array, total: float) -> Array:
    """Take out the negative ripples that a spline leaves beside a sharp peak."""
    positive: Array = np.maximum(values, 0)
    positive *= total / positive.sum()
    return positive


def centre(psf: ArrayLike, on: Literal["peak", "mass"] = "peak", *, subvoxel: bool = True) -> Array:
    """Move a PSF to index ``n // 2`` on each axis.

    A PSF stored around the array's corner, as for an FFT, is unwrapped.

    Parameters
    ----------
    psf
        The PSF.
    on
        What goes to the centre: the brightest point, or the centre of mass, which suits a
        motion kernel.
    subvoxel
        Whether to interpolate. Otherwise the PSF moves by whole voxels.

    Returns
    -------
    numpy.ndarray
        float32, of the same shape. A warning says if light was pushed out of it.
    """
    from scipy import ndimage

    if on not in ("peak", "mass"):
        raise DeconvolutionError(f"on is {on!r}; give 'peak' or 'mass'.")
    values = kernel(psf)
    for axis, size in enumerate(values.shape):
        profile = np.moveaxis(values, axis, 0).reshape(size, -1).max(axis=1)
        profile -= profile.min()
        at_end = profile.argmax() in (0, size - 1)
        if size > 3 and at_end and min(profile[0], profile[-1]) > 2 * profile[size // 2]:
            values = np.roll(values, size // 2, axis)
    floor = float(np.median(rim(values)))
    light = values - floor
    if light.max() <= 0 or (on == "mass" and light.sum() <= 0):  # it fills its array
        floor, light = 0.0, values
    position = peak_position(light) if on == "peak" else centre_of_mass(light)
    shift = np.array(values.shape) // 2 - position
    whole = np.round(shift)
    moved = ndimage.shift(light, whole, order=0, mode="grid-constant")
    noise = min(5 * rim(light).std(), light.max() / 10)
    if (lost := 1 - moved[moved > noise].sum() / light[light > noise].sum()) > 0.01:
        warn(
            f"Centring pushed {lost:.0%} of the PSF's light out of its array. "
            "To keep it, first enlarge the array with psf.crop."
        )
    if subvoxel and np.abs(shift - whole).max() > 1e-3:
        total = moved.sum() + floor * moved.size
        moved = ndimage.shift(moved, shift - whole, order=5, mode="nearest") + floor
        if values.min() >= 0:
            moved = _without_undershoot(moved, total)
    else:
        moved += floor
    return np.asarray(moved, np.float32)


def crop(psf: ArrayLike, shape: Sequence[int] | None = None, *, keep: float | None = None) -> Array:
    """Cut a PSF down about its centre.

    Parameters
    ----------
    psf
        The PSF.
    shape
        The size to cut to. Where it exceeds the PSF, zeros are added.
    keep
        In place of `shape`: the least share of the light to keep. 0.995 if neither is given.

    Returns
    -------
    numpy.ndarray
        float32; the values are not rescaled.
    """
    values = kernel(psf)
    if shape is not None and keep is not None:
        raise DeconvolutionError("Both shape and keep are given; give one of them.")
    if shape is None:
        share = number("keep", 0.995 if keep is None else keep)
        if share > 1:
            raise DeconvolutionError(f"keep is {share:g}; give a share up to 1, such as 0.99.")
        shape = [_size_holding(values, a, (1 - share) / values.ndim) for a in range(values.ndim)]
    cut = np.zeros(whole_shape(shape, values.ndim), np.float32)
    common = np.minimum(cut.shape, values.shape)

    def middle(array: Array) -> Array:
        starts = np.array(array.shape) // 2 - common // 2
        return array[tuple(slice(a, a + n) for a, n in zip(starts, common, strict=True))]

    middle(cut)[...] = middle(values)
    return cut


def _size_holding(values: Array, axis: int, loss: float) -> int:
    """The least odd size along `axis` outside which lies at most the share `loss` of the light."""
    size = values.shape[axis]
    profile = np.abs(np.moveaxis(values, axis, 0)).reshape(size, -1).sum(axis=1)
    within = np.bincount(np.abs(offsets(size)).astype(int), profile).cumsum()
    return min(size, 2 * int(np.argmax(within >= within[-1] * (1 - loss))) + 1)
