"""What a page's stored numbers stand for: light, darkness, a palette's colours or a mosaic."""

from pathlib import Path
from typing import Any

import numpy as np

from ....arrays import Array
from ....errors import warn

MIN_IS_WHITE, _PALETTE, _YCBCR, _MOSAIC = 0, 3, 6, 32803
_NOT_LIGHT = {5: "inks (CMYK)", _YCBCR: "YCbCr", 8: "CIELAB", 9: "CIELAB", 10: "CIELAB"}
_JPEG = (6, 7, 33007, 34892)  # their decoder turns YCbCr into RGB
_MOSAIC_PATTERN = 33422
# The mean step between neighbouring entries, as a share of full scale: below 0.03 for the lookup
# tables of viewers, and near 0.3 for the palette of a photograph.
_SMOOTH_PALETTE = 0.1


def looked_up(data: Any, table: Array) -> Any:
    """``table[data]``, lazily. A table of colours adds a last axis."""
    extra = {"new_axis": data.ndim, "chunks": (*data.chunks, 3)} if table.ndim > 1 else {}
    meta = np.empty((0,) * (data.ndim + table.ndim - 1), table.dtype)
    return data.map_blocks(_take, table=table, meta=meta, **extra)


def _take(block: Array, table: Array) -> Array:
    return table.take(block, axis=0, mode="clip")


def _palette(page: Any) -> Array | None:
    """One row of red, green and blue for each stored value, in 8 bits where those hold them."""
    if page.photometric != _PALETTE or page.colormap is None or page.samplesperpixel > 1:
        return None
    colours: Array = np.reshape(page.colormap, (3, -1)).T.astype(np.uint16)
    if colours.max() < 256:  # against the standard, but common
        return colours.astype(np.uint8)
    widened = not np.any(colours % 256) or not np.any(colours % 257)
    return (colours >> 8).astype(np.uint8) if widened else colours


def is_inverted(page: Any) -> bool:
    """Whether a viewer shows larger values darker."""
    colours = _palette(page)
    if colours is None:
        return bool(page.photometric == MIN_IS_WHITE)
    return bool(np.all(np.diff(colours.astype(int), axis=0) <= 0))


def from_palette(data: Any, page: Any, measured: bool, path: Path) -> Any:
    """The colours of a palette picture, unless the palette only tints values of light.

    Microscopes and ImageJ store what they `measured`, and a viewer's lookup table beside it.
    """
    colours = _palette(page)
    if colours is None:
        return data
    steps = np.diff(colours.astype(int), axis=0)
    if measured:
        if np.abs(steps).mean() > _SMOOTH_PALETTE * np.iinfo(colours.dtype).max:
            warn(
                f"{path.name} is read as the values that it stores, not as the colours of its "
                "palette. If it is a colour picture, save it as RGB."
            )
        return data
    if np.all(colours == colours[:, :1]):
        unchanged = np.array_equal(colours[:, 0], np.arange(len(colours)))
        return data if unchanged else looked_up(data, colours[:, 0])
    # One hue, from black upwards: how microscopes' programs export a channel.
    shares = colours.astype(float) / np.maximum(colours[-1], 1)
    ramp = np.linspace(0, 1, len(colours))[:, np.newaxis] * (colours[-1] > 0)
    is_tint = len(colours) > 2 and np.all(steps >= 0) and np.abs(shares - ramp).max() < 0.05
    return data if is_tint else looked_up(data, colours)


def as_light(data: Any, page: Any, path: Path) -> Any:
    """`data` with zero as black. It warns of values that cannot be made to stand for light."""
    kind = page.photometric
    # tifffile reports a missing tag as min-is-white too.
    if kind == MIN_IS_WHITE and "PhotometricInterpretation" in page.tags:
        if data.dtype.kind == "u":
            return data.dtype.type(2**page.bitspersample - 1) - data
        if data.dtype.kind in "bi":
            return ~data
        warn(
            f"{path.name} marks its smallest values as white, but floats have no largest value to "
            "count down from, so they are read as stored. Invert them if light is low in them."
        )
    if kind in _NOT_LIGHT and not (kind == _YCBCR and page.compression in _JPEG):
        warn(
            f"The channels of {path.name} hold {_NOT_LIGHT[kind]}, not red, green and blue light, "
            "and are read as stored. Convert it to RGB before restoring it."
        )
    return data


def bayer(page: Any) -> str | None:
    if page.photometric != _MOSAIC:
        return None
    filters = page.tags.valueof(_MOSAIC_PATTERN, ())
    return "".join("RGBCMYW?"[min(number, 7)] for number in filters) or "pattern not stated"
