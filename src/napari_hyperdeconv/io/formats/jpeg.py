"""JPEG, turned upright by its EXIF tag."""

import warnings
from pathlib import Path

import numpy as np

from ..file_errors import tolerant
from ..image import Image, assemble
from ..limits import check_encoded
from .base import Format

_BEST_RATIO = 512  # each block of 8 × 8 pixels takes at least one bit
_ORIENTATION = 0x0112


def read(path: Path) -> list[Image]:
    from PIL.JpegImagePlugin import JpegImageFile

    # PIL.Image.open refuses the 200 megapixels of a telephone's camera, and warns from 90.
    with warnings.catch_warnings(), path.open("rb") as stream:
        warnings.filterwarnings("ignore", module="PIL")  # of untidy EXIF
        file = JpegImageFile(stream)
        check_encoded(path, file.size[::-1], 8, path.stat().st_size, _BEST_RATIO)
        turn = tolerant(path, lambda: {"turn": file.getexif().get(_ORIENTATION)}).get("turn")
        pixels = np.array(file if file.mode in ("L", "RGB") else file.convert("RGB"))
    if turn in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    pixels = pixels[:: -1 if turn in (3, 4, 7, 8) else 1, :: -1 if turn in (2, 3, 6, 7) else 1]
    return [assemble(np.ascontiguousarray(pixels), "YXC"[: pixels.ndim])]


FORMAT = Format("JPEG", (".jpg", ".jpeg"), read, signature=rb"\xff\xd8\xff")
