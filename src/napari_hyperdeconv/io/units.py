"""Lengths, times and optics, from the many ways in which files spell them."""

import math
import re
from typing import Any

from ..model.optics import Optics

_MICROMETRES = {
    **dict.fromkeys(["um", "µm", "μm", "micron", "micrometer", "micrometre"], 1.0),
    **dict.fromkeys(["nm", "nanometer", "nanometre"], 1e-3),
    **dict.fromkeys(["å", "angstrom"], 1e-4),
    **dict.fromkeys(["pm", "picometer", "picometre"], 1e-6),
    **dict.fromkeys(["mm", "millimeter", "millimetre"], 1e3),
    **dict.fromkeys(["cm", "centimeter", "centimetre"], 1e4),
    **dict.fromkeys(["m", "meter", "metre"], 1e6),
    **dict.fromkeys(["km", "kilometer", "kilometre"], 1e9),
}
_SECONDS = {
    **dict.fromkeys(["s", "sec", "second"], 1.0),
    **dict.fromkeys(["ms", "msec", "millisecond"], 1e-3),
    **dict.fromkeys(["us", "µs", "μs", "microsecond"], 1e-6),
    **dict.fromkeys(["min", "minute"], 60.0),
    **dict.fromkeys(["h", "hr", "hour"], 3600.0),
}
_MEDIA = {"sil": 1.406, "oil": 1.515, "glyc": 1.46, "water": 1.333, "air": 1.0, "dry": 1.0}
# In order of precedence: a scanning microscope is often tagged "widefield" as well.
_MODALITIES = {
    "two-photon": ("multiphoton", "twophoton"),
    "light-sheet": ("spim", "lightsheet"),
    "confocal": ("confocal", "spinningdisk"),
    "widefield": ("widefield",),
}


def positive(value: Any) -> float | None:
    """`value` as a number, or None for the blanks and zeros by which files mean "unknown"."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def unescape(text: str) -> str:
    r"""Undo the ``\u00B5`` by which ImageJ writes what is not ASCII."""
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), text)


def _convert(value: Any, unit: Any, factors: dict[str, float]) -> float | None:
    word = unescape(str(unit)).strip().lower()
    number, factor = positive(value), factors.get(word) or factors.get(word.removesuffix("s"))
    return float(f"{number * factor:.12g}") if number and factor else None


def micrometres(value: Any, unit: Any) -> float | None:
    """None where `unit` is no length. Inches count as none: they are a printer's resolution."""
    return _convert(value, unit, _MICROMETRES)


def seconds(value: Any, unit: Any) -> float | None:
    return _convert(value, unit, _SECONDS)


def stated_optics(
    *,
    aperture: Any = None,
    index: Any = None,
    medium: str | None = None,
    emission: float | None = None,
    excitation: float | None = None,
    mode: str | None = None,
    pinhole: Any = None,
) -> Optics:
    """`Optics` from a file's own words. Wavelengths are in micrometres, `pinhole` in Airy units."""
    medium = (medium or "").lower()
    mode = re.sub("[^a-z]", "", (mode or "").lower())
    modality: Any = next((m for m, ws in _MODALITIES.items() if any(w in mode for w in ws)), None)
    return Optics(
        numerical_aperture=positive(aperture),
        immersion_index=positive(index)
        or next((n for m, n in _MEDIA.items() if m in medium), None),
        wavelength=emission,
        excitation_wavelength=excitation,
        modality=modality,
        pinhole=positive(pinhole) if modality == "confocal" else None,
    )
