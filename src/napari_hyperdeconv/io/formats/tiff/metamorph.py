"""MetaMorph's and MetaXpress's TIFF: MetaSeries, and the older STK."""

import html
import re
from typing import Any

import numpy as np

from ...units import deconvolution_in, micrometres, stated_optics

# Not parsed as XML: users' notes go into it unescaped.
_PROPERTY = re.compile(r'prop id="([^"]*)"[^>]*? value="([^"]*)"')


def _properties(page: Any) -> dict[str, str]:
    return {name: html.unescape(value) for name, value in _PROPERTY.findall(page.description)}


def _even_step(positions: Any) -> float | None:
    """The step between focus positions, if they are evenly spaced but for the stage's jitter."""
    steps = np.diff(np.asarray(positions, float))
    even = len(steps) and np.ptp(steps) < abs(steps.mean())
    return float(f"{abs(steps.mean()):.7g}") if even else None


def describe_series(series: Any) -> dict[str, Any]:
    planes = [_properties(page.aspage()) for page in series]
    first = planes[0]
    calibrated = first.get("spatial-calibration-state", "on").lower() == "on"
    unit = first.get("spatial-calibration-units") if calibrated else None
    sizes = {a: micrometres(first.get(f"spatial-calibration-{a.lower()}"), unit) for a in "YX"}
    focus = [float(plane["z-position"]) for plane in planes if plane.get("z-position")]
    lights = [(plane.get("wavelength"), plane.get("_IllumSetting_")) for plane in planes]
    sizes["Z"] = _even_step(focus)
    axis = None
    if len(set(lights)) == len(planes):
        axis = "C"
    elif len(set(lights)) == 1 and len(focus) == len(planes):
        axis = "Z" if sizes["Z"] else "T" if len(set(focus)) == 1 else None
    channels = planes if axis == "C" else [first]
    return {
        "stack_axis": axis,
        "voxel_size": sizes,
        "channel_names": [plane.get("_IllumSetting_") for plane in channels],
        "optics": [
            stated_optics(
                aperture=plane.get("_MagNA_"),
                index=plane.get("_MagRI_"),
                emission=micrometres(plane.get("wavelength"), "nm"),
                mode="spinning disc"
                if plane.get("IXConfocal Module Disk", "").upper().startswith("IN")
                else plane.get("_IllumSetting_"),
            )
            for plane in channels
        ],
        "deconvolved": deconvolution_in(first.get("image-name"), first.get("Description")),
    }


def describe_stk(notes: dict[str, Any]) -> dict[str, Any]:
    unit = notes.get("CalibrationUnits") if notes.get("SpatialCalibration") else None
    sizes = {a: micrometres(notes.get(f"{a}Calibration"), unit) for a in "YX"}
    if sizes["X"]:
        sizes["Z"] = _even_step(np.cumsum(notes.get("ZDistance", ())))
    return {"voxel_size": sizes, "deconvolved": deconvolution_in(notes.get("Name"))}
