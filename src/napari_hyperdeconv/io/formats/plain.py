"""Read formats that hold pixels and nothing about them: PNG, JPEG, NumPy and MATLAB."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import DeconvolutionError
from ..file_errors import damaged
from ..image import Image, assemble, guess_axes
from ..lazy import raw_array


def _picture(pixels: Array) -> list[Image]:
    return [assemble(pixels, "YXC"[: pixels.ndim])]


def _unlabelled(data: Any, name: str = "") -> Image:
    if data.ndim == 1:
        data = data[np.newaxis]
    return assemble(
        data, guess_axes(data.shape), name=name, axes_guessed=data.ndim > 2, squeeze=False
    )


def _is_image(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and value.size > 1


def open_png(path: Path) -> list[Image]:
    # Pillow would cut 16-bit colour down to 8 bits.
    from imagecodecs import png_decode

    content = path.read_bytes()
    if b"IEND" not in content:
        raise damaged(path, "its end is missing")
    pixels = png_decode(content)
    if pixels.ndim == 3 and pixels.shape[2] == 2:
        opaque = pixels[..., 1].min() == np.iinfo(pixels.dtype).max
        pixels = pixels[..., 0] if opaque else pixels[..., [0, 0, 0, 1]]
    return _picture(pixels)


def open_jpeg(path: Path) -> list[Image]:
    import PIL.Image
    import PIL.ImageOps

    with PIL.Image.open(path) as file:
        upright = PIL.ImageOps.exif_transpose(file)
        return _picture(np.array(upright if upright.mode == "L" else upright.convert("RGB")))


def open_npy(path: Path) -> list[Image]:
    with path.open("rb") as file:
        first = np.lib.format.read_magic(file) == (1, 0)
        parse = (
            np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        )
        shape, fortran, dtype = parse(file)
        offset = file.tell()
    if dtype.kind not in "biufc" or not shape or 0 in shape:
        return []
    array = raw_array(path, offset, shape, dtype, "F" if fortran else "C")
    return [_unlabelled(array.lazy(guess_axes(shape)))]


def open_npz(path: Path) -> list[Image]:
    images = []
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        for name in archive.files:
            try:
                value = archive[name]
            except ValueError as error:
                if "pickle" in str(error):
                    continue
                raise
            if _is_image(value):
                images.append(_unlabelled(value, name))
    return sorted(images, key=lambda image: min(image.shape[-2:]) == 1)


def _variables(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """The numeric arrays in a MATLAB value, named as MATLAB would index them."""
    if _is_image(value):
        yield name, value
    elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for key in value.dtype.names:
            yield from _variables(f"{name}.{key}", value[key].item())
    elif isinstance(value, np.ndarray) and value.dtype == object:
        for index, cell in np.ndenumerate(value):
            yield from _variables(f"{name}{{{','.join(str(i + 1) for i in index)}}}", cell)


def open_mat(path: Path) -> list[Image]:
    from scipy.io import loadmat

    with path.open("rb") as file:
        banner = file.read(116)
        if banner.startswith(b"MATLAB 7.3"):
            raise DeconvolutionError(
                f"{path} is a MATLAB 7.3 file, which cannot be read. "
                f"Save it again in MATLAB with save('{path.name}', '-v7')."
            )
        file.seek(0)
        content = loadmat(file)
    # MATLAB users stack planes along the third axis; SciPy stores an array as NumPy had it.
    from_scipy = b"Platform: posix" in banner or b"Platform: nt" in banner
    images = []
    for key, value in content.items():
        for name, array in () if key.startswith("__") else _variables(key, value):
            if array.ndim > 2 and not from_scipy and not guess_axes(array.shape).endswith("C"):
                array = array.transpose(*range(array.ndim - 1, 1, -1), 0, 1)
            images.append(_unlabelled(np.ascontiguousarray(array), name))
    return sorted(images, key=lambda image: min(image.shape[-2:]) == 1)
