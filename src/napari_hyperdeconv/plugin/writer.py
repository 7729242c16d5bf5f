"""napari's writers: the selected image layers in one file, which the reader brings back."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from .. import io
from ..errors import DeconvolutionError
from ..io.image import spatial_axes
from ..io.relative_names import found_from
from ..pipeline import Recipe
from .jobs.result_layers import origin_of
from .layers.conversion import LayerData, full_resolution, image_of, info_of

# Other programs open a file's first image, so that must be the result.
_ORDER = ("restored", "zeta", "residual", "input", "psf")


def _image(data: Any, state: dict[str, Any], folder: Path) -> io.Image:
    image = image_of(full_resolution(state | {"data": data}), state)
    if image.report and image.report.get("inputs") and image.path is not None:
        # A reopened result names its files from its own folder, which may not be the new one.
        named = Recipe(**image.report["inputs"]).renamed(partial(found_from, image.path.parent))
        image = replace(image, report=image.report | {"inputs": named.recorded(folder)})
    typed_in = ((image.report or {}).get("settings") or {}).get("spacing")
    if image.spacing is None and typed_in and len(typed_in) <= len(spatial_axes(image.axes)):
        return replace(image, spacing=tuple(typed_in))
    return image


def _with_found_psfs(layers: Sequence[LayerData]) -> list[LayerData]:
    """The layers, and the PSFs that were found for them, without which they cannot be repeated."""
    origins = [origin_of(state) for _, state, _ in layers if info_of(state).get("report")]
    found = [psf for origin in origins if origin for psf in origin.found_psf]
    unique: dict[Any, LayerData] = {}
    for place, layer in enumerate([*layers, *found]):
        info = info_of(layer[1])
        is_found = info.get("role") == "psf" and "run" in info
        key = (info["run"], info["input"], str(info.get("kernel_index"))) if is_found else place
        unique.setdefault(key, layer)
    return list(unique.values())


def _write(path: str, layers: Sequence[LayerData], format: str) -> list[str]:
    folder = Path(path).absolute().parent
    try:
        images = [_image(data, state, folder) for data, state, _ in _with_found_psfs(layers)]
        images.sort(key=lambda image: _ORDER.index(image.role) if image.role in _ORDER else 3)
        first = images[0]
        for i, image in enumerate(images):
            if (
                image.spacing is None
                and image.role in ("zeta", "residual")
                and image.axes == first.axes
            ):
                images[i] = replace(image, spacing=first.spacing)
        # napari's Save dialog has asked already whether to replace a file.
        io.write_images(path, images, format=format, dtype=None, overwrite=True)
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
