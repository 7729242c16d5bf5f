"""Checks on the numbers and arrays that the PSF functions are given."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array, Shape
from ..errors import DeconvolutionError
from ..model.varying_psf import VaryingPSF

Lengths: TypeAlias = float | Sequence[float] | Array

_MOST_VOXELS = 2**28


def number(name: str, value: Any, *, zero: bool = False) -> float:
    """`value` as a finite float above 0, or with `zero` from 0 up."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not math.isfinite(value)
        or float(value) < 0
        or (value == 0 and not zero)
    ):
        least = "from 0 up" if zero else "above 0"
        raise DeconvolutionError(f"{name} is {value!r}; give a number {least}.")
    return float(value)


def count_of(values: Any) -> int | None:
    """How many values a sequence holds; `None` for a single number."""
    if isinstance(values, str) or getattr(values, "ndim", None) == 0:
        return None
    return len(values) if hasattr(values, "__len__") else None


def per_axis(name: str, values: Any, ndim: int, *, zero: bool = False) -> tuple[float, ...]:
    """One positive number for each axis; a single one serves them all."""
    count = count_of(values)
    if count is None:
        single = values.item() if isinstance(values, np.ndarray) else values
        return (number(name, single, zero=zero),) * ndim
    if count != ndim:
        raise DeconvolutionError(
            f"{name} has {count} values for {ndim} axes; give one for each, in array order."
        )
    return tuple(number(name, value, zero=zero) for value in values)


def voxel_size(spacing: Lengths | None, ndim: int) -> tuple[float, ...]:
    """The spacing of each axis; 1 where lengths are in pixels."""
    return per_axis("spacing", 1.0 if spacing is None else spacing, ndim)


def whole_shape(shape: Any, ndim: int | None = None) -> Shape:
    """`shape` as a tuple of sizes that fits in memory."""
    if count_of(shape) is None:
        raise DeconvolutionError(
            f"shape is {shape!r}; give one size for each axis, such as (31, 31), or None."
        )
    sizes = per_axis("shape", shape, len(shape) if ndim is None else ndim)
    if not sizes or any(size != int(size) for size in sizes):
        raise DeconvolutionError(f"shape is {shape!r}; give whole numbers of voxels.")
    if math.prod(sizes) > _MOST_VOXELS:
        raise DeconvolutionError(
            f"A PSF of {' × '.join(f'{size:.0f}' for size in sizes)} voxels is too large. "
            "Check that all lengths share one unit, or give a smaller shape."
        )
    return tuple(int(size) for size in sizes)


def real_array(name: str, values: Any, dtype: type = np.float64) -> Array:
    """A floating-point copy of a real array that is not empty."""
    if isinstance(values, VaryingPSF):
        raise DeconvolutionError(
            f"The {name} is a VaryingPSF, and this takes one array. Give one of its kernels, such "
            "as psf.at(position) or psf.mean()."
        )
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise DeconvolutionError(f"The {name} is ragged; give one array.") from error
    if array.dtype.kind not in "buif":
        raise DeconvolutionError(f"The {name} holds {array.dtype} values; give real numbers.")
    if array.ndim == 0 or array.size == 0:
        raise DeconvolutionError(f"The {name} has shape {array.shape}; give an array with pixels.")
    return array.astype(dtype)


def kernel(psf: Any) -> Array:
    """A float64 copy of a finite PSF that holds some light."""
    values = real_array("PSF", psf)
    if not np.isfinite(values).all():
        raise DeconvolutionError("The PSF holds NaN or infinity; psf.clean takes them out.")
    if values.max() <= 0:
        raise DeconvolutionError("The PSF has no value above 0; give an image of a point of light.")
    return values


def unit_sum(values: Array) -> Array:
    """`values` as float32, scaled to a sum of 1."""
    return np.ascontiguousarray(values / values.sum(dtype=np.float64), np.float32)


def offsets(size: int) -> Array:
    """Each index less that of the centre, ``size // 2``."""
    return np.arange(size, dtype=np.float64) - size // 2
