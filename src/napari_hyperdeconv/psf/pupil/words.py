"""A pupil in words and figures, in physical units where they are known."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...model.optics import Optics
from .lens import light, pupil_of
from .model import Pupil, zernike

_WORTH_NAMING = 0.12  # radians: a term below it costs under 1.5% of the peak
_OIL_LENS = (0.6, 0.95)  # the squared sines of oil objectives


def figures(
    pupil: Pupil, spacing: Sequence[float] | None, optics: Optics | None, ndim: int
) -> dict[str, Any]:
    """JSON values; each key ends in its unit. Aberrations are root mean squares."""
    first_zero = pupil.first_zero / pupil.lit
    found: dict[str, float] = {"first_zero_px": first_zero}
    if spacing is not None:
        found["first_zero_um"] = first_zero * spacing[-1]
        if wavelength := light(optics):
            found["numerical_aperture"] = 0.61 * wavelength / found["first_zero_um"]
    if ndim == 2:
        found |= {"defocus_rad": abs(pupil.defocus), "spherical_rad": pupil.spherical}
    else:
        found["spherical_rad"], mismatch = _spherical(pupil)
        low, high = _OIL_LENS
        known = pupil_of(optics, spacing) is not None or low < pupil.sine_squared < high
        if spacing is not None and known:
            found["depth_um"] = pupil.having({"mismatch": mismatch}).depth * spacing[0]
    for name, turns in (("astigmatism", 2), ("coma", 1), ("trefoil", 3)):
        x, y = (getattr(pupil, f"{name}_{axis}") for axis in "xy")
        found[f"{name}_rad"] = math.hypot(x, y)
        # Rows run downwards, and angles anticlockwise from the horizontal.
        found[f"{name}_angle_deg"] = math.degrees(math.atan2(-y, x)) % 360 / turns
    return {name: round(value, 3) + 0.0 for name, value in found.items()}


def in_words(found: dict[str, Any], optics: Optics | None) -> str:
    """The sentences for `figures`."""
    ring = f"{found['first_zero_px']:.3g} px"
    if "first_zero_um" in found:
        ring = f"{found['first_zero_um']:.3g} µm ({ring})"
    if "numerical_aperture" in found:
        size = f"The effective numerical aperture is {found['numerical_aperture']:.2f}."
    else:
        size = f"The aperture puts the first dark ring at {ring}."
    wavelength, terms = light(optics), []
    for name in ("defocus", "spherical", "astigmatism", "coma", "trefoil"):
        waves = found.get(f"{name}_rad", 0) / (2 * math.pi)
        if abs(waves) * 2 * math.pi < _WORTH_NAMING:
            continue
        amount = f"{1000 * waves * wavelength:.0f} nm" if wavelength else f"{waves:.2f} waves"
        if name == "spherical":
            terms.append(f"spherical aberration of {amount}{_as_depth(found, optics)}")
        elif name == "defocus":
            terms.append(f"defocus of {amount}")
        else:
            terms.append(f"{name} of {amount} at {found[f'{name}_angle_deg']:.0f}°")
    if not terms:
        return f"{size} No aberration stands out."
    return f"{size} The wavefront (root mean square) has {'; '.join(terms)}."


def _as_depth(found: dict[str, Any], optics: Optics | None) -> str:
    if "depth_um" not in found:
        return ""
    lens = "" if optics and optics.immersion_index else " of water under oil"
    order = ", if the first plane is the deepest" if found["depth_um"] < 0 else ""
    return f", as at a depth of {abs(found['depth_um']):.2g} µm{lens}{order}"


def _spherical(pupil: Pupil) -> tuple[float, float]:
    """The signed size of all round terms after refocusing, and the `mismatch` most like them."""
    # The rim is left out: its steep phase sends its light far from the focus.
    squared = np.linspace(0, 0.9 * pupil.lit**2, 64)
    unit = pupil.mismatch_shape(squared)
    wavefront = pupil.mismatch * unit
    for name in ("spherical", "second_spherical"):
        wavefront += getattr(pupil, name) * zernike(name, np.sqrt(squared) + 0j)
    defocus = pupil.per_plane(squared)
    unit, wavefront = (
        w - np.polyval(np.polyfit(defocus, w, 1), defocus) for w in (unit, wavefront)
    )
    mismatch = float(unit @ wavefront / (unit @ unit))
    return math.copysign(float(wavefront.std()), mismatch), mismatch
