"""napari's reader: images with their calibration, and saved results as the layers they were."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import io
from ..errors import DeconvolutionError, collect_warnings, warn
from ..io.image import assemble, bayer_caution
from ..io.reading import PathLike, warn_if_half_calibrated
from .layers import likely_inputs, placement
from .layers.conversion import LayerData
from .layers.image_layers import image_layers
from .wording import for_a_window

Paths = PathLike | Sequence[PathLike]


def _listed(paths: Paths) -> list[Path]:
    return (
        [Path(p) for p in paths]
        if isinstance(paths, Sequence) and not isinstance(paths, str)
        else [Path(paths)]
    )


def _is_ours(path: Path) -> bool:
    from ..io.formats.folder import planes_in

    if path.suffix.lower() == ".csv" and path.is_file():
        with path.open("rb") as file:
            if b"axis-0" in file.readline(1000):  # points or shapes that napari saved
                return False
    return io.is_readable(path) or (path.is_dir() and bool(planes_in(path)))


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]] | None:
    """Offer to read `path`, or several paths as one stack, if all are in our formats."""
    paths = _listed(path)
    return read_layers if paths and all(map(_is_ours, paths)) else None


def _stacked(paths: list[Path]) -> io.Image:
    import dask.array as da

    images = [io.read(path) for path in paths]
    first = images[0]
    for image in images:
        if image.shape != first.shape:
            raise DeconvolutionError(
                f"{image.name} has the shape {image.shape} and {first.name} {first.shape}, so they "
                "make no stack. Open them separately."
            )
    return assemble(
        da.stack([image.data for image in images]),
        "?" + first.axes,
        voxel_size=first.voxel_size,
        optics=first.optics,
        channel_names=first.channel_names,
        name=first.name,
        files=tuple(file for image in images for file in image.files),
    )


def _read(paths: list[Path], *, quiet: bool) -> tuple[list[LayerData], list[str]]:
    with collect_warnings(quiet=quiet) as warnings:
        images = io.read_all(paths[0]) if len(paths) == 1 else [_stacked(paths)]
        warn_if_half_calibrated(images[0])
        if caution := bayer_caution(images[0]):
            warn(caution)
        hidden = [replace(i, display={"visible": False} | (i.display or {})) for i in images[1:]]
        layers = [layer for image in (images[0], *hidden) for layer in image_layers(image)]
    return layers, warnings


def read_layers(path: Paths) -> list[LayerData]:
    """Every image of the file, to choose from in the layer list. Only the first is shown."""
    paths, viewer = _listed(path), _window_viewer()
    if viewer is None:
        return _read(paths, quiet=False)[0]
    from napari.utils.notifications import show_warning

    from .qt.task import while_drawing

    # The first file loads dask and the format's library, and any file may lie on a slow disk.
    layers, warnings = while_drawing(lambda: _read(paths, quiet=True))
    # Python would print each of them once a session, to a terminal that nobody sees.
    for message in warnings:
        show_warning(for_a_window(message))
    return _with_psfs_placed(viewer, placement.on_one_scale(viewer, layers))


def _window_viewer() -> Any:
    """The viewer in the frontmost window. napari does not tell a reader whom it reads for."""
    if "napari._qt.qt_main_window" not in sys.modules:
        return None
    from napari import current_viewer

    return current_viewer()


def _with_psfs_placed(viewer: Any, layers: list[LayerData]) -> list[LayerData]:
    """A file of PSFs goes beside the open image, so that its units and sliders stay as they are."""
    psfs = [likely_inputs.is_named_a_psf(options) for _, options, _ in layers]
    if any(psfs):
        placement.trim_sliders(viewer)
    if not all(psfs):
        return layers
    images = [x for x in likely_inputs.usable(viewer.layers) if not likely_inputs.psf_likeness(x)]
    if (image := likely_inputs.likely_image(images, viewer.layers.selection.active)) is None:
        return layers
    from napari.utils.notifications import show_info

    show_info(f"{layers[0][1]['name']} is taken for a PSF, and hidden so that the view stays.")
    return [placement.placed_beside(layer, image) for layer in layers]
