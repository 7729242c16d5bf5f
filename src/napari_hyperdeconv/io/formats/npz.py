"""NumPy's archive of named arrays."""

import math
import zipfile
from pathlib import Path

import numpy as np

from ..image import Image, planes_first, unlabelled
from ..limits import DEFLATE_RATIO, check_encoded, check_stored
from .base import Format
from .npy import read_header

_BEST_RATIOS = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: DEFLATE_RATIO}


def read(path: Path) -> list[Image]:
    images = []
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            with archive.open(member) as file:
                if not file.read(6).startswith(b"\x93NUMPY"):
                    continue
                file.seek(0)
                shape, _, dtype = read_header(file)
                if dtype.kind not in "biufc" or math.prod(shape) < 2:
                    continue
                if ratio := _BEST_RATIOS.get(member.compress_type):
                    check_encoded(path, shape, 8 * dtype.itemsize, path.stat().st_size, ratio)
                check_stored([path], shape, dtype)
                file.seek(0)
                array = np.lib.format.read_array(file, allow_pickle=False)
            images.append(unlabelled(array, member.filename.removesuffix(".npy")))
    return planes_first(images)


FORMAT = Format("NumPy archive", (".npz",), read, signature=rb"PK\x03\x04.{26}[^\0]{1,200}?\.npy")
