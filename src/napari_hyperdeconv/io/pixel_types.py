"""The type in which pixels are stored: float32, scaled integers, or their own."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DeconvolutionError
from .formats.base import Writer
from .image import Image
from .lazy import raw_array
from .streaming import Converted, RawTarget, blocks, is_dask, pour, quantise

DTYPES = ("float32", "uint8", "uint16", "int16")
FLOAT = np.dtype(np.float32)


def integer_scale(peak: float, dtype: Any) -> float:
    """The factor by which values up to `peak` are stored in an integer type.

    It is 1 where counts fit and keep their precision, and otherwise the largest power of two
    that fits.
    """
    top = np.iinfo(dtype).max
    if not 0 < peak < math.inf or min(top / 8, 100) <= peak <= top:
        return 1.0
    return float(2.0 ** math.floor(math.log2(top / peak)))


def stored_type(dtype: Any, scale: float | None) -> np.dtype[Any]:
    try:
        name: str = np.dtype(dtype).name
    except TypeError:
        name = str(dtype)
    if name not in DTYPES:
        raise DeconvolutionError(f"{name} cannot be written. Choose from {', '.join(DTYPES)}.")
    if scale is not None and (name == "float32" or not 0 < scale < math.inf):
        raise DeconvolutionError(
            f"A scale of {scale} for {name} makes no sense. Give a positive scale with an integer "
            "type, or leave it out."
        )
    return np.dtype(name)


def spooled(images: list[Image], file: Path) -> list[Image]:
    """Compute lazy images into `file`: integers need two passes, and a run must not be repeated."""
    lazy = [i for i, image in enumerate(images) if is_dask(image.data)]
    sizes = [math.prod(images[i].shape) * FLOAT.itemsize for i in lazy]
    offsets = {i: sum(sizes[:n]) for n, i in enumerate(lazy)}
    file.touch()
    pour(
        [Converted(images[i].data, FLOAT) for i in lazy],
        [RawTarget(file, offsets[i], images[i].shape, FLOAT) for i in lazy],
    )
    return [
        replace(image, data=raw_array(file, offsets[i], image.shape, FLOAT)) if i in lazy else image
        for i, image in enumerate(images)
    ]


def as_integers(image: Image, dtype: np.dtype[Any], scale: float | None) -> Image:
    data, floats = image.data, Converted(image.data, FLOAT)
    if scale is None and np.can_cast(data.dtype, dtype):
        scale = 1.0
    if scale is None:
        peak = 0.0
        for window in blocks(data):
            block = floats.convert(data[window])
            sizes = np.abs(block) if dtype.kind == "i" else block
            peak = max(peak, float(sizes.max(initial=0, where=np.isfinite(block))))
        scale = integer_scale(peak, dtype)
    clipped = sum(quantise(floats.convert(data[w]), dtype, scale)[1] for w in blocks(data))
    converted = Converted(data, dtype, scale)
    return replace(image, data=converted, scale=image.scale * scale, clipped=clipped)


def _integer_range(data: Any) -> tuple[int, int]:
    if is_dask(data):
        return int(data.min()), int(data.max())
    pieces = (np.asarray(data[window]) for window in blocks(data))
    lows, highs = zip(*((int(piece.min()), int(piece.max())) for piece in pieces), strict=True)
    return min(lows), max(highs)


def _holds(dtype: np.dtype[Any], low: int, high: int) -> bool:
    """Whether `dtype` holds every integer from `low` to `high`."""
    if dtype.kind == "f":
        return bool(max(-low, high) <= 2 ** (np.finfo(dtype).nmant + 1))
    return np.iinfo(dtype).min <= low and high <= np.iinfo(dtype).max


def in_own_type(image: Image, writer: Writer) -> Image:
    """`image` in its own type, or else in the narrowest of the format that keeps every value."""
    data = image.data
    own = np.dtype(data.dtype).newbyteorder("=")
    if np.ma.is_masked(data):  # masked pixels become NaN
        own = np.result_type(own, FLOAT)
    choices = [np.dtype(name) for name in writer.dtypes]
    if own in choices:
        fitting = [own]
    elif own.kind == "f":
        fitting = [dtype for dtype in choices if np.can_cast(own, dtype)]
    else:
        limits = (0, 1) if own.kind == "b" else (np.iinfo(own).min, np.iinfo(own).max)
        fitting = [dtype for dtype in choices if _holds(dtype, *limits)]
        if not fitting:
            limits = _integer_range(data)
            fitting = [dtype for dtype in choices if _holds(dtype, *limits)]
    if not fitting:
        raise DeconvolutionError(
            f"The format {writer.name} has no type that keeps the {own} values of "
            f"{image.name or 'the image'}. Write OME-Zarr, or convert them first."
        )
    return replace(image, data=Converted(data, fitting[0], exact=True))
