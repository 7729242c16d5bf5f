"""NumPy's file of one array."""

from pathlib import Path
from typing import IO, Any

import numpy as np

from ...arrays import Shape
from ..image import Image, guess_axes, unlabelled
from ..lazy import raw_array
from .base import Format


def read_header(file: IO[bytes]) -> tuple[Shape, bool, np.dtype[Any]]:
    """The shape, whether the order is Fortran's, and the type."""
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def read(path: Path) -> list[Image]:
    with path.open("rb") as file:
        shape, fortran, dtype = read_header(file)
        offset = file.tell()
    if dtype.kind not in "biufc" or not shape or 0 in shape:
        return []
    array = raw_array(path, offset, shape, dtype, "F" if fortran else "C")
    return [unlabelled(array.lazy(guess_axes(shape)))]


FORMAT = Format("NumPy", (".npy",), read, signature=rb"\x93NUMPY")
