"""Read FITS: every image extension, with its header."""

import dataclasses
import gzip
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from ....arrays import Array, Shape, Window
from ... import record
from ...file_errors import damaged, require_length
from ...image import Image, assemble
from ...lazy import FileArray, raw_array
from ...limits import DEFLATE_RATIO, check_encoded, check_stored
from .header import describe, library, number, tidied

RECORD_EXTENSION = "HYPERDECONV"
# Extensions that belong to a WCS and are no pictures.
WCS_EXTENSIONS = ("WCSDVARR", "D2IMARR", "WCS-TAB")

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}  # by BITPIX
_CARD_BYTES = 80
_MOST_FIELDS = 999  # axes of an image, or columns of a table


@dataclass(frozen=True)
class _Scaling:
    """Physical values from stored ones: ``BZERO + BSCALE × stored``, and NaN for ``BLANK``."""

    scale: float
    zero: float
    blank: float | None

    def __call__(self, stored: Array) -> Array:
        stored = stored.astype(stored.dtype.newbyteorder("="), copy=False)
        kind, size = stored.dtype.kind, stored.dtype.itemsize
        blank = None if kind == "f" else self.blank
        if self.scale == 1 and blank is None:
            if self.zero == 0:
                return stored
            # The standard's way to store the integers of the other signedness.
            if self.zero == {"i": 2 ** (8 * size - 1), "u": -128}.get(kind):
                flipped: Array = stored.view(f"u{size}") ^ np.array(1 << 8 * size - 1, f"u{size}")
                return flipped if kind == "i" else flipped.view("i1")
        dtype = stored.dtype if kind == "f" else np.float32 if size <= 2 else np.float64
        values: Array = stored.astype(dtype) * self.scale + self.zero
        if blank is not None:
            values[stored == blank] = np.nan
        return values


def _scaled(raw: FileArray, scaling: _Scaling, window: Window) -> Array:
    return scaling(raw.fetch(window))


def _unpacked(path: Path, index: int, window: Window) -> Array:
    with warnings.catch_warnings(), path.open("rb") as stream:
        warnings.filterwarnings("ignore", module="astropy")
        with library().open(stream, memmap=False) as file:
            # astropy reads a window row by row, and whole rows in one go.
            return np.array(file[index].section[window[:-1]][..., window[-1]])


def _pixels(file: Any, index: int, header: Any, path: Path, axes: str, zipped: bool) -> Any:
    hdu, shape = file[index], tuple(file[index].shape)
    stored = np.dtype(_TYPES[header["BITPIX"]])
    check_stored([path], shape, stored)
    rows: Shape = (1,) * (len(shape) - 1) + shape[-1:]
    if isinstance(hdu, library().CompImageHDU):
        fetch = partial(_unpacked, path, index)
        dtype = fetch((slice(0, 1),) * len(shape)).dtype
        return FileArray(path, shape, dtype, fetch).lazy(axes, rows, index)
    scale, zero, blank = (number(header, key) for key in ("BSCALE", "BZERO", "BLANK"))
    scaling = _Scaling(scale or 1.0, zero or 0.0, blank)
    offset = hdu.fileinfo()["datLoc"]
    if zipped:
        check_encoded(path, shape, 8 * stored.itemsize, path.stat().st_size, DEFLATE_RATIO)
        pixels = np.empty(shape, stored)
        with gzip.open(path) as stream:
            stream.seek(offset)
            if stream.readinto(pixels.reshape(-1).view("u1").data) < pixels.nbytes:
                raise damaged(path, "it holds fewer pixels than it declares")
        return scaling(pixels)
    fetch = partial(_scaled, raw_array(path, offset, shape, stored), scaling)
    return FileArray(path, shape, scaling(np.zeros(1, stored)).dtype, fetch).lazy(axes, None, index)


def _image(file: Any, index: int, path: Path, zipped: bool) -> Image:
    hdu = file[index]
    own = tidied(hdu.header)
    header = own.copy()
    if index and header.get("INHERIT"):
        header.extend(tidied(file[0].header), unique=True)
    facts = describe(header, tuple(hdu.shape))
    data = _pixels(file, index, own, path, facts["axes"], zipped)
    name = f"{hdu.name},{hdu.ver}" if "EXTVER" in header else hdu.name if index else ""
    # Axes of length 1 stay, since the WCS counts them.
    return assemble(data, header=header, name=name, squeeze=False, **facts)


def _check_counts(stream: IO[bytes] | gzip.GzipFile, offset: int, path: Path) -> None:
    """astropy counts up to the axes and columns that the header at `offset` declares."""
    stream.seek(offset)
    card = stream.read(_CARD_BYTES)
    if not card.startswith((b"SIMPLE", b"XTENSION")):
        return
    while card and card[:8] != b"END     ":
        count = card[9:].partition(b"/")[0].strip()
        key = card[:8].strip().decode("latin-1")
        if key in ("NAXIS", "ZNAXIS", "TFIELDS") and count.isdigit() and int(count) > _MOST_FIELDS:
            raise damaged(path, f"its {key} is {int(count):,}")
        if key.startswith(("NAXIS", "PCOUNT", "GCOUNT")) and count.startswith(b"-"):
            raise damaged(path, f"its {key} is negative")
        card = stream.read(_CARD_BYTES)


def _load_headers(file: Any, probe: IO[bytes] | gzip.GzipFile, path: Path) -> tuple[int, int]:
    """Go through the extensions; give the place of the last one's data, and where they end."""
    start = end = 0
    for hdu in file:
        place = hdu.fileinfo()
        start, end = place["datLoc"], place["datLoc"] + place["datSpan"]
        _check_counts(probe, end, path)
    return start, end


def read(path: Path) -> list[Image]:
    fits = library()
    with path.open("rb") as stream:
        zipped = stream.read(2) == b"\x1f\x8b"
    with (
        warnings.catch_warnings(),
        path.open("rb") as stream,
        gzip.open(path) if zipped else path.open("rb") as probe,
    ):
        # Of flaws in old headers, and of truncation, which is an error below.
        warnings.filterwarnings("ignore", module="astropy")
        _check_counts(probe, 0, path)
        with fits.open(stream, memmap=False, ignore_missing_simple=True) as file:
            start, end = _load_headers(file, probe, path)
            if not zipped:
                packed = isinstance(file[-1], fits.CompImageHDU)
                require_length(path, end if packed else start + file[-1].size)
                probe.seek(end)
                if probe.read(8) == b"XTENSION":
                    raise damaged(path, "it breaks off in the header of an extension")
            images = [
                _image(file, index, path, zipped)
                for index, hdu in enumerate(file)
                if getattr(hdu, "is_image", False) and len(hdu.shape) > 1 and all(hdu.shape)
                if hdu.name not in WCS_EXTENSIONS
            ]
            if RECORD_EXTENSION not in file:
                return images
            table = file[RECORD_EXTENSION]
            check_encoded(path, (table.size,), 8, path.stat().st_size, DEFLATE_RATIO)
            text = str(table.data["JSON"][0])
    # The writer names the axes of what it stores, in the order of the file.
    named = [
        dataclasses.replace(image, axes=letters)
        if len(letters := str(image.header.get("HDAXES", ""))) == len(image.axes)
        else image
        for image in images
    ]
    return record.apply(named, text, path)
