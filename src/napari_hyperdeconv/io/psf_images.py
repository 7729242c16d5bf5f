"""A PSF of any form as the images that a file stores, and those images as a PSF again."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import DeconvolutionError
from ..model.cross_channel import CrossChannelPSF
from ..model.varying_psf import VaryingPSF
from .image import SPATIAL, Image, by_axis, spatial_axes
from .lazy import loaded
from .limits import check_psf, check_stored

POSITION_AXIS = "P"
_MOST_CHANNELS = 10_000  # a hyperspectral cube has some thousands


def _by_index(psf: Any) -> list[tuple[tuple[int, ...], Any]]:
    def is_kernel(entry: Any) -> bool:
        return entry is None or hasattr(entry, "shape") or isinstance(entry, VaryingPSF)

    if isinstance(psf, CrossChannelPSF):
        return [((i, j), k) for i, row in enumerate(psf.kernels) for j, k in enumerate(row)]
    if isinstance(psf, list | tuple) and all(map(is_kernel, psf)):
        return [((c,), kernel) for c, kernel in enumerate(psf) if kernel is not None]
    return [] if psf is None else [((), psf)]


def stacked(psf: VaryingPSF, space: str = SPATIAL) -> dict[str, Any]:
    """The fields of the `Image` that holds a varying PSF, whose kernels lie along `space`."""
    ndim = len(psf.kernel_shape)
    return {
        "data": psf.kernels.reshape(-1, *psf.kernel_shape),
        "axes": POSITION_AXIS + (space if ndim <= len(space) else SPATIAL)[-ndim:],
        "kernel_positions": psf.to_dict(),
        "role": "psf",
    }


def psf_images(
    psf: Any, spacing: Sequence[float] | None = None, space: str = SPATIAL, prefix: str = ""
) -> list[Image]:
    """An image for each kernel of `psf`; a varying PSF is one image.

    `space` names the spatial axes of the image that it belongs to, and `prefix` begins each name.
    """
    images = []
    for index, kernel in _by_index(psf):
        if isinstance(kernel, VaryingPSF):
            fields = stacked(kernel, space)
        else:
            kernel = np.atleast_2d(np.asarray(kernel))
            axes = (space if kernel.ndim <= len(space) else "TCZYX")[-kernel.ndim :]
            fields = {"data": kernel, "axes": axes, "role": "psf"}
        count = len(spatial_axes(fields["axes"]))
        steps = tuple(spacing[-count:]) if spacing is not None and len(spacing) >= count else None
        images.append(
            Image(
                **fields,
                spacing=steps,
                voxel_size=by_axis(fields["axes"], steps),
                name=prefix + " ".join(["PSF", *(str(i + 1) for i in index)]),
                kernel_index=index,
            )
        )
    return images


def kernel_of(image: Image) -> Any:
    """The array that `image` holds, loaded, or the `VaryingPSF` if it has positions."""
    if isinstance(image.data, VaryingPSF):
        return image.data
    check_psf(image.path or image.name, image.shape)
    if image.files:
        check_stored(image.files, image.shape, image.data.dtype)
    data = loaded(image.data)
    if not image.kernel_positions:
        return data
    positions = image.kernel_positions
    counts = [len(positions[letter]) for letter in "zyx" if letter in positions]
    if math.prod(counts) != len(data):
        raise DeconvolutionError(
            f"{image.path or image.name} has {len(data)} kernels for {math.prod(counts)} "
            "positions. Save the varying PSF again, with all its kernels."
        )
    return VaryingPSF(data.reshape(*counts, *data.shape[1:]), **positions)


def psf_of(images: Sequence[Image], channels: int = 1) -> Any:
    """Undo `psf_images`. A list is filled up to `channels` with None, which is not stored."""
    kernels = {image.kernel_index: kernel_of(image) for image in reversed(images)}
    if not kernels or () in kernels:
        return kernel_of(images[0]) if images else None
    count = max(max(index) for index in kernels) + 1
    by_channel = len(images[0].kernel_index) == 1
    if count > _MOST_CHANNELS or not (by_channel or len(kernels) == count**2):
        raise DeconvolutionError(
            f"{images[0].path} numbers its PSFs for {count:,} channels, and holds {len(kernels)}. "
            "Save them again."
        )
    if by_channel:
        return [kernels.get((c,)) for c in range(max(count, channels))]
    return CrossChannelPSF([[kernels[i, j] for j in range(count)] for i in range(count)])
