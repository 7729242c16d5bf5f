"""Read FITS: every image extension, with its header."""

import dataclasses
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array, Window
from .. import record
from ..file_errors import damaged, optional, require_length
from ..image import Image, assemble
from ..lazy import FileArray
from ..units import micrometres

RECORD_EXTENSION = "HYPERDECONV"
# Extensions that belong to a WCS and are no pictures.
WCS_EXTENSIONS = ("WCSDVARR", "D2IMARR", "WCS-TAB")
_SPECTRAL = ("FREQ", "WAVE", "AWAV", "VELO", "VRAD", "VOPT", "ENER", "STOK", "CHAN")


def library() -> Any:
    return optional("astropy.io.fits", "FITS")


def _fetch(path: Path, number: int, window: Window) -> Array:
    with library().open(path, memmap=False) as file:
        section = file[number].section
        # astropy reads a window row by row, and whole rows in one go.
        return np.array(section[window[:-1]][..., window[-1]])


def _axes(header: Any, ndim: int) -> str:
    letters = "YX"
    for n in range(3, ndim + 1):
        kind = str(header.get(f"CTYPE{n}", "")).upper()
        is_time = kind in ("TIME", "UTC", "TAI", "MJD")
        known = "C" if kind.startswith(_SPECTRAL) else "T" if is_time else "?"
        letters = ("Z" if kind == "Z" else known) + letters
    return letters


def _image(file: Any, number: int, path: Path, zipped: bool) -> Image:
    hdu = file[number]
    header, shape = hdu.header.copy(), tuple(hdu.shape)
    if number and header.get("INHERIT"):
        header.extend(file[0].header, unique=True)
    axes = _axes(header, len(shape))
    if zipped:
        data = np.array(hdu.data, hdu.data.dtype.newbyteorder("="))
    else:
        fetch = partial(_fetch, path, number)
        dtype = fetch((slice(0, 1),) * len(shape)).dtype
        data = FileArray(path, shape, dtype, fetch).lazy(
            axes, (1,) * (len(shape) - 1) + shape[-1:], number
        )
    sizes = {
        a: micrometres(abs(step), header.get(f"CUNIT{n}"))
        for n, a in enumerate(reversed(axes), 1)
        if isinstance(step := header.get(f"CDELT{n}"), int | float)
    }
    name = f"{hdu.name},{hdu.ver}" if "EXTVER" in header else hdu.name if number else ""
    # Axes of length 1 stay, since the WCS counts them.
    return assemble(data, axes, voxel_size=sizes, header=header, name=name, squeeze=False)


def open_images(path: Path) -> list[Image]:
    fits = library()
    with path.open("rb") as stream:
        zipped = stream.read(2) == b"\x1f\x8b"
    with warnings.catch_warnings(), path.open("rb") as stream:
        # Of flaws in old headers, and of truncation, which is an error below.
        warnings.filterwarnings("ignore", module="astropy")
        with fits.open(stream, memmap=False, lazy_load_hdus=False) as file:
            last = file.fileinfo(len(file) - 1)
            if not zipped:
                end = last["datLoc"] + last["datSpan"]
                packed = isinstance(file[-1], fits.CompImageHDU)
                require_length(path, end if packed else last["datLoc"] + file[-1].size)
                stream.seek(end)
                if stream.read(8) == b"XTENSION":
                    raise damaged(path, "it breaks off in the header of an extension")
            images = [
                _image(file, number, path, zipped)
                for number, hdu in enumerate(file)
                if hdu.is_image and len(hdu.shape) > 1 and all(hdu.shape)
                if hdu.name not in WCS_EXTENSIONS
            ]
            if RECORD_EXTENSION not in file:
                return images
            text = str(file[RECORD_EXTENSION].data["JSON"][0])
    # The writer names the axes of what it stores, in the order of the file.
    named = [
        dataclasses.replace(image, axes=letters)
        if len(letters := str(image.header.get("HDAXES", ""))) == len(image.axes)
        else image
        for image in images
    ]
    return record.apply(named, text, path)
