"""DeltaVision and Priism files, which descend from MRC and are often named like it."""

import re
import struct
from pathlib import Path

from ..file_errors import damaged, optional, require_length, unsupported
from ..image import Image, assemble
from ..lazy import raw_array
from ..units import deconvolution_in, micrometres, stated_optics
from .base import Format
from .mrc import HEADER_BYTES, SUFFIXES, short, titles

_TYPES = {0: "u1", 1: "i2", 2: "f4", 4: "c8", 5: "i2", 6: "u2", 7: "i4"}
_SEQUENCES = {1: "TZC", 2: "TCZ"}  # slowest first; any other number stands for CTZ
_NAMED_CHANNELS = 5


def read(path: Path) -> list[Image]:
    lenses = optional("mrc.lenses", "DeltaVision").D
    require_length(path, HEADER_BYTES)
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
    order = "<" if header[96:98] == b"\xa0\xc0" else ">"
    width, height, sections, mode = struct.unpack_from(order + "4i", header, 0)
    steps = struct.unpack_from(order + "3f", header, 40)
    (extended,) = struct.unpack_from(order + "I", header, 92)
    (lens_number,) = struct.unpack_from(order + "h", header, 162)
    times, sequence = struct.unpack_from(order + "Hh", header, 180)
    channels, *waves = struct.unpack_from(f"{order}H{_NAMED_CHANNELS}h", header, 196)
    times, channels = times or 1, channels or 1  # some programs leave these at 0
    if mode not in _TYPES:
        raise unsupported(path, f"pixels of type {mode}")
    if min(width, height, sections) < 1 or sections < times * channels:
        raise damaged(path, f"it has {sections} planes for {times} times and {channels} channels")
    sizes = {"T": times, "C": channels, "Z": sections // (times * channels)}
    axes = _SEQUENCES.get(sequence, "CTZ")
    shape = (*(sizes[a] for a in axes), height, width)
    data = raw_array(path, HEADER_BYTES + extended, shape, order + _TYPES[mode]).lazy(axes + "YX")
    lens, history = lenses.get(lens_number, {}), titles(header)
    waves = (waves + [0] * channels)[:channels]
    structured = any(re.search(r"\bSIR\b|\bSI recon", title, re.IGNORECASE) for title in history)
    image = assemble(
        data,
        axes + "YX",
        voxel_size={a: short(step) for a, step in zip("XYZ", steps, strict=True)},
        channel_names=[f"{wave} nm" if wave > 0 else None for wave in waves],
        optics=[
            stated_optics(
                aperture=lens.get("lensNA"),
                medium=lens.get("immersion"),
                emission=micrometres(wave, "nm"),
                mode=" ".join(["SIM" if structured else "widefield", *history]),
            )
            for wave in waves
        ],
        deconvolved=deconvolution_in(*history, history=True),
    )
    return [image]


FORMAT = Format(
    "DeltaVision",
    (".dv", ".r3d", *SUFFIXES[:3]),
    read,
    signature=rb"(?=.{0,16}\0).{96}(\xa0\xc0|\xc0\xa0)",
)
