"""A camera's blur, in words and figures."""

import math
from typing import Any

import numpy as np

from ...arrays import Array
from ...likelihood import kernels
from ..estimate import Kind
from ..recording import Recording
from .profiles import DISC, Profile

REASONS = {
    "featureless": "The image has too few edges to show its blur",
    "sharp": "The image looks sharp where it has most detail",
    "unclear": "The image is sharp, or no one blur fits all of it",
    "smooth": "The image does not tell its blur from a smooth scene",
    "fits": "No other PSF explains the image clearly better",
}

_ELONGATED = 1.1  # the ratio of the axes from which it is mentioned


def describe(
    psf: Array, kind: Kind, profile: Profile | None, scale: float, recording: Recording
) -> tuple[str, dict[str, Any]]:
    """A sentence on a PSF, and its figures. The pixels of `profile` are `scale` times as large."""
    variances, directions = np.linalg.eigh(kernels.covariance(psf))
    down, across = directions[:, 1]
    angle = round(math.degrees(math.atan2(-down, across))) % 180  # anticlockwise, as displayed
    figures: dict[str, Any] = {}

    def length(name: str, pixels: float) -> str:
        figures[f"{name}_px"] = round(pixels, 2)
        if recording.spacing is None:
            return f"{pixels:.1f} px"
        figures[f"{name}_um"] = float(f"{pixels * np.mean(recording.spacing):.4g}")
        return f"{pixels:.1f} px ({figures[f'{name}_um']:.3g} µm)"

    if kind == "shake":
        span = np.ptp(np.argwhere(kernels.outline(psf)) @ directions[:, 1]) + 1
        figures["angle_degrees"] = angle
        words = f"Camera shake over {length('length', float(span))}, mainly at {angle}°"
        return f"{words} to the horizontal.", figures
    if profile is None:
        width = math.sqrt(8 * math.log(2) * variances.mean())
        words = f"Softness of an uneven shape, about {length('fwhm', width)} wide"
    elif profile.family is DISC:
        words = f"Defocus: a disc {length('diameter', 2 * profile.radius * scale)} across"
    else:
        width = 2 * profile.radius * scale
        words = f"General softness, {length('fwhm', width)} wide at half its peak"
        figures["moffat_beta"] = round(1 / float(profile.parameters[3]), 1)
    ratio = math.sqrt((variances[1] + 1 / 12) / (variances[0] + 1 / 12))  # 1/12 is a pixel's own
    if ratio >= _ELONGATED:
        figures |= {"elongation": round(ratio, 2), "angle_degrees": angle}
        words += f", drawn out {ratio:.1f} times at {angle}° to the horizontal"
    return f"{words}.", figures
