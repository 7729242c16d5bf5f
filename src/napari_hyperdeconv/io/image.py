"""What a file holds: an array with its axes, voxel size and optics."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Shape
from ..errors import DeconvolutionError
from ..model.optics import Optics
from ..model.varying_psf import VaryingPSF

SPATIAL = "ZYX"
OUR_RESULT = "it is a result of napari-hyperdeconv"
_SPARE_LETTERS = "TZCQPRUVW"


@dataclass(frozen=True, eq=False)
class Image:
    """One image of a file.

    Attributes
    ----------
    data : array
        The pixels at full resolution: a dask array where the format can be read in parts.
    axes : str
        One letter an axis, such as ``"TCZYX"``. Colour is a last axis ``C``.
    spacing : tuple of float or None
        Voxel size of the spatial axes in micrometres, in array order. None unless all are known.
    optics : tuple of Optics
        One a channel, with None for each value that the file lacks.
    channel_names : tuple of str or None
    name : str
    path : Path or None
        The file or folder that was opened.
    header : astropy.io.fits.Header or None
        The FITS header, with its WCS.
    files : tuple of Path
        Every file that holds a part of the image.
    axes_guessed : bool
        True where the file does not name its axes, so that `axes` follows from the shape.
    voxel_size : dict
        Micrometres by axis letter, as far as known; it may hold Y and X where `spacing` is None.
    time_step : float or None
        Seconds between time points.
    levels : tuple of arrays
        The smaller levels of a pyramid, largest first.
    role : str
        ``"input"``, or in a saved result ``"restored"``, ``"zeta"``, ``"residual"`` or ``"psf"``.
    report : dict or None
        The report of the run that made the image.
    placement, display : dict or None
        Where the image lay in napari, and how it looked.
    scale, clipped : float, int
        Of integer output: the factor applied before rounding, and how many pixels did not fit.
    kernel_index : tuple of int
        Of one kernel among several: ``(channel,)`` or ``(to_channel, from_channel)``.
    kernel_positions : dict or None
        Of a PSF that varies: the positions along z, y or x. Its kernels lie along a first axis
        ``P``, with the last list of positions running fastest.
    bayer : str or None
        Of a raw mosaic from a colour camera: the filters' pattern as the file states it, such as
        ``"RGGB"``.
    deconvolved : str or None
        The words by which the file says that it has been deconvolved already.
    alias : str
        Another name by which `read` finds it, such as the one that a plate's field gives itself.
    """

    data: Any
    axes: str
    spacing: tuple[float, ...] | None = None
    optics: tuple[Optics, ...] = ()
    channel_names: tuple[str, ...] | None = None
    name: str = ""
    path: Path | None = None
    header: Any = field(default=None, repr=False)
    files: tuple[Path, ...] = field(default=(), repr=False)
    axes_guessed: bool = field(default=False, repr=False)
    voxel_size: dict[str, float] = field(default_factory=dict, repr=False)
    time_step: float | None = field(default=None, repr=False)
    levels: tuple[Any, ...] = field(default=(), repr=False)
    role: str = field(default="input", repr=False)
    report: dict[str, Any] | None = field(default=None, repr=False)
    placement: dict[str, Any] | None = field(default=None, repr=False)
    display: dict[str, Any] | None = field(default=None, repr=False)
    scale: float = field(default=1.0, repr=False)
    clipped: int = field(default=0, repr=False)
    kernel_index: tuple[int, ...] = field(default=(), repr=False)
    kernel_positions: dict[str, list[float]] | None = field(default=None, repr=False)
    bayer: str | None = field(default=None, repr=False)
    deconvolved: str | None = field(default=None, repr=False)
    alias: str = field(default="", repr=False)

    @property
    def shape(self) -> Shape:
        """The shape of `data`."""
        if isinstance(self.data, VaryingPSF):
            return (math.prod(map(len, self.data.positions.values())), *self.data.kernel_shape)
        return tuple(int(n) for n in self.data.shape)

    @property
    def cautions(self) -> tuple[str, ...]:
        """What whoever restores this image should be told first, a sentence for each thing."""
        return tuple(filter(None, (deconvolved_caution(self), bayer_caution(self))))


def deconvolved_caution(image: Image) -> str | None:
    evidence = image.deconvolved
    if image.role == "restored":
        evidence = OUR_RESULT
    return evidence and (
        f"{image.name or 'The image'} has already been deconvolved ({evidence}). A second pass "
        "with the instrument's PSF breaks structures up; start from the raw image instead."
    )


def bayer_caution(image: Image) -> str | None:
    return image.bayer and (
        f"{image.name or 'The image'} is a raw Bayer mosaic ({image.bayer}), in which neighbouring "
        "pixels see different colours. Do not restore it as one grey image: demosaic it first, or "
        "split it into one image a colour."
    )


def spatial_axes(axes: str) -> str:
    return "".join(a for a in axes if a in SPATIAL)


def by_axis(axes: str, spacing: Sequence[float] | None) -> dict[str, float]:
    """Name each value of `spacing`. Fewer values than spatial axes belong to the last ones."""
    if spacing is None:
        return {}
    letters = reversed(spatial_axes(axes))
    return {a: float(s) for a, s in zip(letters, reversed(spacing), strict=False)}


def channel_count(axes: str, shape: Shape) -> int:
    return shape[axes.index("C")] if "C" in axes else 1


def is_colour(axes: str, shape: Shape) -> bool:
    return axes.endswith("YXC") and shape[-1] in (3, 4)


def guess_axes(shape: Shape) -> str:
    """Axes for an array that comes without any; ``?`` marks those that `assemble` will name."""
    if len(shape) >= 3 and shape[-1] in (3, 4) and min(shape[-3:-1]) > 4:
        return "?" * (len(shape) - 3) + "YXC"
    return ("?" * len(shape) + "YX")[-len(shape) :]


def named_axes(axes: str) -> str:
    """Give a letter to each axis that is not one of TCZYX: Z to the innermost, then T.

    An axis marked ``!`` is known not to be space.
    """
    letters = [a if a in "TCZYX" and a not in axes[i + 1 :] else "?" for i, a in enumerate(axes)]
    unknown = [i for i, a in enumerate(letters) if a == "?"]
    order = "ZCT" if len(unknown) > 2 else "ZTC"
    free = [a for a in dict.fromkeys(order + _SPARE_LETTERS) if a not in letters]
    if unknown and axes[unknown[-1]] == "!" and "Z" in free:
        free.remove("Z")
    if len(unknown) > len(free):
        raise DeconvolutionError(f"An array of {len(axes)} axes is no image. Save a part of it.")
    for i, letter in zip(reversed(unknown), free, strict=False):
        letters[i] = letter
    return "".join(letters)


def reorder(data: Any, axes: str, wanted: str) -> Any:
    """Transpose `data` to `wanted`, dropping and adding axes of length 1 as needed."""
    kept = [a for a in axes if a in wanted]
    if any(n != 1 for a, n in zip(axes, data.shape, strict=True) if a not in wanted):
        raise ValueError(f"axes {axes} of shape {data.shape} cannot become {wanted}")
    if len(kept) < len(axes):
        data = data[tuple(slice(None) if a in wanted else 0 for a in axes)]
    order = [kept.index(a) for a in wanted if a in kept]
    if order != sorted(order):
        data = data.transpose(order)
    if len(kept) < len(wanted):
        data = data[tuple(slice(None) if a in kept else None for a in wanted)]
    return data


def assemble(
    data: Any,
    axes: str,
    *,
    voxel_size: Mapping[str, float | None] | None = None,
    optics: Sequence[Optics] = (),
    channel_names: Sequence[str | None] | None = None,
    levels: Sequence[Any] = (),
    squeeze: bool = True,
    **fields: Any,
) -> Image:
    """Make an `Image` from what a reader found, in the same way for every format.

    Axes of length 1 go, as long as two remain, and axes of unknown meaning get letters.
    """
    if squeeze:
        keep = [n > 1 for n in data.shape]
        for i in sorted(range(len(axes)), key=lambda i: (axes[i] not in "YX", -i)):
            keep[i] = keep[i] or sum(keep) < 2
        if not all(keep):
            index = tuple(slice(None) if k else 0 for k in keep)
            data, levels = data[index], [level[index] for level in levels]
            axes = "".join(a for a, k in zip(axes, keep, strict=True) if k)
    named = named_axes(axes)
    fields["axes_guessed"] = fields.get("axes_guessed", False) or named != axes
    sizes = {
        a: float(size)
        for a, size in (voxel_size or {}).items()
        if a in spatial_axes(named) and size and 0 < size < float("inf")
    }
    known = bool(sizes) and len(sizes) == len(spatial_axes(named))
    count = channel_count(named, data.shape)
    if len(optics) != count:
        optics = [optics[0] if len(set(optics)) == 1 else Optics()] * count
    names = None
    if channel_names and len(channel_names) == count and any(channel_names):
        names = tuple(name or f"Channel {i + 1}" for i, name in enumerate(channel_names))
    return Image(
        data,
        named,
        spacing=tuple(sizes[a] for a in spatial_axes(named)) if known else None,
        voxel_size=sizes,
        optics=tuple(optics),
        channel_names=names,
        levels=tuple(levels),
        **fields,
    )


def unlabelled(data: Any, name: str = "") -> Image:
    """An array of which a file says nothing."""
    if data.ndim == 1:
        data = data[np.newaxis]
    return assemble(
        data, guess_axes(data.shape), name=name, axes_guessed=data.ndim > 2, squeeze=False
    )


def planes_first(images: Sequence[Image]) -> list[Image]:
    """`images`, with those that are only a row or a column of numbers last."""
    return sorted(images, key=lambda image: min(image.shape[-2:]) == 1)
