"""Images as napari layers: where they lie, how they look, and what their metadata keep. No Qt."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...io.image import Image, by_axis, is_colour, reorder, spatial_axes
from ...io.record import KEY, header_text, optics_to_dicts
from ...io.saved_result import result_images
from .conversion import DISPLAY, PLACEMENT, LayerData, image_of, shown_at, snapshot, unit_lengths
from .mosaic import as_mosaic

# Planes beyond this are shown from a pyramid, where the file has one.
LARGEST_PLANE = 4096

_CHANNEL_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
_SAMPLE_SIDE = 1024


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
    display |= {key: value for key, value in (image.display or {}).items() if key in DISPLAY}
    if "contrast_limits" not in display:
        display["contrast_limits"] = _limits(image)
    return display


def _placement(image: Image, rgb: bool) -> dict[str, Any]:
    stored = image.placement or {}
    axes = image.axes[:-1] if rgb else image.axes
    if len(stored.get("scale", ())) == len(axes):
        arrays = {key: np.array(stored[key]) for key in ("rotate", "affine") if key in stored}
        return {key: stored[key] for key in PLACEMENT if key in stored} | arrays
    sizes, origin = by_axis(image.axes, image.spacing), stored.get("origin", {})
    return {
        "axis_labels": list(axes),
        "scale": [sizes.get(a, 1.0) for a in axes],
        "units": ["micrometer" if a in sizes else "pixel" for a in axes],
        "translate": [origin.get(a, 0.0) if sizes else 0.0 for a in axes],
    }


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
        "kernel_positions": image.kernel_positions,
        "bayer": image.bayer,
        "deconvolved": image.deconvolved,
        "integer_scale": image.scale if image.scale != 1 else None,
    }
    return {"role": image.role, "axes": image.axes} | {k: v for k, v in known.items() if v}


def layer_data(image: Image) -> LayerData:
    """One image as one layer, placed and shown as it was saved or else as suits its role."""
    image = as_mosaic(image)
    display = _default_display(image)
    data = image.data
    if display["rgb"] and image.role in ("zeta", "residual") and image.shape[-1] == 4:
        data = data[..., :3]  # their fourth channel is no opacity
        image = replace(image, optics=image.optics[:3], channel_names=None)
    pyramid = bool(image.levels) and max(image.shape) > LARGEST_PLANE and data is image.data
    options: dict[str, Any] = {
        "name": image.name,
        "metadata": {KEY: _info(image)},
        "multiscale": pyramid,
    }
    options |= _placement(image, display["rgb"]) | display
    if image.spacing and not any(unit_lengths(options)):
        options["metadata"][KEY]["shown_at"] = shown_at(options["scale"], image.spacing)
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
    image = replace(image, name=name, role="restored", report=report, scale=1.0, deconvolved=None)
    layers = []
    for part in result_images(image, zeta, residual, psf):
        own = {"visible": False} if part.role == "psf" else {"rgb": rgb}
        layers.append(layer_data(replace(part, display=(part.display or {}) | own)))
    return layers
