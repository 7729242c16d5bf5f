"""PNG, to 16 bits."""

import struct
from pathlib import Path

import numpy as np

from ..file_errors import damaged
from ..image import Image, assemble
from ..limits import DEFLATE_RATIO, check_encoded, check_shape
from .base import Format

_SAMPLES = {2: 3, 4: 2, 6: 4}  # by colour type; grey and palette have one


def read(path: Path) -> list[Image]:
    # Pillow would cut 16-bit colour down to 8 bits.
    from imagecodecs import png_decode

    content = path.read_bytes()
    if b"IEND" not in content:
        raise damaged(path, "its end is missing")
    width, height, depth, colour = struct.unpack_from(">IIBB", content, 16)
    bits = depth * _SAMPLES.get(colour, 1)
    check_encoded(path, (height, width), bits, len(content), DEFLATE_RATIO)
    check_shape(path, (height, width))
    pixels = png_decode(content)
    if pixels.ndim == 3 and pixels.shape[2] == 2:
        opaque = pixels[..., 1].min() == np.iinfo(pixels.dtype).max
        pixels = pixels[..., 0] if opaque else pixels[..., [0, 0, 0, 1]]
    return [assemble(pixels, "YXC"[: pixels.ndim])]


FORMAT = Format("PNG", (".png",), read, signature=rb"\x89PNG")
