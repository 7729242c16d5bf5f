"""Lengths, times, optics and earlier processing, from the many ways in which files spell them."""

import math
import re
from collections.abc import Sequence
from typing import Any

from ..model.optics import Modality, Optics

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
# In order of precedence: a STED microscope is tagged "confocal" as well, and a scanning one
# often "widefield". Short names count only as words of their own.
_MODALITIES: dict[Modality, str] = {
    "sted": r"\b[gc]?sted\b|stimulated.?emission",
    "sim": r"\b(i?sim|vcs|livesr)\b|structured.?illumination|apotome",
    "tirf": r"\btirfm?\b|total.?internal.?reflection",
    "two-photon": r"(multi|two|\b2).?photon|second.?harmonic",
    "light-sheet": r"spim\b|light.?sheet",
    "spinning-disc": r"spinning.?dis[ck]|\b(sora|csu|nipkow)\b",
    "confocal": r"confocal|\brcm\b",
    "widefield": r"wide.?field",
}
_SHORTEST_PULSED_LINE = 680  # nm, where titanium-sapphire lasers begin
# A past participle or a program's own mark; "for deconvolution" or "not deconvolved" is neither.
_DECONVOLVED = re.compile(
    r"(?<!not )(?<!non-)(?<!non )(?<!be )(?<![a-z])deconvol(ved|uted)(?!\W*(no|false|off|0)\b)"
    r"|decon3d|_(d3d|[cgq]mle|lng|[ls]vcc)(?![a-z])",
    re.IGNORECASE,
)
_DECONVOLUTION = re.compile(
    r"(?<!no )(?<!not )(?<!for )(?<!be )(?<![a-z])"
    r"(decon(v|wolf|\b)|richardson.lucy|lucy.richardson)",
    re.IGNORECASE,
)
_QUOTED_LENGTH = 60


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
    mode = (mode or "").lower().replace("_", " ")
    modality = next((name for name, words in _MODALITIES.items() if re.search(words, mode)), None)
    return Optics(
        numerical_aperture=positive(aperture),
        immersion_index=positive(index)
        or next((n for m, n in _MEDIA.items() if m in medium), None),
        wavelength=emission,
        excitation_wavelength=excitation,
        modality=modality,
        pinhole=positive(pinhole) if modality in ("confocal", "spinning-disc") else None,
    )


def scanning_mode(lasers: Sequence[float], detected: float | None) -> tuple[str, float | None]:
    """A point scanner's mode and exciting line, from its lasers and its detector's lower edge.

    All are in nanometres. Light that is bluer than every laser was excited by two photons.
    """
    below = [line for line in lasers if detected and line < detected]
    if lasers and not below and min(lasers) >= _SHORTEST_PULSED_LINE:
        return "multiphoton", min(lasers)
    return "confocal", max(below, default=None)


def deconvolution_in(*texts: Any, history: bool = False) -> str | None:
    """The words by which a name or a note says that its image has been deconvolved.

    In a `history`, which lists only what was done, any mention counts.
    """
    for line in (line for text in texts if text for line in str(text).splitlines()):
        if found := _DECONVOLVED.search(line) or (history and _DECONVOLUTION.search(line)):
            # Without folders: these words go into reports, which people publish.
            words = line[max(found.start() - _QUOTED_LENGTH // 3, 0) :][:_QUOTED_LENGTH].split()
            quoted = " ".join(re.split(r"[/\\]", word)[-1] for word in words)
            return f'it says "{"".join(filter(str.isprintable, quoted))}"'
    return None
