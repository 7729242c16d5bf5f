"""Calibrating an image and laying a PSF beside it, without disturbing the view. No Qt.

napari ignores all units once one layer is in pixels and another in micrometres, and its sliders
span every layer at the finest step of any. So a PSF is shown in the units of its image, and where a
layer's scale is then not its voxel size, its metadata keep the true one (see `spacing_of`).
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from weakref import finalize, ref

import numpy as np

from ...io.image import spatial_axes
from ...io.record import KEY
from .conversion import LayerData, axes_of, info_of, shown_at, spacing_of, unit_lengths
from .snapshots import kind_of, shape_of

_TRIMMED: set[int] = set()  # the ids of the viewers whose sliders leave out hidden PSFs


def spacing_was_given(layer: Any) -> bool:
    """Whether the layer's voxel size was typed, and not read from its file."""
    return bool(info_of(layer).get("spacing_given"))


def _note(layer: Any, **facts: Any) -> None:
    layer.metadata = layer.metadata | {KEY: info_of(layer) | facts}


def _in_pixels(layer: Any) -> bool:
    return not any(unit_lengths(layer))


def _is_psf(layer: Any) -> bool:
    return info_of(layer).get("role") == "psf" or "beside" in info_of(layer)


@contextmanager
def view_kept(viewer: Any) -> Iterator[None]:
    """napari fits the view anew when a layer brings an axis, or takes one away."""
    camera, ndim, had_layers = viewer.scene.camera, viewer.dims.ndim, len(viewer.layers) > 0
    view = camera.center, camera.zoom
    yield
    if viewer.dims.ndim != ndim and had_layers and len(viewer.layers):
        camera.center, camera.zoom = view


def calibrate(viewer: Any, images: Sequence[Any], axes: str, spacing: Sequence[float]) -> bool:
    """Give a typed voxel size to channel layers whose file stated none; tell if it was new.

    They are scaled, with all that lies over them, unless another image would be left in pixels.
    """
    first, spacing = images[0], [float(size) for size in spacing]
    own = spacing_of(first, axes)
    fits = len(spacing) == len(spatial_axes(axes)) and min(spacing) > 0
    if not fits or (own is not None and (not spacing_was_given(first) or list(own) == spacing)):
        return False
    identities = [str(layer.unique_id) for layer in images]
    made = [x for x in viewer.layers if info_of(x).get("input") in identities and not _is_psf(x)]
    alike = [x for x in viewer.layers if _in_pixels(x) == _in_pixels(first) and not _is_psf(x)]
    strangers = [x for x in alike if kind_of(x) == "Image" and x not in (*images, *made)]
    moved = [*images, *made] if strangers else alike
    if (strangers and _in_pixels(first)) or not all(map(_is_upright, moved)):
        for layer in images:
            _note(layer, shown_at=shown_at(layer.scale, spacing))
    else:
        spatial = [i - first.ndim for i, a in enumerate(axes[: first.ndim]) if a in "ZYX"]
        factors = {a: size / abs(first.scale[a]) for a, size in zip(spatial, spacing, strict=True)}
        _rescale(viewer, moved, factors)
    for layer in images:
        _note(layer, spacing_given=True)
    for layer in viewer.layers:
        if info_of(layer).get("beside") in identities:
            move_beside(viewer, layer, first)
    return True


def on_one_scale(viewer: Any, layers: list[LayerData]) -> list[LayerData]:
    """Layers that are about to be added, such that a saved result lies over its input.

    Where the input's file has no voxel size, it gets the one that the run was given.
    """
    for _, options, _ in layers:
        if not _in_pixels(options):
            images = [x for x in viewer.layers if _in_pixels(x) and _is_source(x, options)]
            if images and (spacing := spacing_of(options)):
                calibrate(viewer, images, axes_of(images[0]), spacing)
            continue
        result = next((x for x in viewer.layers if _is_source(options, x)), None)
        if result is not None and not _in_pixels(result) and result.ndim >= len(options["scale"]):
            own = slice(-len(options["scale"]), None)
            options |= {key: getattr(result, key)[own] for key in ("scale", "translate", "units")}
            options["metadata"][KEY]["spacing_given"] = True
    return layers


def _is_source(image: Any, result: Any) -> bool:
    """Whether a result was restored from this image's file; each is a layer or its options."""
    own, report = info_of(image), info_of(result).get("report") or {}
    names = [Path(file).name for file in own.get("files", ())[:1]]
    return (
        own.get("role") == "input"
        and names == [report.get("source", {}).get("name")]
        and spatial_axes(own["axes"]) == spatial_axes(axes_of(result))
    )


def _is_upright(layer: Any) -> bool:
    matrices = layer.rotate, layer.affine.affine_matrix
    return not np.any(layer.shear) and all(np.allclose(m, np.eye(len(m))) for m in matrices)


