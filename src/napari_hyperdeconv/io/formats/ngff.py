"""Read OME-Zarr: single images, collections, plates and plain Zarr arrays."""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...arrays import Array, Window
from ...errors import DeconvolutionError
from .. import record
from ..image import Image, assemble, guess_axes
from ..lazy import FileArray
from ..units import micrometres, seconds

_MARKERS = ("zarr.json", ".zarray", ".zgroup")


def marker(folder: Path) -> Path | None:
    """The file that makes `folder` a Zarr array or group."""
    return next((folder / name for name in _MARKERS if (folder / name).is_file()), None)


def _fetch(array: Any, window: Window) -> Array:
    return np.asarray(array[window])


def lazy_array(root: Path, folder: Path, axes: str | None = None) -> Any:
    array = zarr.open_array(folder, mode="r")
    source = FileArray(root, array.shape, array.dtype, partial(_fetch, array), marker(folder))
    return source.lazy(axes or guess_axes(array.shape), array.chunks)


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
    data, *levels = (lazy_array(root, folder / d["path"], axes) for d in multiscale["datasets"])
    scale, shift = _transform(multiscale, len(axes))
    units = {a: axis.get("unit") for a, axis in zip(axes, listed, strict=True)}
    steps = dict(zip(axes, scale, strict=True))
    origin = {
        a: float(offset * factor)
        for a, offset in zip(axes, shift, strict=True)
        if offset and (factor := micrometres(1, units[a]))
    }
    own_name = str(multiscale.get("name") or "").strip("/")
    return assemble(
        data,
        axes,
        levels=levels,
        name=own_name or ("" if folder == root else folder.relative_to(root).as_posix()),
        voxel_size={a: micrometres(steps[a], units[a]) for a in axes},
        time_step=seconds(steps.get("T"), units.get("T")),
        channel_names=[c.get("label") for c in (notes.get("omero") or {}).get("channels", ())],
        placement={"origin": origin} if origin else None,
    )


def _images(root: Path, folder: Path) -> Iterator[Image]:
    node = zarr.open(folder, mode="r")
    if isinstance(node, zarr.Array):
        name = "" if folder == root else folder.relative_to(root).as_posix()
        yield assemble(
            lazy_array(root, folder), guess_axes(node.shape), name=name, axes_guessed=True
        )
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
            if child.name != "labels" and marker(child):
                yield from _images(root, child)


def part_folder(root: Path, roles: Sequence[str], number: int) -> Path:
    """Where a result keeps an image: the first in the root, the others under their roles."""
    role = roles[number]
    repeats = roles[1:number].count(role)
    return root / (f"{role}-{repeats + 1}" if repeats else role) if number else root


def open_images(path: Path) -> list[Image]:
    if not marker(path):
        raise DeconvolutionError(
            f"{path} has no zarr.json or .zgroup, so it is not a Zarr store or not a whole one. "
            "Copy the folder again, with its hidden files."
        )
    ours = zarr.open(path, mode="r").attrs.get(record.KEY)
    if not ours:
        return list(_images(path, path))
    text = json.dumps(ours)
    roles = [entry["role"] for entry in record.decode(text, path)]
    folders = [part_folder(path, roles, i) for i in range(len(roles))]
    return record.apply([image for f in folders for image in _images(path, f)], text, path)
