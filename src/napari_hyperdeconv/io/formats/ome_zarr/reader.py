"""Read OME-Zarr: single images, collections, plates and plain Zarr arrays."""

import dataclasses
import json
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ....arrays import Array, Window
from ....errors import DeconvolutionError
from ... import record
from ...image import Image, assemble, guess_axes
from ...lazy import FileArray
from ...limits import check_chunks, check_shape, check_stored
from ...litter import is_litter
from ...units import micrometres, seconds

MARKERS = ("zarr.json", ".zarray", ".zgroup")

# Chunks that were never written are valid, so a sparse store is opened up to this size, where
# merely listing its blocks starts to take seconds.
_ALWAYS_OPENED_BYTES, _ALWAYS_OPENED_CHUNKS = 2**36, 2**16
_PLATE_DEPTH = 3  # row, column, field


def marker(folder: Path) -> Path | None:
    """The file that makes `folder` a Zarr array or group."""
    return next((folder / name for name in MARKERS if (folder / name).is_file()), None)


def _fetch(array: Any, window: Window) -> Array:
    return np.asarray(array[window])


def _open(folder: Path) -> Any:
    import zarr

    return zarr.open(folder, mode="r")


def lazy_array(root: Path, folder: Path, axes: str | None = None) -> Any:
    array = _open(folder)
    fetch = partial(_fetch, array)
    source = FileArray(root, array.shape, array.dtype, fetch, marker(folder), files=())
    return source.lazy(axes or guess_axes(array.shape), array.chunks)


def _checked_array(root: Path, folder: Path, axes: str | None = None) -> Any:
    """`lazy_array`, within the limits on size."""
    array = _open(folder)
    check_shape(root, array.shape)
    check_stored([root], array.shape, array.dtype, _ALWAYS_OPENED_BYTES)
    check_stored([root], array.chunks, array.dtype)  # a chunk is decoded whole
    check_chunks(root, array.shape, array.chunks, _ALWAYS_OPENED_CHUNKS, least_bytes=1)
    return lazy_array(root, folder, axes)


def _letter(axis: dict[str, Any]) -> str:
    name = str(axis.get("name")).upper()
    by_type = {"time": "T", "channel": "C"}.get(axis.get("type", ""))
    return by_type or (name if name in set("TCZYX") else "?")


def _transform(multiscale: dict[str, Any], ndim: int) -> tuple[Array, Array]:
    """Scale and translation of the largest level: its own, then the whole pyramid's."""
    scale, shift = np.ones(ndim), np.zeros(ndim)
    for owner in (multiscale["datasets"][0], multiscale):
        for step in owner.get("coordinateTransformations") or ():
            if "scale" in step:
                scale, shift = scale * step["scale"], shift * step["scale"]
            elif "translation" in step:
                shift = shift + step["translation"]
    return scale, shift


def _image(root: Path, folder: Path, notes: dict[str, Any], multiscale: dict[str, Any]) -> Image:
    listed = [{"name": a} if isinstance(a, str) else a for a in multiscale.get("axes", "tczyx")]
    axes = "".join(_letter(axis) for axis in listed)
    if not set(axes) & set("ZYX"):
        axes = axes[:-2] + "YX"
    data, *levels = (_checked_array(root, folder / d["path"], axes) for d in multiscale["datasets"])
    scale, shift = _transform(multiscale, len(axes))
    units = {a: axis.get("unit") for a, axis in zip(axes, listed, strict=True)}
    steps = dict(zip(axes, scale, strict=True))
    origin = {
        a: float(offset * factor)
        for a, offset in zip(axes, shift, strict=True)
        if offset and (factor := micrometres(1, units[a]))
    }
    return assemble(
        data,
        axes,
        levels=levels,
        name="" if folder == root else folder.relative_to(root).as_posix(),
        alias=str(multiscale.get("name") or "").strip("/"),
        voxel_size={a: micrometres(steps[a], units[a]) for a in axes},
        time_step=seconds(steps.get("T"), units.get("T")),
        channel_names=[c.get("label") for c in (notes.get("omero") or {}).get("channels", ())],
        placement={"origin": origin} if origin else None,
    )


def _named(images: list[Image]) -> list[Image]:
    """Images go by their own names, unless those are all alike or hide a plate's wells."""
    own = [image.alias for image in images]
    named = []
    for image in images:
        in_plate = image.name.count("/") + 1 >= _PLATE_DEPTH
        if image.name and own.count(image.alias) > 1:
            named.append(image)
        elif in_plate and image.alias not in ("", image.name):
            named.append(dataclasses.replace(image, name=f"{image.name} {image.alias}"))
        else:
            named.append(dataclasses.replace(image, name=image.alias or image.name, alias=""))
    return named


def _images(root: Path, folder: Path, seen: set[Path]) -> Iterator[Image]:
    if folder.resolve() in seen:  # a link that leads back
        return
    seen.add(folder.resolve())
    node = _open(folder)
    if hasattr(node, "shape"):
        if np.dtype(node.dtype).kind in "biufc" and node.shape and all(node.shape):
            name = "" if folder == root else folder.relative_to(root).as_posix()
            data = _checked_array(root, folder)
            yield assemble(data, guess_axes(node.shape), name=name, axes_guessed=True)
        return
    attributes: dict[str, Any] = dict(node.attrs)
    notes = attributes.get("ome", attributes)
    if "multiscales" in notes:
        if any("coordinateSystems" in multiscale for multiscale in notes["multiscales"]):
            raise DeconvolutionError(
                f"{root} is OME-Zarr {notes.get('version')}, and this release reads up to 0.5. "
                "Export it as 0.5, or update napari-hyperdeconv."
            )
        for multiscale in notes["multiscales"]:
            yield _image(root, folder, notes, multiscale)
    else:
        for child in sorted(folder.iterdir(), key=lambda p: (len(p.name), p.name)):
            if child.name != "labels" and not is_litter(child) and marker(child):
                yield from _images(root, child, seen)


def part_folder(root: Path, roles: Sequence[str], number: int) -> Path:
    """Where a result keeps an image: the first in the root, the others under their roles."""
    role = roles[number]
    repeats = roles[1:number].count(role)
    return root / (f"{role}-{repeats + 1}" if repeats else role) if number else root


def read(path: Path) -> list[Image]:
    if not marker(path):
        raise DeconvolutionError(
            f"{path} has no zarr.json or .zgroup, so it is not a Zarr store or not a whole one. "
            "Copy the folder again, with its hidden files."
        )
    ours = _open(path).attrs.get(record.KEY)
    if not ours:
        return _named(list(_images(path, path, set())))
    text = json.dumps(ours)
    roles = [entry["role"] for entry in record.decode(text, path)]
    folders = [part_folder(path, roles, i) for i in range(len(roles))]
    images = [image for f in folders if marker(f) for image in _images(path, f, set())]
    return record.apply(_named(images), text, path)
