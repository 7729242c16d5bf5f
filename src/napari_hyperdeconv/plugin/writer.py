"""napari's writers: the selected image layers in one file, which the reader brings back."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import io
from ..errors import DeconvolutionError
from ..io.image import spatial_axes
from .layers.conversion import LayerData, full_resolution, image_of

# Other programs open a file's first image, so that must be the result.
_ORDER = ("restored", "zeta", "residual", "input", "psf")


def _image(data: Any, state: dict[str, Any]) -> io.Image:
    image = image_of(full_resolution(state | {"data": data}), state)
    typed_in = ((image.report or {}).get("settings") or {}).get("spacing")
    if image.spacing is None and typed_in and len(typed_in) <= len(spatial_axes(image.axes)):
        return replace(image, spacing=tuple(typed_in))
    return image


def _write(path: str, layers: Sequence[LayerData], format: str) -> list[str]:
    try:
        images = [_image(data, state) for data, state, _ in layers]
        images.sort(key=lambda image: _ORDER.index(image.role) if image.role in _ORDER else 3)
        first = images[0]
        for i, image in enumerate(images):
            if (
                image.spacing is None
                and image.role in ("zeta", "residual")
                and image.axes == first.axes
            ):
                images[i] = replace(image, spacing=first.spacing)
        dtype = np.dtype(first.data.dtype).name
        # napari's Save dialog has asked already whether to replace a file.
        io.write_images(
            path,
            images,
            format=format,
            dtype=dtype if dtype in io.DTYPES else "float32",
            overwrite=True,
        )
    except DeconvolutionError as error:
        # napari hides a ValueError behind "not a valid writer", and shows an OSError.
        raise OSError(str(error)) from error
    return [str(path)]


def write_ome_tiff(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Save image layers as one OME-TIFF."""
    return _write(path, layers, "ome-tiff")


def write_ome_zarr(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Save image layers as one multiscale OME-Zarr."""
    return _write(path, layers, "ome-zarr")


def write_fits(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Save image layers as the extensions of one FITS file."""
    return _write(path, layers, "fits")


def write_imagej(path: str, data: Any, state: dict[str, Any]) -> list[str]:
    """Save one image layer as an ImageJ hyperstack."""
    return _write(path, [(data, state, "image")], "imagej")