def _rescale(viewer: Any, layers: Sequence[Any], factors: dict[int, float]) -> None:
    """Stretch the world into micrometres along these axes, which count from the end."""
    dims, camera = viewer.dims, viewer.scene.camera
    stretch = np.array([factors.get(axis, 1.0) for axis in range(-dims.ndim, 0)])
    point, centre, zoom = stretch * dims.point, np.array(camera.center), camera.zoom
    for layer in layers:
        own = stretch[-layer.ndim :]
        layer.scale, layer.translate = layer.scale * own, layer.translate * own
        pairs = zip(range(-layer.ndim, 0), layer.units, strict=True)
        layer.units = ["micrometer" if axis in factors else unit for axis, unit in pairs]
        if "shown_at" in info_of(layer):
            _note(layer, shown_at=None)
    shown = stretch[list(dims.displayed)]
    centre[-len(shown) :] *= shown
    dims.point, camera.center, camera.zoom = tuple(point), tuple(centre), zoom / shown[-2:].max()


def _beside(psf: Any, shape: Sequence[int], image: Any) -> dict[str, Any]:
    """The placement and metadata that centre a PSF, a layer or its options, on the image."""
    axes, own = axes_of(psf), spacing_of(psf)
    state = psf if isinstance(psf, dict) else {"scale": psf.scale, "metadata": psf.metadata}
    ndim = len(state["scale"])
    scale, translate = [1.0] * ndim, [0.0] * ndim
    units = (["pixel"] * ndim + [str(unit) for unit in image.units])[-ndim:]
    middle = image.data_to_world((np.array(shape_of(image)[: image.ndim]) - 1) // 2)
    steps, lengths, theirs = image.extent.step, unit_lengths(image), spacing_of(image)
    for axis in range(-min(len(spatial_axes(axes)), ndim, image.ndim), 0):
        scale[axis] = float(steps[axis])
        if own and (length := lengths[axis]):
            scale[axis] = own[axis] / length
        elif own and theirs and -axis <= len(theirs):
            scale[axis] *= own[axis] / theirs[axis]
        translate[axis] = float(middle[axis] - shape[ndim + axis] // 2 * scale[axis])
    facts = {"beside": str(image.unique_id), "shown_at": shown_at(scale, own)}
    metadata = state["metadata"] | {KEY: info_of(psf) | facts}
    return {"scale": scale, "translate": translate, "units": units, "metadata": metadata}


def placed_beside(psf: LayerData, image: Any) -> LayerData:
    """A PSF's layer as it should be added: hidden, centred on the image, and in its units."""
    data, options, kind = psf
    return data, options | _beside(options, data.shape, image) | {"visible": False}, kind


def move_beside(viewer: Any, psf: Any, image: Any) -> None:
    """Do the same for a layer that is open already."""
    point = viewer.dims.point
    for name, value in _beside(psf, shape_of(psf), image).items():
        setattr(psf, name, value)
    trim_sliders(viewer)
    viewer.dims.point = point


def match_units(viewer: Any, psfs: Sequence[Any], image: Any) -> None:
    """Move those PSFs beside the image whose units clash with its own."""
    for psf in psfs:
        if _in_pixels(psf) != _in_pixels(image):
            move_beside(viewer, psf, image)


def add_psf(viewer: Any, psf: LayerData, image: Any) -> Any:
    """Add a PSF, hidden beside its image; the view and the selection stay as they are."""
    data, options, _ = placed_beside(psf, image)
    selected, point = list(viewer.layers.selection), viewer.dims.point
    trim_sliders(viewer)
    with view_kept(viewer):
        layer = viewer.add_image(data, **options)
    viewer.dims.point = (*viewer.dims.point[: -len(point)], *point)
    select(viewer, selected)
    return layer


def select(viewer: Any, layers: Sequence[Any]) -> None:
    viewer.layers.selection.active = next(iter(layers), None)
    viewer.layers.selection.update(layers)


def trim_sliders(viewer: Any) -> None:
    """From now on, a hidden PSF does not lengthen or refine this viewer's sliders."""
    if id(viewer) not in _TRIMMED:
        _TRIMMED.add(id(viewer))
        finalize(viewer, _TRIMMED.discard, id(viewer))
        reference = ref(viewer)

        def follow(event: Any) -> None:
            alive = reference()
            if alive is not None and event.type in ("range", "visible"):
                _trim(alive, widen=event.type == "visible" and _is_psf(event.sources[0]))

        viewer.dims.events.range.connect(follow, position="last")
        viewer.layers.events.connect(follow)
    _trim(viewer, widen=False)


def _trim(viewer: Any, *, widen: bool) -> None:
    layers, dims = viewer.layers, viewer.dims
    counted = [layer for layer in layers if layer.visible or not _is_psf(layer)]
    if counted and (widen or len(counted) < len(layers)):
        extent = layers.get_extent(counted)
        ranges = list(zip(*extent.world, extent.step, strict=True))
        ranges = [(0.0, 0.0, 1.0)] * (dims.ndim - len(ranges)) + ranges
        if len(ranges) == dims.ndim and not np.allclose(ranges, dims.range, rtol=1e-9, atol=0):
            point, dims.range = dims.point, ranges
            dims.point = point  # a slider that gets shorter pushes its own value onto the model
