"""MRC, the format of electron microscopy: MRC2014, IMOD's dialect, and older files."""

from pathlib import Path
from typing import Any

import numpy as np

from ..file_errors import damaged, optional, require_length, unsupported
from ..image import Image, assemble, reorder
from ..lazy import raw_array
from ..units import deconvolution_in, micrometres
from .base import Format

HEADER_BYTES = 1024
SUFFIXES = (".mrc", ".mrcs", ".rec", ".dv", ".r3d")

_TYPES = {0: "i1", 1: "i2", 2: "f4", 4: "c8", 6: "u2", 12: "f2", 16: "u1"}
_RGB_MODE = 16
_IMOD_STAMP = 1146047817
_MRC_2014 = 20140
_VOLUME_STACKS = range(401, 631)  # space groups


def short(value: float) -> float:
    """0.3 for the 0.30000001192 that single precision makes of it."""
    return float(f"{value:.7g}")


def titles(header: bytes) -> list[str]:
    """The ten lines in which programs note what they have done."""
    lines = (header[at : at + 80] for at in range(224, HEADER_BYTES, 80))
    return [line.replace(b"\0", b" ").decode("latin-1").strip() for line in lines]


def _header(content: bytes, layout: np.dtype[Any]) -> tuple[Any, Any]:
    """The header and its byte order. The machine stamp is often blank or wrong."""

    def implausibility(order: Any) -> tuple[int, float]:
        words = np.frombuffer(content, order + "u4", 4)
        return int(words[3]), float(words[:3].prod(dtype=float))

    order: Any = min("<>", key=implausibility)
    return np.frombuffer(content, layout.newbyteorder(order))[0], order


def _bytes_are_signed(header: Any, content: bytes, order: str) -> bool:
    """MRC2014 made them signed. IMOD has a flag, and before both they were mostly unsigned."""
    stamp, flags = np.frombuffer(content, order + "i4", 2, 152)
    if stamp == _IMOD_STAMP:
        return bool(flags & 1)
    low, high = header["dmin"], header["dmax"]
    if low <= high and (low < 0 or high > 127):
        return bool(low < 0)
    return bool(header["nversion"] >= _MRC_2014)


def _axes(header: Any) -> tuple[str, tuple[int, ...]]:
    """The stored axes, and their lengths."""
    # Columns, rows and sections each name their axis. IMOD marks inverted rows by a minus sign.
    numbers = [abs(int(header[key])) for key in ("maps", "mapr", "mapc")]
    space = "".join("XYZ"[n - 1] for n in numbers) if sorted(numbers) == [1, 2, 3] else "ZYX"
    sections, rows, columns, depth = (int(header[key]) for key in ("nz", "ny", "nx", "mz"))
    if header["ispg"] in _VOLUME_STACKS and depth > 0 and sections % depth == 0:
        return "T" + space, (sections // depth, depth, rows, columns)
    pictures = header["ispg"] == 0 and space[0] == "Z"
    return "T" + space[1:] if pictures else space, (sections, rows, columns)


def read(path: Path) -> list[Image]:
    layout = optional("mrcfile.dtypes", "MRC").HEADER_DTYPE
    require_length(path, HEADER_BYTES)
    with path.open("rb") as file:
        content = file.read(HEADER_BYTES)
    header, order = _header(content, layout)
    stored, shape = _axes(header)
    mode = int(header["mode"])
    if min(shape) < 1 or header["nsymbt"] < 0 or not 0 <= mode < 256:
        raise damaged(path, "its header is not that of an MRC file")
    if mode not in _TYPES:
        raise unsupported(path, f"pixels of mode {mode}")
    unsigned = mode == 0 and not _bytes_are_signed(header, content, order)
    if mode == _RGB_MODE:
        stored, shape = stored + "C", (*shape, 3)
    dtype = "u1" if unsigned else order + _TYPES[mode]
    data = raw_array(path, HEADER_BYTES + int(header["nsymbt"]), shape, dtype).lazy(stored)
    axes = "".join(sorted(stored, key="TZYXC".index))
    sizes = {
        a.upper(): micrometres(short(float(header["cella"][a]) / int(header["m" + a])), "å")
        for a in "zyx"
        if header["m" + a]
    }
    image = assemble(
        reorder(data, stored, axes),
        axes,
        voxel_size=sizes,
        # Before 2014, volumes too had the space group 0.
        axes_guessed=bool("Z" not in axes and shape[0] > 1 and header["nversion"] < _MRC_2014),
        deconvolved=deconvolution_in(*titles(content), history=True),
    )
    return [image]


# Files from before 2000 lack the word MAP, and begin with their small sizes.
FORMAT = Format("MRC", SUFFIXES, read, signature=rb"(?=.{0,16}\0).{208}MAP", unsigned=rb".{0,3}\0")
