"""Read DeltaVision files, and the MRC files of electron microscopy from which they descend."""

import warnings
from pathlib import Path

from ..file_errors import optional
from ..image import Image, assemble
from ..lazy import raw_array
from ..units import micrometres, stated_optics

_HEADER_BYTES = 1024


def _short(value: float) -> float:
    """0.3 for the 0.30000001192 that single precision makes of it."""
    return float(f"{value:.7g}")


def _open_deltavision(path: Path) -> Image:
    with optional("mrc", "DeltaVision").DVFile(path) as file:
        header, axes, shape, dtype = file.hdr, file.axes, file.shape, file.dtype
    lens = optional("mrc.lenses", "DeltaVision").D.get(header.lens_num, {})
    waves = [getattr(header, f"wave{c + 1}", 0) for c in range(header.nc)]
    return assemble(
        raw_array(path, _HEADER_BYTES + header.ext_hdr_len, shape, dtype).lazy(axes),
        axes,
        voxel_size={"Z": _short(header.dz), "Y": _short(header.dy), "X": _short(header.dx)},
        channel_names=[f"{wave} nm" if wave > 0 else None for wave in waves],
        optics=[
            stated_optics(
                aperture=lens.get("lensNA"),
                medium=lens.get("immersion"),
                emission=micrometres(wave, "nm"),
                mode="widefield",
            )
            for wave in waves
        ],
    )


def _open_mrc(path: Path) -> Image:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Setting the (dtype|shape)", DeprecationWarning)
        with optional("mrcfile", "MRC").mmap(path, mode="r") as file:
            shape, dtype, size = file.data.shape, file.data.dtype, file.voxel_size
            offset = _HEADER_BYTES + int(file.header.nsymbt)
            stack_of_pictures = file.is_image_stack()
    axes = "TYX" if stack_of_pictures else "TZYX"[-len(shape) :]
    return assemble(
        raw_array(path, offset, shape, dtype).lazy(axes),
        axes,
        voxel_size={a: micrometres(_short(float(size[a.lower()])), "å") for a in "ZYX"},
    )


def open_images(path: Path) -> list[Image]:
    with path.open("rb") as file:
        is_deltavision = file.read(98)[96:] in (b"\xa0\xc0", b"\xc0\xa0")
    return [_open_deltavision(path) if is_deltavision else _open_mrc(path)]
