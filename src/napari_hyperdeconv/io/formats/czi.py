"""Zeiss CZI files. Each scene is an image, with the tiles of a mosaic laid in place.

czifile changed its interface in 2026 and the new releases need Python 3.12, so both are served.
"""

import math
import struct
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...arrays import Array, Shape, Window
from ...errors import DeconvolutionError
from ..file_errors import damaged, optional, require_length, tolerant
from ..image import Image, assemble
from ..lazy import FileArray, chunks_for, extent
from ..limits import check_chunks, check_stored
from ..units import deconvolution_in, micrometres, seconds, stated_optics
from .base import Format

_AXES = "TCZYX0"  # 0 stands for the samples of a colour camera
_ZSTD = (5, 6)
_SEGMENT_HEADER_BYTES = 32
_BLOCK_HEADER = struct.Struct("<IIQ28xI")  # bytes of metadata, attachments and pixels; dimensions
_DIMENSION = struct.Struct("<8xI4xI")  # its length as shown, and as stored
_MOST_DIMENSIONS = 32
# This many chunks are quick to read. Beyond them, the file must hold a tile's header for each.
_FEW_CHUNKS, _TILE_HEADER_BYTES = 1000, 256


@dataclass(frozen=True)
class _Block:
    number: int
    start: Shape
    shape: Shape


def _letters(entry: Any) -> str:
    return "".join(entry.dims[:-1]) + "0" if hasattr(entry, "dims") else str(entry.axes)


def _dtype(entry: Any) -> Any:
    return np.dtype(entry.dtype).base


def _unzstd(segment: Any, entry: Any) -> Array:
    """ZEN's zstd, which older czifile lacks: an optional header, and bytes sorted low to high."""
    from imagecodecs import zstd_decode

    content = segment.data(raw=True)
    header = content[: content[0]] if entry.compression == 6 else b""
    stream = np.frombuffer(zstd_decode(content[len(header) :]), np.uint8)
    if len(header) == 3 and header[2] & 1:
        stream = stream.reshape(2, -1).T.ravel()
    pixels: Array = stream.view(_dtype(entry)).reshape(entry.shape)
    return pixels[..., ::-1]  # colour is stored blue first


def _check_block(path: Path, entry: Any) -> None:
    """A block repeats its sizes in a header of its own, and the library allocates by those."""
    with path.open("rb") as file:
        file.seek(entry.file_position + _SEGMENT_HEADER_BYTES)
        *sizes, count = _BLOCK_HEADER.unpack(file.read(_BLOCK_HEADER.size))
        listed = file.read(_DIMENSION.size * min(count, _MOST_DIMENSIONS))
    require_length(path, entry.file_position + sum(sizes))
    for lengths in zip(*_DIMENSION.iter_unpack(listed), strict=True):
        if math.prod(n or 1 for n in lengths) > math.prod(entry.shape):
            raise damaged(path, "a tile declares more pixels than the list of tiles gives it")


def _pixels(file: Any, entry: Any, path: Path) -> Array:
    _check_block(path, entry)
    if hasattr(entry, "read_segment_data"):
        pixels = entry.read_segment_data(file).data()
    elif entry.compression in _ZSTD:
        pixels = _unzstd(entry.data_segment(), entry)
    else:
        pixels = entry.data_segment().data()
    letters = _letters(entry)
    order = sorted(range(len(letters)), key=lambda i: _AXES.find(letters[i]))
    return np.transpose(pixels, order)


def _fetch(path: Path, blocks: list[_Block], dtype: Any, window: Window) -> Array:
    out = np.zeros(extent(window), dtype)
    touched = []
    for block in blocks:
        source, target = [], []
        for w, start, n in zip(window, block.start, block.shape, strict=True):
            low, high = max(w.start, start), min(w.stop, start + n)
            if low >= high:
                break
            source.append(slice(low - start, high - start))
            target.append(slice(low - w.start, high - w.start))
        else:
            touched.append((block, tuple(source), tuple(target)))
    if not touched:  # between the tiles of a mosaic
        return out
    with optional("czifile", "CZI").CziFile(str(path)) as file:
        for block, taken, place in touched:
            pixels = _pixels(file, file.subblock_directory[block.number], path)
            out[place] = pixels.reshape(block.shape)[taken]
    return out


