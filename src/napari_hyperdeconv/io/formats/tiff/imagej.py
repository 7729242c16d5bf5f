"""ImageJ's notes in a TIFF: voxel size, channels, and the calibration of values."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ....arrays import Array
from ....errors import warn
from ... import record
from ...units import deconvolution_in, micrometres, positive, seconds
from .pages import pixel_size

# ImageJ shows its "Info" text to the user and keeps it; the record is one line there.
INFO_PREFIX = f"{record.KEY} = "

_UNCALIBRATED, _OPTICAL_DENSITY = 20, 21
_SIGNED_OFFSET = -32768  # ImageJ stores signed 16 bits as unsigned, with this line to undo it


def _polynomial(x: Array, *coefficients: float) -> Any:
    return np.polyval(coefficients[::-1], x)


# Analyze > Calibrate's curves, by the number that the note "cf" gives them.
_CURVES: dict[int, Callable[..., Any]] = {
    **dict.fromkeys(range(4), _polynomial),
    4: lambda x, a, b, *_: a * np.exp(b * x),
    5: lambda x, a, b, *_: a * x**b,
    6: lambda x, a, b, *_: a * np.log(b * x),
    7: lambda x, a, b, c, d, *_: d + (a - d) / (1 + (x / c) ** b),
    8: lambda x, a, b, c, d, *_: np.where(x > a, b * (x - a) ** c * np.exp((a - x) / d), 0),
    9: lambda x, a, b, c, *_: a + b * np.log(x - c),
    10: lambda x, a, b, c, d, *_: np.where(
        (x > a) & (x < d), c * ((x - a) / (d - x)) ** (1 / b), 0
    ),
    11: lambda x, a, b, c, *_: a * np.exp(-b * x) + c,
    12: lambda x, a, b, c, d, *_: a + (b - a) * np.exp(-((x - c) ** 2) / (2 * d**2)),
    13: lambda x, a, b, c, *_: a * (1 - np.exp(-b * x)) + c,
}


def record_in(notes: dict[str, Any]) -> str | None:
    lines = str(notes.get("Info", "")).splitlines()
    return next((s.removeprefix(INFO_PREFIX) for s in lines if s.startswith(INFO_PREFIX)), None)


def describe(notes: dict[str, Any], page: Any) -> dict[str, Any]:
    def unit(axis: str) -> Any:
        return notes.get(f"{axis.lower()}unit", notes.get("unit"))

    sizes = pixel_size(page, unit)
    # ImageJ leaves out a step of exactly 1. Other writers, which all call themselves 1.11a,
    # leave it out when they do not know it.
    step = notes.get("spacing", None if str(notes.get("ImageJ")) == "1.11a" else 1)
    sizes["Z"] = micrometres(positive(str(step).lstrip("-")), unit("Z"))
    labels = notes.get("Labels")
    count = notes.get("channels", 1)
    names = labels[:count] if isinstance(labels, list) and count > 1 else None
    info = [s for s in str(notes.get("Info", "")).splitlines() if not s.startswith(INFO_PREFIX)]
    return {
        "voxel_size": sizes,
        "time_step": seconds(notes.get("finterval"), notes.get("tunit", "s")),
        "channel_names": names and [str(name).partition("\n")[0] for name in names],
        "deconvolved": deconvolution_in(*info),
    }


def calibration(notes: dict[str, Any], page: Any, inverted: bool, path: Path) -> Array | None:
    """The value that ImageJ shows for each stored one, where the two differ."""
    curve = notes.get("cf", _UNCALIBRATED)
    is_rgb = page.dtype == np.uint8 and page.samplesperpixel > 1
    if curve == _UNCALIBRATED or page.dtype not in (np.uint8, np.uint16) or is_rgb:
        return None
    stored = np.arange(np.iinfo(page.dtype).max + 1, dtype=float)
    coefficients = [notes[key] for n in range(5) if (key := f"c{n}") in notes]
    if curve == 0 and coefficients == [0, 1]:
        return None
    if curve == 0 and coefficients == [_SIGNED_OFFSET, 1]:
        return (stored + _SIGNED_OFFSET).astype(np.int16)
    with np.errstate(all="ignore"):
        if curve == _OPTICAL_DENSITY and page.dtype == np.uint8:
            values = np.log10(255 / np.maximum(255 - stored if inverted else stored, 0.5))
        else:
            try:
                # ImageJ itself passes over a curve with fewer than two coefficients.
                a, b, *rest = map(np.float64, coefficients)
                values = _CURVES[curve](stored, a, b, *rest)
            except (KeyError, TypeError, ValueError):
                warn(
                    f"{path.name} calibrates its values by a curve that it does not describe "
                    f"(cf={curve}), so they are read as they are stored."
                )
                return None
        table: Array = np.maximum(values, 0) if notes.get("zeroclip") is True else values
        table = table.astype(np.float32)
    return np.where(np.isfinite(table), table, np.float32(np.nan))
