"""Point spread functions: from the optics, from beads or stars, or as simple shapes.

A PSF is an array whose centre is index ``n // 2`` on each axis. Lengths are in micrometres and
in array order. Names load on first use, so that `deconvolve` does not pay for them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..model.optics import Optics
    from ..restore import PSFEstimate, estimate
    from .beads.averaging import BeadPSF, from_beads
    from .cleaning import clean
    from .models.metadata import ImagePSFs, for_image, from_optics
    from .models.microscopes import confocal, light_sheet, two_photon, widefield
    from .models.mixing import cross_channel
    from .models.shapes import airy, box, disc, gaussian, moffat, motion
    from .pupil.fitting import PupilFit, fit_pupil
    from .simulation import simulate
    from .tools import centre, crop, resample
    from .widths import Measurement, measure

__all__ = [
    "BeadPSF",
    "ImagePSFs",
    "Measurement",
    "Optics",
    "PSFEstimate",
    "PupilFit",
    "airy",
    "box",
    "centre",
    "clean",
    "confocal",
    "crop",
    "cross_channel",
    "disc",
    "estimate",
    "fit_pupil",
    "for_image",
    "from_beads",
    "from_optics",
    "gaussian",
    "light_sheet",
    "measure",
    "moffat",
    "motion",
    "resample",
    "simulate",
    "two_photon",
    "widefield",
]

_HOMES = {
    "..model.optics": ("Optics",),
    "..restore": ("PSFEstimate", "estimate"),
    ".beads.averaging": ("BeadPSF", "from_beads"),
    ".cleaning": ("clean",),
    ".models.metadata": ("ImagePSFs", "for_image", "from_optics"),
    ".models.microscopes": ("confocal", "light_sheet", "two_photon", "widefield"),
    ".models.mixing": ("cross_channel",),
    ".models.shapes": ("airy", "box", "disc", "gaussian", "moffat", "motion"),
    ".pupil.fitting": ("PupilFit", "fit_pupil"),
    ".simulation": ("simulate",),
    ".tools": ("centre", "crop", "resample"),
    ".widths": ("Measurement", "measure"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(home, __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
