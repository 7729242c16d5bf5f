"""Write multiscale OME-Zarr 0.5. The first image is the root; the others are groups inside it."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ....arrays import Array, Shape
from ... import record
from ...image import Image, by_axis, is_colour
from ...lazy import CHUNK_SIDE, chunks_for, windows
from ...streaming import AxisView, file_letters, pour
from ...units import micrometres
from .reader import part_folder

_SMALLEST_LEVEL = 256
_COLOURS = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")


def _zarr() -> Any:
    import zarr

    return zarr


def _stored_axes(letters: str) -> str:
    needed = letters + ("YX" if sum(a in "ZYX" for a in letters) < 2 else "")
    return "".join(a for a in "TCZYX" if a in needed)


def _create(folder: Path, axes: str, shape: Shape, chunks: Shape, dtype: Any) -> Any:
    names = [a.lower() for a in axes]
    return _zarr().create_array(
        folder, shape=shape, chunks=chunks, dtype=dtype, dimension_names=names, overwrite=True
    )


def _dividing(block: int, length: int, wanted: int) -> int:
    """A chunk length near `wanted` that never straddles two blocks."""
    if block >= length:
        return wanted
    fitting = (n for n in range(min(wanted, block), wanted // 8, -1) if block % n == 0)
    return next(fitting, block)


def create_image(
    folder: Path, axes: str, shape: Shape, dtype: Any, blocks: Shape | None = None
) -> AxisView:
    """Make an image's empty largest level, which separate writers can fill in `blocks`."""
    letters = file_letters(axes)
    stored = _stored_axes(letters)
    size, block = (
        tuple(int(values[letters.index(a)]) if a in letters else 1 for a in stored)
        for values in (shape, blocks or shape)
    )
    wanted = chunks_for(size, stored)
    chunks = tuple(_dividing(*lengths) for lengths in zip(block, size, wanted, strict=True))
    _zarr().open_group(folder, mode="a", zarr_format=3)
    return AxisView(_create(folder / "0", stored, size, chunks, dtype), stored, letters)


def open_image(folder: Path, axes: str) -> AxisView:
    letters = file_letters(axes)
    # Chunks of zeros are stored too, so that a missing chunk is one that was never written.
    array = _zarr().open_array(folder / "0", mode="r+").with_config({"write_empty_chunks": True})
    return AxisView(array, _stored_axes(letters), letters)


def _halve(block: Array) -> Array:
    """Means of 2×2 pixels over the last two axes; an odd last row or column stands alone."""
    values = block.astype(np.result_type(block.dtype, np.float32), copy=False)
    for axis in (-2, -1):
        rows = np.moveaxis(values, axis, 0)
        half = rows[::2].copy()
        pairs = len(rows) // 2
        half[:pairs] = half[:pairs] / 2 + rows[1::2] / 2
        values = np.moveaxis(half, 0, axis)
    return values if block.dtype.kind == "f" else np.rint(values).astype(block.dtype)


def _pyramid(folder: Path, axes: str, wanted: bool) -> list[Any]:
    levels: list[Any] = [_zarr().open_array(folder / "0", mode="r")]
    while wanted and max(levels[-1].shape[-2:]) > (_SMALLEST_LEVEL if len(levels) > 1 else 1):
        source = levels[-1]
        shape = (*source.shape[:-2], *((n + 1) // 2 for n in source.shape[-2:]))
        chunks = (*source.chunks[:-2], *(min(n, CHUNK_SIDE // 2) for n in shape[-2:]))
        level = _create(folder / str(len(levels)), axes, shape, chunks, source.dtype)
        for window in windows(shape, chunks):
            larger = (*window[:-2], *(slice(2 * s.start, 2 * s.stop) for s in window[-2:]))
            with np.errstate(invalid="ignore"):
                level[window] = _halve(np.asarray(source[larger]))
        levels.append(level)
    return levels


def _origin(image: Image) -> dict[str, float]:
    """Where the first voxel lies, in micrometres. Version 0.5 has no words for a rotation."""
    placement = image.placement or {}
    shifts = zip(
        image.axes, placement.get("translate", ()), placement.get("units", ()), strict=False
    )
    lengths = {a: shift * (micrometres(1, unit) or 0) for a, shift, unit in shifts}
    return dict(placement.get("origin", lengths))


def _rendering(image: Image, axes: str, smallest: Any) -> dict[str, Any]:
    """Names, colours and contrast, without which most viewers show floats as black."""
    count = smallest.shape[axes.index("C")] if "C" in axes else 1
    colours: Sequence[str] = _COLOURS if count > 1 else ("FFFFFF",)
    if is_colour(image.axes, image.shape):
        colours = ("FF0000", "00FF00", "0000FF", "FFFFFF")
    channels = []
    for c in range(count):
        index = [c if a == "C" else n // 2 for a, n in zip(axes[:-2], smallest.shape, strict=False)]
        plane = np.asarray(smallest[tuple(index)])
        finite = plane[np.isfinite(plane)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
        high = high if high > low else low + max(abs(low), 1)
        channels.append(
            {
                "label": image.channel_names[c] if image.channel_names else None,
                "color": colours[c % len(colours)],
                "active": True,
                "window": {"min": min(low, 0), "max": high, "start": low, "end": high},
            }
        )
    return {"channels": channels}


def _describe(folder: Path, image: Image) -> None:
    """Add the smaller levels and the OME metadata to an image whose largest level is full."""
    from yaozarrs import v05

    axes = _stored_axes(file_letters(image.axes))
    levels = _pyramid(folder, axes, wanted=image.role != "psf")
    steps = by_axis(image.axes, image.spacing)
    units = dict.fromkeys(steps, "micrometer")
    if image.time_step and "T" in image.axes:
        steps["T"], units["T"] = image.time_step, "second"
    origin = _origin(image)
    datasets = []
    for n in range(len(levels)):
        factors = {a: 2**n if a in axes[-2:] else 1 for a in axes}
        scale = [steps.get(a, 1.0) * factors[a] for a in axes]
        # A mean of pixels lies midway between them.
        shift = [origin.get(a, 0.0) + steps.get(a, 1.0) * (factors[a] - 1) / 2 for a in axes]
        transforms = [
            {"type": "scale", "scale": scale},
            {"type": "translation", "translation": shift},
        ]
        datasets.append({"path": str(n), "coordinateTransformations": transforms})
    kinds = {"T": "time", "C": "channel"}
    multiscale = {
        "name": image.name or None,
        "type": "mean",
        "axes": [
            {"name": a.lower(), "type": kinds.get(a, "space"), "unit": units.get(a)} for a in axes
        ],
        "datasets": datasets,
    }
    model = v05.Image.model_validate(
        {
            "version": "0.5",
            "multiscales": [multiscale],
            "omero": _rendering(image, axes, levels[-1]),
        }
    )
    _zarr().open_group(folder, mode="r+").attrs["ome"] = model.model_dump(
        mode="json", exclude_none=True
    )


def write(path: Path, images: Sequence[Image], filled: int = 0) -> None:
    """Write `images`, of which the first `filled` have their largest level in place already."""
    roles = [image.role for image in images]
    folders = [part_folder(path, roles, i) for i in range(len(images))]
    targets = [
        create_image(folder, image.axes, image.shape, image.data.dtype)
        for folder, image in zip(folders[filled:], images[filled:], strict=True)
    ]
    pour([image.data for image in images[filled:]], targets)
    for folder, image in zip(folders, images, strict=True):
        _describe(folder, image)
    text = record.encode(images, [file_letters(image.axes) for image in images])
    _zarr().open_group(path, mode="r+").attrs[record.KEY] = json.loads(text)