def _describe(xml: str | None) -> dict[str, Any]:
    root = ElementTree.fromstring(xml or "<none/>")
    image = "Metadata/Information/Image/"
    objectives = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    used = [ref.get("Id") for ref in root.findall(image + "ObjectiveSettings/ObjectiveRef")]
    objectives = [o for o in objectives if o.get("Id") in used] or objectives
    objective = objectives[0] if len(objectives) == 1 else ElementTree.Element("none")
    channels = root.findall(image + "Dimensions/Channels/Channel")
    scaling = "Metadata/Scaling/Items/Distance[@Id='{}']/Value"
    interval = root.findtext(image + "Dimensions/T/Positions/Interval/Increment")
    steps = root.iterfind("Metadata/Information/Processing/*")
    name = root.findtext("Metadata/Information/Document/Name")
    return {
        "deconvolved": deconvolution_in(*(step.tag for step in steps), history=True)
        or deconvolution_in(name),
        "voxel_size": {a: micrometres(root.findtext(scaling.format(a)), "m") for a in "ZYX"},
        "time_step": seconds(interval, "s"),
        "channel_names": [channel.get("Name") for channel in channels],
        "optics": [
            stated_optics(
                aperture=objective.findtext("LensNA"),
                index=objective.findtext("ImmersionRefractiveIndex")
                or root.findtext(image + "ObjectiveSettings/RefractiveIndex"),
                medium=objective.findtext("Immersion"),
                emission=micrometres(channel.findtext("EmissionWavelength"), "nm"),
                excitation=micrometres(channel.findtext("ExcitationWavelength"), "nm"),
                mode=channel.findtext("AcquisitionMode"),
                pinhole=channel.findtext("PinholeSizeAiry"),
            )
            for channel in channels
        ],
    }


def _scenes(entries: Any) -> dict[tuple[tuple[str, int], ...], list[_Block]]:
    """Full-resolution blocks by scene, view, illumination and so on, later tiles on top."""
    scenes = defaultdict(list)
    for number, entry in sorted(enumerate(entries), key=lambda e: e[1].mosaic_index or 0):
        if tuple(entry.shape) != tuple(entry.stored_shape):
            continue
        start = dict(zip(_letters(entry), entry.start, strict=True))
        size = dict(zip(_letters(entry), entry.shape, strict=True))
        start.setdefault("S", max(getattr(entry, "scene_index", 0), 0))
        key = tuple(sorted((a, i) for a, i in start.items() if a not in _AXES))
        corner, shape = (tuple(d.get(a, n) for a in _AXES) for d, n in ((start, 0), (size, 1)))
        scenes[key].append(_Block(number, corner, shape))
    return dict(sorted(scenes.items()))


def read(path: Path) -> list[Image]:
    with optional("czifile", "CZI").CziFile(str(path)) as file:
        require_length(
            path,
            max(file.header.directory_position, file.header.metadata_position)
            + _SEGMENT_HEADER_BYTES,
        )
        entries = list(file.subblock_directory)
        if not entries:
            raise damaged(path, "it lists no planes")
        if any(entry.file_part for entry in entries):
            raise DeconvolutionError(
                f"{path} is split over several files, which cannot be read. "
                "Save it in ZEN as a single CZI file."
            )
        last = max(entries, key=lambda entry: entry.file_position)
        for shape in {tuple(s) for entry in entries for s in (entry.shape, entry.stored_shape)}:
            check_stored([path], shape, _dtype(last))
        _pixels(file, last, path)  # fails if the file was cut short
        facts = tolerant(path, lambda: _describe(file.metadata()))
    scenes = _scenes(entries)
    images = []
    for key, blocks in scenes.items():
        corner = np.min([block.start for block in blocks], axis=0)
        blocks = [_Block(b.number, tuple((b.start - corner).tolist()), b.shape) for b in blocks]
        shape = np.max([np.add(block.start, block.shape) for block in blocks], axis=0)
        dtype = np.result_type(*{_dtype(entries[block.number]) for block in blocks})
        source = FileArray(path, shape, dtype, partial(_fetch, path, blocks, dtype))
        chunk = chunks_for(source.shape, "TCZYXC", blocks[0].shape)
        check_chunks(path, source.shape, chunk, _FEW_CHUNKS, _TILE_HEADER_BYTES)
        axes = "TCZYX?" if shape[1] > 1 else "T?ZYXC"
        name = " ".join(f"{a}{i + 1}" for a, i in key if any((a, i) not in k for k in scenes))
        data = source.lazy("TCZYXC", blocks[0].shape, key)
        images.append(assemble(data, axes, name=name.replace("S", "Scene "), **facts))
    return images


FORMAT = Format("CZI", (".czi",), read, signature=rb"ZISRAWFILE")
