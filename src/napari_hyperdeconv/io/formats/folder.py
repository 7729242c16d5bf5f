"""Read a folder with a file for each plane, channel or time point as one image."""

import dataclasses
import math
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array, Window
from ...errors import DeconvolutionError, warn
from ..image import OUR_RESULT, Image, assemble
from ..lazy import FileArray
from ..litter import is_litter
from ..units import micrometres, positive
from .text import decode

_SUFFIXES = ((".tif", ".tiff"), (".png",), (".jpg", ".jpeg"))
_WORDS = {
    "T": r"t|tp|time|timepoint",
    "C": r"c|ch|chan|channel|w",
    "Z": r"z|slice|plane",
}
_NOTE = re.compile(r"^\s*([^\W\d][\w -]*?)\s*[:=]\s*(\d+(?:[.,]\d+)?)[ \t]*(\w*)\s*$", re.MULTILINE)


def _files(folder: Path) -> list[Path]:
    visible = (p for p in folder.iterdir() if not p.name.startswith(".") and not is_litter(p))
    return sorted(path for path in visible if path.is_file())


def planes_in(folder: Path) -> list[Path]:
    """The folder's pictures of one type, with "plane9" before "plane10"."""
    files = _files(folder)
    groups = [[p for p in files if p.suffix.lower() in suffixes] for suffixes in _SUFFIXES]
    largest = max(groups, key=len)

    def natural(path: Path) -> list[str | int]:
        return [int(s) if i % 2 else s for i, s in enumerate(re.split(r"(\d+)", path.stem.lower()))]

    return sorted(largest, key=natural)


def _grid(files: list[Path]) -> tuple[str, tuple[int, ...]]:
    """The axes that the numbers in the sorted names run along, as in ``cell_t03_z12_c1``."""
    folder = files[0].parent
    pieces = [re.split(r"(\d+)", path.stem.lower()) for path in files]
    if len({tuple(p[::2]) for p in pieces}) > 1:
        raise DeconvolutionError(
            f"The names in {folder} differ in more than their numbers, so the files are not the "
            "planes of one image. Open them one by one, or give the planes their own folder."
        )
    axes, shape, uneven = "", [], False
    for i in range(1, len(pieces[0]), 2):
        numbers = sorted({int(p[i]) for p in pieces})
        if len(numbers) > 1:
            word = re.split("[^a-z]", pieces[0][i - 1].rstrip("_-. "))[-1]
            axes += next((a for a, words in _WORDS.items() if re.fullmatch(words, word)), "?")
            shape.append(len(numbers))
            uneven |= axes[-1] != "C" and len(set(np.diff(numbers))) > 1
    if math.prod(shape) != len(files):
        if axes.strip("?"):
            raise DeconvolutionError(
                f"The names in {folder} call for {' × '.join(map(str, shape))} files, and there "
                f"are {len(files)}. Add the missing planes, or remove the unfinished stack."
            )
        return "?", (len(files),)  # such as a counter beside a time of day
    if uneven:
        warn(
            f"The numbers of the files in {folder.name} have gaps. Check that no plane is missing."
        )
    return axes, tuple(shape)


def _notes(folder: Path) -> dict[str, tuple[str, str]]:
    """Lines such as ``Z step: 300 nm`` from small text files beside the planes."""
    notes = {}
    for path in _files(folder):
        if path.suffix.lower() == ".txt" and path.stat().st_size < 20_000:
            for key, number, unit in _NOTE.findall(decode(path.read_bytes())):
                name = re.sub(r"step|spacing|size|voxel|pixel|wavelength|[ _-]", "", key.lower())
                notes[name] = (number.replace(",", "."), unit)
    return notes


def _with_notes(image: Image, folder: Path) -> Image:
    """Fill in what planes cannot know, above all the step between them."""
    notes = _notes(folder)
    lengths = {key: micrometres(*note) for key, note in notes.items()}
    noted, own = lengths.get("x"), image.voxel_size.get("X")
    if noted and own and not math.isclose(noted, own, rel_tol=0.02):
        warn(
            f"The notes in {folder.name} give pixels of {noted:g} µm and the planes {own:g} µm, "
            "so the notes are passed over. Give the voxel size yourself."
        )
        return image
    stated = {
        "numerical_aperture": positive(notes.get("na", notes.get("numericalaperture", "0"))[0]),
        "immersion_index": positive(notes.get("immersionindex", "0")[0]),
        "wavelength": lengths.get("emission"),
        "excitation_wavelength": lengths.get("excitation"),
    }
    optics = image.optics
    if len(optics) == 1:
        lacking = {key: value for key, value in stated.items() if getattr(optics[0], key) is None}
        optics = (dataclasses.replace(optics[0], **lacking),)  # type: ignore[arg-type]
    sizes = {a: s for a in image.axes if a in "ZYX" and (s := lengths.get(a.lower()))}
    filled = assemble(image.data, image.axes, voxel_size=sizes | image.voxel_size, squeeze=False)
    return dataclasses.replace(
        image, optics=optics, spacing=filled.spacing, voxel_size=filled.voxel_size
    )


def read(folder: Path, open_file: Callable[[Path], list[Image]]) -> list[Image]:
    import dask.array as da

    files = planes_in(folder)
    if not files:
        raise DeconvolutionError(
            f"The folder {folder} holds no TIFF, PNG or JPEG planes. Name an image file instead."
        )
    whole = open_file(files[0])
    if {path for image in whole for path in image.files} >= set(files):
        return whole
    axes, shape = _grid(files)
    first = whole[0]
    planes, optics = [], []
    for path in files:
        plane = first if path == files[0] else open_file(path)[0]
        if (plane.shape, plane.data.dtype) != (first.shape, first.data.dtype):
            raise DeconvolutionError(
                f"{path.name} is {plane.shape} {plane.data.dtype} and {files[0].name} is "
                f"{first.shape} {first.data.dtype}, so {folder} is not one stack. "
                "Open the files one by one, or move the odd ones out."
            )
        optics.append(plane.optics[0])
        planes.append(
            plane.data if hasattr(plane.data, "dask") else _deferred(path, plane, open_file)
        )
    for length in reversed(shape):
        planes = [da.stack(planes[i : i + length]) for i in range(0, len(planes), length)]
    channel_optics = first.optics
    if "C" in axes and "C" not in first.axes:  # each channel's files state its own wavelength
        stride = math.prod(shape[axes.index("C") + 1 :])
        channel_optics = tuple(optics[::stride][: shape[axes.index("C")]])
    image = assemble(
        planes[0],
        axes + first.axes,
        voxel_size=first.voxel_size,
        optics=channel_optics,
        bayer=first.bayer,
        deconvolved=OUR_RESULT if first.role == "restored" else first.deconvolved,
        channel_names=first.channel_names,
        files=tuple(files),
    )
    return [_with_notes(image, folder)]


def _reopen(path: Path, open_file: Callable[[Path], list[Image]], window: Window) -> Array:
    return np.asarray(open_file(path)[0].data[window])


def _deferred(path: Path, plane: Image, open_file: Callable[[Path], list[Image]]) -> Any:
    """A picture that can only be decoded whole, left on disk until it is needed."""
    source = FileArray(path, plane.shape, plane.data.dtype, partial(_reopen, path, open_file))
    return source.lazy(plane.axes, plane.shape)
