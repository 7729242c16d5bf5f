"""What a napari layer tells of its image: placement, axes, voxel size and look. No Qt.

Wherever a layer is taken, a dict of its state will do: what a writer gets, or a `snapshot`.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ...io.image import Image, named_axes, spatial_axes
from ...io.record import KEY, optics_from_dicts
from ...model.optics import Optics
from .mosaic import from_mosaic

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]

PASSING = ("preview", "sweep", "running")  # the roles of layers that a widget takes away again

_TRANSFORMS = ("scale", "translate", "rotate", "shear", "affine")
PLACEMENT = (*_TRANSFORMS, "units", "axis_labels")
DISPLAY = ("rgb", "colormap", "contrast_limits", "gamma", "blending", "opacity", "visible")
_LABELS = {"time": "T", "channel": "C", "channels": "C", **{a.lower(): a for a in "TCZYX"}}


def _get(layer: Any, key: str, default: Any = None) -> Any:
    return layer.get(key, default) if isinstance(layer, Mapping) else getattr(layer, key, default)


def info_of(layer: Any) -> dict[str, Any]:
    """What we know of a layer: role, axes, and perhaps report, optics, channel_names, files."""
    return dict((_get(layer, "metadata") or {}).get(KEY) or {})


def role_of(layer: Any) -> str:
    return str(info_of(layer).get("role", "input"))


def optics_of(layer: Any) -> tuple[Optics, ...]:
    """One a channel, or none if the layer did not come with any."""
    return optics_from_dicts(info_of(layer).get("optics", ()))


def full_resolution(layer: Any) -> Any:
    """The layer's pixels, still lazy. ``np.asarray`` of a pyramid would be its smallest level."""
    data = _get(layer, "data")
    return data[0] if _get(layer, "multiscale") else data


def placement_of(layer: Any) -> dict[str, Any]:
    """JSON-able arguments that put a new layer exactly over this one."""
    placement: dict[str, Any] = {}
    for key in PLACEMENT:
        value = _get(layer, key)
        if value is not None and key in _TRANSFORMS:
            placement[key] = np.asarray(getattr(value, "affine_matrix", value), float).tolist()
        elif value is not None:
            placement[key] = [str(item) for item in value]
    return placement


def display_of(layer: Any) -> dict[str, Any]:
    """JSON-able arguments that make a new layer look like this one."""
    from napari.utils.colormaps import ALL_COLORMAPS

    display = {key: value for key in DISPLAY if (value := _get(layer, key)) is not None}
    if "contrast_limits" in display:
        display["contrast_limits"] = [float(limit) for limit in display["contrast_limits"]]
    colormap = display.get("colormap", "gray")
    if not isinstance(colormap, str):
        display["colormap"] = name = _get(colormap, "name")
        if name not in ALL_COLORMAPS:
            display["colormap"] = {
                "name": name,
                "colors": np.asarray(_get(colormap, "colors")).tolist(),
                "controls": np.asarray(_get(colormap, "controls")).tolist(),
                "interpolation": str(_get(colormap, "interpolation")),
            }
    return display


def snapshot(layer: Any) -> dict[str, Any]:
    """All that `result_layers` needs of its input, safe to keep after the layer has gone."""
    info = info_of(layer)
    if (path := getattr(_get(layer, "source"), "path", None)) and "files" not in info:
        info["files"] = [str(path)]
    named = {"name": _get(layer, "name"), "metadata": {KEY: info}}
    return placement_of(layer) | display_of(layer) | named


def unit_lengths(layer: Any) -> list[float | None]:
    """Micrometres in each axis's unit; None for pixels, seconds and the like."""
    import pint

    registry = pint.get_application_registry()  # type: ignore[no-untyped-call]
    quantities = [registry.Quantity(1.0, str(unit)) for unit in _get(layer, "units") or ()]
    return [float(q.m_as("micrometer")) if q.check("[length]") else None for q in quantities]


def axes_of(layer: Any) -> str:
    """The axes that the layer came with or is labelled with, and failing that a guess."""
    rgb = "C" if _get(layer, "rgb") else ""
    ndim = len(_get(layer, "scale"))
    known = str(info_of(layer).get("axes") or "")
    if len(known) == ndim + len(rgb):
        return known
    labels = [_LABELS.get(str(label).lower(), "?") for label in _get(layer, "axis_labels") or ()]
    if len(labels) != ndim or not {"Z", "Y", "X"} & set(labels):
        labels = [*(labels[:-2] or "?" * (ndim - 2)), "Y", "X"]
    lengths = unit_lengths(layer)
    if any(lengths) and "Z" not in labels:
        # Beside calibrated axes, one in seconds or pixels is not space.
        labels = [a if a != "?" or lengths[i] else "!" for i, a in enumerate(labels)]
    return named_axes("".join(labels) + rgb)


def shown_at(scale: Any, spacing: Sequence[float] | None) -> dict[str, Any]:
    """The note by which a layer at this scale keeps another voxel size, or has none."""
    return {"scale": [float(step) for step in scale], "spacing": spacing and list(spacing)}


def spacing_of(layer: Any, axes: str | None = None) -> tuple[float, ...] | None:
    """Voxel size of the spatial axes in micrometres, with the affine; None if in pixels."""
    from napari.utils.transforms import Affine

    note = info_of(layer).get("shown_at")
    if note and np.array_equal(note["scale"], _get(layer, "scale")):
        count, sizes = len(spatial_axes(axes or axes_of(layer))), note["spacing"] or ()
        return tuple(sizes[-count:]) if 0 < count <= len(sizes) else None
    lengths = unit_lengths(layer)
    if not any(lengths):
        return None
    spatial = [i for i, a in enumerate((axes or axes_of(layer))[: len(lengths)]) if a in "ZYX"]
    if not spatial or not all(lengths[i] for i in spatial):
        return None
    placement = placement_of(layer)
    own = {key: placement[key] for key in ("scale", "rotate", "shear") if key in placement}
    linear = Affine(ndim=len(lengths), **own).linear_matrix
    if "affine" in placement:
        linear = np.asarray(placement["affine"])[:-1, :-1] @ linear
    steps = np.linalg.norm(linear * np.array([[length or 0] for length in lengths]), axis=0)
    return tuple(float(f"{steps[i]:.12g}") for i in spatial)


def image_of(data: Any, layer: Any, axes: str | None = None) -> Image:
    """`data`, with everything about it that `layer` knows."""
    info, axes = info_of(layer), axes or axes_of(layer)
    count = data.shape[axes.index("C")] if "C" in axes else 1
    optics, names = optics_of(layer), tuple(info.get("channel_names", ()))
    files = tuple(Path(file) for file in info.get("files", ()))
    image = Image(
        data,
        axes,
        spacing_of(layer, axes),
        optics=optics if len(optics) == count else (),
        channel_names=names if len(names) == count else None,
        name=_get(layer, "name") or "",
        path=files[0] if files else None,
        files=files,
        header=info.get("header"),
        time_step=info.get("time_step"),
        role=info.get("role", "input"),
        report=info.get("report"),
        placement=placement_of(layer),
        display=display_of(layer),
        scale=info.get("integer_scale", 1.0),
        kernel_index=tuple(info.get("kernel_index", ())),
        kernel_positions=info.get("kernel_positions"),
        bayer=info.get("bayer"),
        deconvolved=info.get("deconvolved"),
    )
    return from_mosaic(image)
