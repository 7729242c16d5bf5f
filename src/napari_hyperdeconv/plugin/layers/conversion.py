"""Between napari layers and images: placement, voxel size, and the look of results. No Qt.

Wherever a layer is taken, a dict of its state will do: what a writer gets, or a `snapshot`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ...arrays import Array
from ...io.image import Image, by_axis, is_colour, named_axes, reorder, spatial_axes
from ...io.record import KEY, header_text, optics_from_dicts, optics_to_dicts
from ...io.saved_result import result_images
from ...model.optics import Optics

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]

_TRANSFORMS = ("scale", "translate", "rotate", "shear", "affine")
_PLACEMENT = (*_TRANSFORMS, "units", "axis_labels")
_DISPLAY = ("rgb", "colormap", "contrast_limits", "gamma", "blending", "opacity", "visible")
_CHANNEL_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
_LABELS = {"time": "T", "channel": "C", "channels": "C", **{a.lower(): a for a in "TCZYX"}}
_SAMPLE_SIDE = 1024
# Planes beyond this are shown from a pyramid, where the file has one.
_LARGEST_PLANE = 4096


def _get(layer: Any, key: str, default: Any = None) -> Any:
    return layer.get(key, default) if isinstance(layer, Mapping) else getattr(layer, key, default)


def info_of(layer: Any) -> dict[str, Any]:
    """What we know of a layer: role, axes, and perhaps report, optics, channel_names, files."""
    return dict((_get(layer, "metadata") or {}).get(KEY) or {})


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
    for key in _PLACEMENT:
        value = _get(layer, key)
        if value is not None and key in _TRANSFORMS:
            placement[key] = np.asarray(getattr(value, "affine_matrix", value), float).tolist()
        elif value is not None:
            placement[key] = [str(item) for item in value]
    return placement


def display_of(layer: Any) -> dict[str, Any]:
    """JSON-able arguments that make a new layer look like this one."""
    from napari.utils.colormaps import ALL_COLORMAPS

    display = {key: value for key in _DISPLAY if (value := _get(layer, key)) is not None}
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


def _unit_lengths(layer: Any) -> list[float | None]:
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
    lengths = _unit_lengths(layer)
    if any(lengths) and "Z" not in labels:
        # Beside calibrated axes, one in seconds or pixels is not space.
        labels = [a if a != "?" or lengths[i] else "!" for i, a in enumerate(labels)]
    return named_axes("".join(labels) + rgb)


def spacing_of(layer: Any, axes: str | None = None) -> tuple[float, ...] | None:
    """Voxel size of the spatial axes in micrometres, with the affine; None if in pixels."""
    from napari.utils.transforms import Affine

    lengths = _unit_lengths(layer)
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


def _sample(image: Image) -> Array:
    """Finite values that stand for the image: spread over it, or its middle if it is on disk."""
    data = image.levels[-1] if image.levels else image.data
    if isinstance(data, np.ndarray):
        values = data.flat[:: data.size // _SAMPLE_SIDE**2 | 1]
    else:
        plane = spatial_axes(image.axes)[-2:] + "C"
        halves = [_SAMPLE_SIDE // 2 if a in plane else 0 for a in image.axes]
        middle = [
            slice(max(n // 2 - h, 0), n // 2 + h + 1)
            for n, h in zip(data.shape, halves, strict=True)
        ]
        values = np.asarray(data[tuple(middle)]).ravel()
    values = np.real(values).astype(float)
    finite: Array = values[np.isfinite(values)]
    return finite if finite.size else np.zeros(1)


def _limits(image: Image) -> list[float]:
    if image.role == "zeta":
        return [0.0, 1.0]
    if is_colour(image.axes, image.shape) and image.data.dtype == np.uint8:
        return [0.0, 255.0]
    values = _sample(image)
    if image.role == "residual":
        reach = float(np.percentile(np.abs(values), 99.5) or np.abs(values).max() or 1)
        return [-reach, reach]
    # A few sharpened peaks would otherwise leave all the rest dark.
    low, high = np.percentile(values, [0.05, 99.95] if image.role == "restored" else [0, 100])
    if not low < high:
        low, high = values.min(), values.max()
    return [float(low), float(high if low < high else low + max(abs(low), 1))]


def _default_display(image: Image) -> dict[str, Any]:
    looks: dict[str, dict[str, Any]] = {
        "zeta": {"colormap": "viridis", "visible": False},
        "residual": {"colormap": "PiYG", "visible": False},
        "psf": {"colormap": "magma", "gamma": 0.5},
    }
    display = {"rgb": is_colour(image.axes, image.shape), **looks.get(image.role, {})}
    display |= {key: value for key, value in (image.display or {}).items() if key in _DISPLAY}
    if "contrast_limits" not in display:
        display["contrast_limits"] = _limits(image)
    return display


def _placement(image: Image, rgb: bool) -> dict[str, Any]:
    stored = image.placement or {}
    axes = image.axes[:-1] if rgb else image.axes
    if len(stored.get("scale", ())) == len(axes):
        arrays = {key: np.array(stored[key]) for key in ("rotate", "affine") if key in stored}
        return {key: stored[key] for key in _PLACEMENT if key in stored} | arrays
    placement: dict[str, Any] = {"axis_labels": list(axes)}
    sizes = by_axis(image.axes, image.spacing)
    if sizes:
        placement["scale"] = [sizes.get(a, 1.0) for a in axes]
        placement["units"] = ["micrometer" if a in sizes else "pixel" for a in axes]
        placement["translate"] = [stored.get("origin", {}).get(a, 0.0) for a in axes]
    return placement


def _info(image: Image) -> dict[str, Any]:
    optics = optics_to_dicts(image.optics)
    known = {
        "report": image.report,
        "optics": optics if any(optics) else None,
        "channel_names": list(image.channel_names or ()),
        "time_step": image.time_step,
        "header": header_text(image.header),
        "files": [str(file) for file in image.files],
        "axes_guessed": image.axes_guessed,
        "kernel_index": list(image.kernel_index),
        "integer_scale": image.scale if image.scale != 1 else None,
    }
    return {"role": image.role, "axes": image.axes} | {k: v for k, v in known.items() if v}


def layer_data(image: Image) -> LayerData:
    """One image as one layer, placed and shown as it was saved or else as suits its role."""
    display = _default_display(image)
    data = image.data
    if display["rgb"] and image.role in ("zeta", "residual") and image.shape[-1] == 4:
        data = data[..., :3]  # their fourth channel is no opacity
        image = replace(image, optics=image.optics[:3], channel_names=None)
    pyramid = bool(image.levels) and max(image.shape) > _LARGEST_PLANE and data is image.data
    options = {"name": image.name, "metadata": {KEY: _info(image)}, "multiscale": pyramid}
    options |= _placement(image, display["rgb"]) | display
    return ([data, *image.levels] if pyramid else data), options, "image"


def _channel(image: Image, c: int) -> Image:
    index = (slice(None),) * image.axes.index("C") + (c,)
    name = image.channel_names[c] if image.channel_names else f"Channel {c + 1}"
    look = {"colormap": _CHANNEL_COLOURS[c % len(_CHANNEL_COLOURS)], "blending": "additive"}
    return replace(
        image,
        data=image.data[index],
        levels=tuple(level[index] for level in image.levels),
        axes=image.axes.replace("C", ""),
        name=f"{image.name} {name}",
        optics=image.optics[c : c + 1],
        channel_names=(name,),
        display=look | (image.display or {}),
    )


def _channels_first(image: Image) -> Image:
    axes = "C" + image.axes.replace("C", "")
    data, *levels = (reorder(a, image.axes, axes) for a in (image.data, *image.levels))
    report = image.report
    if report and "axes" in report and axes != image.axes:
        report = report | {"axes": axes, "shape": [int(n) for n in data.shape]}
    return replace(image, data=data, levels=tuple(levels), axes=axes, report=report)


def image_layers(image: Image) -> list[LayerData]:
    """The layers of an image from a file.

    A layer saved from napari returns as it was. Otherwise an input gets a layer for each channel,
    and a result gets its channels as the first axis, so that it lies over those layers.
    """
    was_a_layer = "scale" in (image.placement or {})
    if was_a_layer or "C" not in image.axes or is_colour(image.axes, image.shape):
        return [layer_data(image)]
    count = image.shape[image.axes.index("C")]
    if image.role == "input" and count <= 2 * len(_CHANNEL_COLOURS) and len(image.axes) > 2:
        return [layer_data(_channel(image, c)) for c in range(count)]
    return [layer_data(_channels_first(image))]


def psf_layer(psf: Any, spacing: Sequence[float] | None = None, *, name: str = "PSF") -> LayerData:
    """A PSF as a layer, in micrometres where `spacing` is known."""
    kernel = np.atleast_2d(psf)
    steps = None if spacing is None else tuple(float(step) for step in spacing)
    spatial = min(len(steps) if steps else kernel.ndim, kernel.ndim, 3)
    axes = "TC"[2 - (kernel.ndim - spatial) :] + "ZYX"[-spatial:]
    return layer_data(Image(kernel, axes, steps, name=name, role="psf"))


def result_layers(
    restored: Any,
    *,
    name: str,
    axes: str,
    zeta: Any = None,
    residual: Any = None,
    psf: Any = None,
    report: dict[str, Any] | None = None,
    spacing: Sequence[float] | None = None,
    like: Any = None,
) -> list[LayerData]:
    """A run's layers: restored first, then ζ, residual and PSF, which start hidden.

    `name` is the restored layer's; the others take it with their role in place of a final
    "restored". They lie over `like`, the input layer or its `snapshot`, whose colours they keep.
    """
    image = Image(restored, axes, None if spacing is None else tuple(spacing))
    rgb = is_colour(axes, image.shape)
    if like is not None:
        state = snapshot(like)
        rgb = bool(state.get("rgb"))
        kept = ("colormap", "gamma", "blending", "opacity", *(["contrast_limits"] * rgb))
        image = replace(
            image_of(restored, state, axes), display={k: state[k] for k in kept if k in state}
        )
    image = replace(image, name=name, role="restored", report=report, scale=1.0)
    layers = []
    for part in result_images(image, zeta, residual, psf):
        own = {"visible": False} if part.role == "psf" else {"rgb": rgb}
        layers.append(layer_data(replace(part, display=(part.display or {}) | own)))
    return layers


def image_of(data: Any, layer: Any, axes: str | None = None) -> Image:
    """`data`, with everything about it that `layer` knows."""
    info, axes = info_of(layer), axes or axes_of(layer)
    count = data.shape[axes.index("C")] if "C" in axes else 1
    optics, names = optics_of(layer), tuple(info.get("channel_names", ()))
    files = tuple(Path(file) for file in info.get("files", ()))
    return Image(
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
    )
