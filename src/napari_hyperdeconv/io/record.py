"""The record that every written file carries: what each of its images is, and the report.

The same JSON goes into all formats. `FORMAT_VERSION` rises only when an older release would
misread it; new keys alone do not need that, since readers pass over keys that they do not know.
Version 2 has `kernel_positions`, without which a varying PSF would be taken for a stack, and
`pixels`, for a PSF that the format has no other room for.
"""

import base64
import dataclasses
import json
import os
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from .. import __version__
from ..errors import DeconvolutionError, warn
from ..model.optics import Optics
from .image import OUR_RESULT, Image, assemble, by_axis, reorder, spatial_axes
from .relative_names import for_publishing

FORMAT_VERSION = 2
KEY = "hyperdeconv"

_AS_THEY_ARE = (
    "name",
    "role",
    "time_step",
    "report",
    "placement",
    "display",
    "scale",
    "clipped",
    "kernel_positions",
    "bayer",
    "deconvolved",
)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Path):
        return str(value)
    raise DeconvolutionError(
        f"A {type(value).__name__} cannot be stored in a file's metadata. "
        "Keep the report and the placement to numbers, text, lists and dicts."
    )


def optics_to_dicts(optics: Sequence[Optics]) -> list[dict[str, Any]]:
    return [{k: v for k, v in dataclasses.asdict(o).items() if v is not None} for o in optics]


def optics_from_dicts(dicts: Sequence[dict[str, Any]]) -> tuple[Optics, ...]:
    known = {f.name for f in dataclasses.fields(Optics)}
    return tuple(Optics(**{k: v for k, v in d.items() if k in known}) for d in dicts)


def header_text(header: Any) -> str | None:
    return header if header is None or isinstance(header, str) else str(header.tostring())


def _header(text: str | None) -> Any:
    try:
        return text and import_module("astropy.io.fits").Header.fromstring(text)
    except ImportError:
        return text


def _seen_from(folder: Path, entry: Any) -> Any:
    if isinstance(entry, list | tuple):
        return [_seen_from(folder, part) for part in entry]
    if not isinstance(entry, str | Path):
        return entry
    if not os.path.isabs(entry):
        foreign = PureWindowsPath(entry)  # which also understands forward slashes
        return foreign.name if foreign.root else entry
    return for_publishing(folder, entry)


def without_absolute_paths(image: Image, folder: Path) -> Image:
    """`image`, whose report names its PSF and mask as seen from the `folder` that it goes to."""
    inputs = (image.report or {}).get("inputs")
    if image.report is None or not isinstance(inputs, dict):
        return image
    files = {key: _seen_from(folder, inputs[key]) for key in ("psf", "mask") if key in inputs}
    return dataclasses.replace(image, report=image.report | {"inputs": inputs | files})


def encode(images: Sequence[Image], letters: Sequence[str]) -> str:
    """The record as ASCII JSON. `letters` are what the file calls each image's axes.

    Images beyond those letters have no place in the file, and go into the record whole.
    """
    inside = images[len(letters) :]
    entries = [
        {
            **{key: getattr(image, key) for key in _AS_THEY_ARE},
            "axes": image.axes,
            "file_axes": file_axes,
            "shape": image.shape,
            "spacing": image.spacing,
            "channel_names": image.channel_names,
            "optics": optics_to_dicts(image.optics),
            "header": header_text(image.header),
            "kernel_index": image.kernel_index,
        }
        for image, file_axes in zip(images, [*letters, *(i.axes for i in inside)], strict=True)
    ]
    for entry, image in zip(entries[len(letters) :], inside, strict=True):
        pixels = np.asarray(image.data.source, "<f4")
        entry["pixels"] = base64.b64encode(pixels.tobytes()).decode()
    record = {"format_version": FORMAT_VERSION, "version": __version__, "images": entries}
    # JSON has no NaN or infinity, and strict parsers refuse Python's spelling of them.
    loose = json.dumps(record, default=_plain)
    return json.dumps(json.loads(loose, parse_constant=lambda word: {"$number": word}))


def decode(text: str, path: Path) -> list[dict[str, Any]]:
    """The record's entries, one an image."""
    record = json.loads(text, object_hook=lambda d: float(d["$number"]) if "$number" in d else d)
    if record["format_version"] > FORMAT_VERSION:
        raise DeconvolutionError(
            f"{path} was saved by a newer napari-hyperdeconv ({record.get('version')}) in format "
            f"{record['format_version']}; this release reads up to {FORMAT_VERSION}. "
            "Update with: pip install --upgrade napari-hyperdeconv"
        )
    return list(record["images"])


def _restore(image: Image, entry: dict[str, Any]) -> Image:
    data, *levels = (
        reorder(a, image.axes, entry["file_axes"]) for a in (image.data, *image.levels)
    )
    if list(data.shape) != entry["shape"]:
        raise ValueError("another shape")
    spacing, names = entry.get("spacing"), entry.get("channel_names")
    return dataclasses.replace(
        image,
        **{key: entry[key] for key in _AS_THEY_ARE if key in entry},
        data=data,
        levels=tuple(levels),
        axes=entry["axes"],
        axes_guessed=False,
        spacing=tuple(spacing)
        if spacing and len(spacing) == len(spatial_axes(entry["axes"]))
        else None,
        voxel_size=by_axis(entry["axes"], spacing),
        channel_names=tuple(names) if names else None,
        optics=optics_from_dicts(entry.get("optics", ())) or image.optics,
        header=image.header if image.header is not None else _header(entry.get("header")),
        kernel_index=tuple(entry.get("kernel_index", ())),
    )


def _from_pixels(entry: dict[str, Any]) -> Image:
    pixels = np.frombuffer(base64.b64decode(entry["pixels"]), "<f4").astype(np.float32)
    found = assemble(pixels.reshape(entry["shape"]), entry["axes"], squeeze=False)
    return dataclasses.replace(found, axes=entry["axes"])


def _recalibrated(found: Image, restored: Image, entry: dict[str, Any]) -> Image:
    """Let a voxel size that another program has corrected win over the recorded one."""
    changed = {
        a: size
        for a, stored in zip(entry["axes"], entry["file_axes"], strict=True)
        if a == stored
        and (size := found.voxel_size.get(a))
        and not np.isclose(size, restored.voxel_size.get(a, 0), rtol=1e-4, atol=0)
    }
    if not changed or found.spacing is None or found.header is not None:
        return restored
    sizes = restored.voxel_size | changed
    spacing = tuple(sizes[a] for a in restored.axes if a in sizes)
    return dataclasses.replace(restored, spacing=spacing, voxel_size=sizes, placement=None)


def apply(images: list[Image], text: str | None, path: Path) -> list[Image]:
    """Give `images`, as the format's reader found them, what the record says of them."""
    if not text:
        return images
    entries: list[dict[str, Any]] = []
    try:
        entries = decode(text, path)
        found = [*images, *(_from_pixels(entry) for entry in entries if "pixels" in entry)]
        pairs = zip(found, entries, strict=True)
        return [_recalibrated(image, _restore(image, entry), entry) for image, entry in pairs]
    except DeconvolutionError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError):
        warn(
            f"{path.name} was changed by another program after it was saved, so its report no "
            "longer describes it. It is opened as a plain image."
        )
    if any(isinstance(entry, dict) and entry.get("role") == "restored" for entry in entries):
        return [dataclasses.replace(image, deconvolved=OUR_RESULT) for image in images]
    return images
