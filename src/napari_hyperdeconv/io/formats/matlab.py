"""MATLAB's files up to version 7: every numeric array, also inside structures and cells."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import DeconvolutionError
from ..file_errors import damaged
from ..image import Image, guess_axes, planes_first, unlabelled
from ..limits import check_encoded
from .base import Format

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15  # types of element
_SPARSE, _OPAQUE = 5, 17  # classes of matrix whose second element is not a count of values
_FIELDLESS = 2**20  # structures without fields take no bytes; this many are believed


def _elements(content: memoryview, order: str, path: Path) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(content):
        kind, size = struct.unpack_from(order + "II", content, at)
        if kind >> 16:  # a small element, with its size and its data inside the tag
            yield kind & 0xFFFF, content[at + 4 : at + 4 + (kind >> 16)]
            at += 8
            continue
        if at + 8 + size > len(content):
            raise damaged(path, f"a variable declares {size:,} bytes that are not there")
        yield kind, content[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_sizes(content: memoryview, order: str, path: Path) -> None:
    """SciPy makes room for what a cell or a structure declares, before it finds nothing there."""
    for kind, body in _elements(content, order, path):
        if kind == _COMPRESSED:
            _check_sizes(memoryview(zlib.decompressobj().decompress(body)), order, path)
        elif kind == _MATRIX and len(body):
            parts = _elements(body, order, path)
            (_, flags), (_, lengths) = next(parts), next(parts)
            if struct.unpack_from(order + "I", flags)[0] & 0xFF not in (_SPARSE, _OPAQUE):
                shape = np.frombuffer(lengths, order + "u4").tolist()
                if np.prod(shape, dtype=float) > _FIELDLESS:
                    check_encoded(path, shape, 8, len(body), 1)
            _check_sizes(body, order, path)


def _variables(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """The numeric arrays in a MATLAB value, named as MATLAB would index them."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "biufc" and value.size > 1:
        yield name, value
    elif value.dtype.names and value.size == 1:
        for key in value.dtype.names:
            yield from _variables(f"{name}.{key}", value[key].item())
    elif value.dtype == object:
        for index, cell in np.ndenumerate(value):
            yield from _variables(f"{name}{{{','.join(str(i + 1) for i in index)}}}", cell)


def read(path: Path) -> list[Image]:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        banner = file.read(_HEADER_BYTES)
        if banner.startswith(b"MATLAB 7.3"):
            raise DeconvolutionError(
                f"{path} is a MATLAB 7.3 file, which cannot be read. "
                f"Save it again in MATLAB with save('{path.name}', '-v7')."
            )
        if FORMAT.signs(banner):
            _check_sizes(memoryview(file.read()), "<" if banner.endswith(b"IM") else ">", path)
        else:
            for _, shape, kind in whosmat(file):
                check_encoded(path, shape, 8 * (kind != "sparse"), path.stat().st_size, 1)
        file.seek(0)
        content = loadmat(file)
    # MATLAB users stack planes along the third axis; SciPy stores an array as NumPy had it.
    from_scipy = b"Platform: posix" in banner or b"Platform: nt" in banner
    images = []
    for key, value in content.items():
        for name, array in () if key.startswith("__") else _variables(key, value):
            if array.ndim > 2 and not from_scipy and not guess_axes(array.shape).endswith("C"):
                array = array.transpose(*range(array.ndim - 1, 1, -1), 0, 1)
            images.append(unlabelled(np.ascontiguousarray(array), name))
    return planes_first(images)


# Version 4 has no banner, and begins with a small number.
FORMAT = Format("MATLAB", (".mat",), read, signature=rb"MATLAB \d", unsigned=rb".{0,3}\0")
