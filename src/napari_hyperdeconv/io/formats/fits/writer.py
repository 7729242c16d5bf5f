"""Write FITS: the first image with the input's header and WCS, the others as extensions."""

import io
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .... import __version__
from ... import record
from ...image import Image, by_axis
from ...streaming import AxisView, RawTarget, pour
from .header import library
from .reader import RECORD_EXTENSION, WCS_EXTENSIONS

_BLOCK = 2880
# Cards about the stored numbers, which are no longer true, and the cards written below.
_STALE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|GROUPS|BSCALE|BZERO|BLANK|CHECKSUM|DATASUM"
    r"|DATAM(IN|AX)|EXT(NAME|VER)|INHERIT|NEXTEND|HD(AXES|NAME|SCALE|CLIP|CH\d+)"
)


def _ascii(text: str) -> str:
    r"""Headers hold printable ASCII only, so µ is written ``\xb5``; the record has it as it was."""
    return re.sub("[^ -~]", lambda match: match[0].encode("unicode_escape").decode(), text)


def _inherited(header: Any) -> list[Any]:
    fits = library()
    if header is None:
        return []
    if isinstance(header, str):
        header = fits.Header.fromstring(header)
    cards = [
        card for card in fits.Header(header, copy=True).cards if not _STALE.fullmatch(card.keyword)
    ]
    for card in cards:
        card.verify("silentfix+ignore")
    return cards


def _header(image: Image, stored: str, shape: Sequence[int], inherited: Any, number: int) -> Any:
    dtype = image.data.dtype
    header = library().Header([("XTENSION", "IMAGE") if number else ("SIMPLE", True)])
    header["BITPIX"] = 8 * dtype.itemsize * (-1 if dtype.kind == "f" else 1)
    header["NAXIS"] = len(shape)
    header.update({f"NAXIS{n}": length for n, length in enumerate(reversed(shape), 1)})
    header.update({"PCOUNT": 0, "GCOUNT": 1} if number else {"EXTEND": True})
    if number:
        header.update(EXTNAME=image.role.upper(), EXTVER=number)
    if dtype == np.uint16 or image.scale != 1:
        header["BSCALE"] = 1 / image.scale
        header["BZERO"] = 32768 / image.scale if dtype == np.uint16 else 0
    for card in _inherited(inherited):
        if not (image.role == "zeta" and card.keyword == "BUNIT"):
            header.append(card, end=True)
    sizes = by_axis(image.axes, image.spacing)
    if not any(re.match(r"CTYPE|CDELT|(CD|PC)\d|CRVAL", key) for key in header):
        for n, axis in enumerate(reversed(stored), 1):
            if axis in sizes:
                wcs = {
                    "CTYPE": axis,
                    "CUNIT": "um",
                    "CDELT": sizes[axis],
                    "CRPIX": 1.0,
                    "CRVAL": 0.0,
                }
                header.update({f"{key}{n}": value for key, value in wcs.items()})
    if image.bayer and "BAYERPAT" not in header:
        header["BAYERPAT"] = image.bayer
    header["HDAXES"] = (stored, "axes, slowest first")
    if image.name:
        header["HDNAME"] = _ascii(image.name)
    for c, name in enumerate((image.channel_names or ())[:999], 1):
        header[f"HDCH{c}"] = _ascii(name)
    if dtype.kind != "f":
        header["HDCLIP"] = (image.clipped, "pixels that did not fit the integer type")
    if image.report:
        method = _ascii(str(image.report.get("method")))
        header.add_history(f"Deconvolved by napari-hyperdeconv {__version__}, method {method}")
    return header


def _tail(images: Sequence[Image], text: str) -> bytes:
    """The extensions after the images: tables that the WCS points to, and the record."""
    fits = library()
    extensions = []
    origin = images[0].path
    keys = record.header_text(images[0].header) or ""
    if origin and origin.is_file() and re.search(r"CPDIS\d|D2IMDIS\d|-TAB'", keys):
        with origin.open("rb") as stream:
            if stream.read(6).startswith((b"SIMPLE", b"\x1f\x8b")):
                with fits.open(origin, memmap=False) as file:
                    extensions = [hdu.copy() for hdu in file if hdu.name in WCS_EXTENSIONS]
    column = fits.Column("JSON", f"{len(text)}A", array=[text])
    extensions.append(fits.BinTableHDU.from_columns([column], name=RECORD_EXTENSION))
    buffer = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), *extensions]).writeto(buffer)
    return buffer.getvalue()[_BLOCK:]


def write(path: Path, images: Sequence[Image]) -> None:
    targets = []
    with path.open("wb") as file:
        for number, image in enumerate(images):
            inherited = image.header
            if inherited is None and image.role in ("zeta", "residual"):
                inherited = images[0].header if image.shape == images[0].shape else None
            stored = image.axes
            if stored.endswith("YXC") and inherited is None:
                stored = stored[:-3] + "CYX"
            shape = tuple(image.shape[image.axes.index(a)] for a in stored)
            header = _header(image, stored, shape, inherited, number)
            if number:
                header["EXTVER"] = [other.role for other in images[1 : number + 1]].count(
                    image.role
                )
            file.write(header.tostring().encode("ascii"))
            unsigned = image.data.dtype == np.uint16
            dtype = np.dtype(">i2") if unsigned else image.data.dtype.newbyteorder(">")
            raw = RawTarget(path, file.tell(), shape, dtype, -32768 if unsigned else 0)
            targets.append(AxisView(raw, stored, image.axes))
            file.seek(math.ceil(math.prod(shape) * dtype.itemsize / _BLOCK) * _BLOCK, io.SEEK_CUR)
        file.write(_tail(images, record.encode(images, [image.axes for image in images])))
    pour([image.data for image in images], targets)
