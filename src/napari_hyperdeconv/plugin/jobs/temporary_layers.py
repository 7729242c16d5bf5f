"""Putting passing layers into the viewer and taking them out, without disturbing the user."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..layers.conversion import PASSING, LayerData, info_of, role_of
from ..layers.placement import view_kept
from ..layers.snapshots import kind_of, shape_of
from ..layers.thumbnails import follow_contrast
from .preview_region import in_pixels
from .result_layers import can_show, find, refill


def with_role(viewer: Any, *roles: str) -> list[Any]:
    return [layer for layer in viewer.layers if role_of(layer) in roles]


def remove(viewer: Any, *roles: str) -> None:
    if layers := with_role(viewer, *roles):
        sources = [info_of(x).get("input") for x in layers if x in viewer.layers.selection]
        # napari collects garbage after each removal, or once for a batch.
        with view_kept(viewer), viewer.layers.batched_update():
            for layer in layers:
                viewer.layers.remove(layer)
        if sources and not viewer.layers.selection:
            viewer.layers.selection.active = find(viewer.layers, sources[0])


def put(viewer: Any, layers: Sequence[LayerData], *, contrast: bool = True) -> list[Any]:
    """Show these in place of the earlier passing ones; `contrast` renews their limits."""
    from napari.layers import Image

    earlier = with_role(viewer, *PASSING)
    alike = len(earlier) == len(layers) and all(map(can_show, earlier, layers))
    if alike:
        for layer, (data, options, _) in zip(earlier, layers, strict=True):
            refill(layer, data, options, contrast=contrast)
        return earlier
    remove(viewer, *PASSING)
    active = viewer.layers.selection.active
    added = [Image(data, **options) for data, options, _ in layers]
    for layer in added:
        follow_contrast(layer)
        # Drawn shapes and painted masks stay in front.
        images = [place for place, x in enumerate(viewer.layers) if kind_of(x) == "Image"]
        with view_kept(viewer):
            viewer.layers.insert(max(images, default=-1) + 1, layer)
    if active is not None and kind_of(active) != "Image":  # the user is drawing
        viewer.layers.selection.active = active
    return added


def with_leading_axis(layer: LayerData, viewer: Any, label: str) -> LayerData:
    """A layer whose data have one more axis in front, which gets a slider of its own."""
    data, options, kind = layer
    ndim = len(options["scale"])
    # Axes that only other layers have lie between; the layer sits at their current position.
    between = max(viewer.dims.ndim - ndim, 0)
    count, total = between + 1, ndim + between + 1

    def embedded(matrix: Any, size: int) -> Any:
        whole = np.eye(size)
        whole[count:, count:] = matrix
        return whole

    shear = np.eye(ndim)
    if np.ndim(options["shear"]) == 2:
        shear = np.array(options["shear"])
    else:
        shear[np.triu_indices(ndim, 1)] = options["shear"]
    units = [str(unit) for unit in viewer.layers.units or ["pixel"] * viewer.dims.ndim]
    placement = {
        "scale": [1.0, *(r.step for r in viewer.dims.range[:between]), *options["scale"]],
        "translate": [0.0, *viewer.dims.point[:between], *options["translate"]],
        "rotate": embedded(options["rotate"], total),
        "shear": embedded(shear, total),
        "affine": embedded(options["affine"], total + 1),
        "units": ["pixel", *units[:between], *options["units"]],
        "axis_labels": [label, *viewer.dims.axis_labels[:between], *options["axis_labels"]],
    }
    return data[(slice(None),) + (None,) * between], options | placement, kind


def face(viewer: Any, image: Any, psfs: Sequence[Any]) -> None:
    """Make sure that the image is what is seen: a PSF may cover it, or be deeper than it."""
    for layer in psfs:
        layer.visible = False
    if viewer.layers.selection.active in psfs:
        viewer.layers.selection.active = image
    here = in_pixels(viewer, image, np.array([viewer.dims.point]))[0]
    middle = image.extent.world.mean(axis=0)
    for axis, length in enumerate(shape_of(image)[: image.ndim]):
        own = axis + viewer.dims.ndim - image.ndim
        if own not in viewer.dims.displayed and not -0.5 <= here[axis] <= length - 0.5:
            viewer.dims.set_point(own, middle[axis])


def draw_on(viewer: Any, image: Any, name: str, mode: str) -> None:
    """Give the user an empty Shapes layer in the image's units, with its tool in hand."""
    if name in viewer.layers and kind_of(viewer.layers[name]) == "Shapes":
        viewer.layers.remove(name)
    # With two axes it shows in every plane, but that holds only for the last two.
    in_plane = set(viewer.dims.displayed) == {viewer.dims.ndim - 2, viewer.dims.ndim - 1}
    ndim = 2 if in_plane else image.ndim
    viewer.dims.ndisplay = 2
    shapes = viewer.add_shapes(
        name=name,
        ndim=ndim,
        scale=image.scale[-ndim:],
        units=image.units[-ndim:],
        axis_labels=image.axis_labels[-ndim:],
        face_color="transparent",
        edge_color="yellow",
        edge_width=max(1.5 / (viewer.scene.camera.zoom * abs(image.scale[-1])), 0.2),
    )
    shapes.mode = mode
