"""Arrays as people have them, read a part at a time and never written to."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Shape
from ..errors import DeconvolutionError
from ..model.axes import Index, Layout

_DIMENSION_NAMES = {"time": "t", "channel": "c", "channels": "c", "band": "c", "rgb": "c"}


def as_array(given: Any, what: str) -> Any:
    """An array of real numbers at full resolution, still lazy if it was; `what` names it."""
    if isinstance(given, str | bytes | os.PathLike):
        raise DeconvolutionError(
            f"The {what} is the text {given!r}, not an array. Read a file with "
            "napari_hyperdeconv.io.read(path).data."
        )
    if hasattr(given, "data") and any(hasattr(given, a) for a in ("dims", "multiscale", "optics")):
        given = given.data  # an xarray, a layer, or a file that we opened
    if isinstance(given, Sequence) and _is_pyramid(given):
        given = given[0]
    if isinstance(given, np.ndarray) and not np.ma.isMaskedArray(given):
        given = np.asarray(given)
    try:
        shape, kind = tuple(given.shape), np.dtype(given.dtype).kind
    except (AttributeError, TypeError):
        try:
            given = np.asarray(given)
        except (TypeError, ValueError) as error:
            raise DeconvolutionError(
                f"The {what} is not an array ({error}). Give an array of numbers."
            ) from error
        shape, kind = given.shape, given.dtype.kind
    if kind == "c":
        raise DeconvolutionError(
            f"The {what} is complex. Give intensities: its real part, or its squared magnitude."
        )
    if kind not in "biuf":
        raise DeconvolutionError(
            f"The {what} does not hold numbers (its type is {given.dtype}). Give an array of "
            "integers or floats."
        )
    if any(n != n for n in shape):
        raise DeconvolutionError(
            f"The {what}'s shape is unknown; call compute_chunk_sizes() on it."
        )
    if not shape:
        raise DeconvolutionError(f"The {what} is a single number. Give an array.")
    if 0 in shape:
        raise DeconvolutionError(
            f"The {what} is empty: its shape is {shape}. Check how it was cut."
        )
    return given


def _is_pyramid(levels: Sequence[Any]) -> bool:
    if hasattr(levels, "shapes"):  # napari's multiscale data, which NumPy reads as the smallest
        return True
    if len(levels) < 2 or not all(hasattr(level, "shape") for level in levels):
        return False
    first, second = levels[0].shape, levels[1].shape
    shrinks = len(first) == len(second) and all(a >= b for a, b in zip(first, second, strict=True))
    return shrinks and first != second


def own_axes(image: Any) -> str | None:
    """The axes that an xarray or an opened file names itself, if they are all understood."""
    if hasattr(image, "optics"):
        return str(image.axes)
    names = [str(name).lower() for name in getattr(image, "dims", ())]
    letters = [_DIMENSION_NAMES.get(name, name) for name in names]
    understood = letters and set(letters) <= set("tczyxs") and len(set(letters)) == len(letters)
    return "".join(letters).upper() if understood else None


def load(array: Any, index: Any = ...) -> Array:
    """A part of any array, in memory. A masked array keeps its mask."""
    part = array[index]
    if hasattr(part, "compute"):
        part = part.compute()
    return part if np.ma.isMaskedArray(part) else np.asarray(part)


@dataclass(frozen=True)
class Source:
    """An image with its mask.

    Attributes
    ----------
    mask_axes
        For each axis of the mask, the image's axis that it lies along.
    """

    image: Any
    mask: Any = None
    mask_axes: tuple[int, ...] = ()

    @classmethod
    def of(cls, image: Any, mask: Any, layout: Layout) -> "Source":
        """Pair an image with a mask of its shape, of its spatial shape, or one that broadcasts."""
        if mask is None:
            return cls(image)
        mask = as_array(mask, "mask")
        return cls(image, mask, _mask_axes(tuple(mask.shape), layout))

    def read(self, index: Index, *, masked: bool = True) -> tuple[Array, Array | None]:
        """float32 values, which may be the image's own memory, and where they are masked out."""
        part = load(self.image, index)
        hidden = np.ma.getmaskarray(part) if masked and np.ma.is_masked(part) else None
        part = np.ma.getdata(part)
        if masked and self.mask is not None:
            untrusted = np.broadcast_to(self._untrusted(index), part.shape)
            hidden = untrusted if hidden is None else hidden | untrusted
        if hidden is not None:
            part = np.where(hidden, part.dtype.type(0), part)
        return _single_precision(part), hidden

    def _untrusted(self, index: Index) -> Array:
        at = tuple(
            index[axis] if n > 1 else 0
            for axis, n in zip(self.mask_axes, self.mask.shape, strict=True)
        )
        part = np.ma.filled(load(self.mask, at), 0)
        varying = {a for a, n in zip(self.mask_axes, self.mask.shape, strict=True) if n > 1}
        kept = [axis for axis, item in enumerate(index) if isinstance(item, slice)]
        untrusted = (part == 0) | (part != part)
        return np.expand_dims(untrusted, [i for i, a in enumerate(kept) if a not in varying])


def _mask_axes(shape: Shape, layout: Layout) -> tuple[int, ...]:
    everything = range(len(layout.shape))
    for axes in (
        [a for a in everything if layout.axes[a] in "ZYX"],
        [a for a in everything if layout.axes[a] in "YX"],
        [a for a in everything if layout.axes[a] != "C"],
        everything[-len(shape) :],
    ):
        fits = len(axes) == len(shape)
        if fits and all(n in (1, layout.shape[a]) for n, a in zip(shape, axes, strict=True)):
            return tuple(axes)
    raise DeconvolutionError(
        f"The mask has shape {shape}, and the image {layout.shape}. Give a mask of the image's "
        "shape or of its spatial shape, True where a pixel can be trusted."
    )


def _single_precision(part: Array) -> Array:
    with np.errstate(over="raise", under="ignore", invalid="ignore"):
        try:
            values = np.asarray(part, np.float32, order="C")
        except FloatingPointError:
            raise out_of_range("above 1e38") from None
    wide = part.dtype.kind == "f" and part.dtype.itemsize > 4
    if wide and values.flat[0] == 0 and not values.any() and part.any():
        raise out_of_range("that are all below 1e-45")
    return values if values.flags.aligned else values.copy()


def out_of_range(which: str) -> DeconvolutionError:
    """The error for values that single precision cannot hold."""
    return DeconvolutionError(
        f"The image has values {which}, beyond what a float32 result can hold. Change its units "
        "by a constant factor, or mask those pixels."
    )
