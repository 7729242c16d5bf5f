"""The flags that describe a microscope, which ``run`` and ``psf`` share."""

import argparse
from typing import Any

from ..model.optics import Optics

MICROSCOPES = {
    "widefield": "compute a widefield PSF",
    "confocal": "compute a confocal PSF",
    "spinning-disc": "compute a spinning-disc confocal PSF",
    "two-photon": "compute a two-photon PSF",
    "light-sheet": "compute a light-sheet PSF",
    "tirf": "compute a TIRF PSF",
}


def length(text: str, **more: Any) -> dict[str, Any]:
    return {"type": float, "metavar": "UM", "help": text, **more}


def _index(text: str) -> dict[str, Any]:
    return {"type": float, "metavar": "N", "help": text}


_OPTICS: dict[str, dict[str, Any]] = {
    "modality": {"choices": list(MICROSCOPES), "help": "the kind of microscope"},
    "numerical_aperture": {"type": float, "metavar": "NA", "help": "of the objective"},
    "immersion_index": _index("1 for air, 1.333 for water, 1.47 for glycerol, 1.515 for oil"),
    "wavelength": length("of the emitted light, such as 0.52; one a channel", nargs="+"),
    "excitation_wavelength": length("of the laser; one a channel", nargs="+"),
    "pinhole": length("confocal: its diameter in Airy units", nargs="+", metavar="AU"),
    "sheet_thickness": length("light-sheet: the sheet's FWHM"),
    "model": {"choices": ["vectorial", "gibson-lanni", "born-wolf"], "help": "default: vectorial"},
    "sample_index": _index("of the mounting medium (default: the immersion's)"),
    "depth": length("of the object, from the coverslip (default: 0)"),
    "first_plane_depth": length("from the coverslip; with --sample-index the PSF varies in depth"),
    "coverslip_thickness": length("default: 170"),
    "coverslip_index": _index("default: 1.515"),
    "design_coverslip_thickness": length("that the objective was made for (default: 170)"),
    "design_immersion_index": _index("that the objective was made for (default: the one in use)"),
    "working_distance": length("matters only with another immersion (default: 150)"),
    "reverse_z": {"action": "store_const", "const": True, "help": "the first plane is the deepest"},
}


def add_optics_flags(
    parser: argparse.ArgumentParser, *, without: str = "", model: bool = True
) -> None:
    """Add the flags that supply or overrule a file's optics, and those of the `model` too."""
    group = parser.add_argument_group(
        "optics", "For a PSF that is computed or fitted. Lengths are in micrometres."
    )
    for name, options in _OPTICS.items():
        if name != without and (model or name in Optics.__dataclass_fields__):
            short = ["--na"] if name == "numerical_aperture" else []
            group.add_argument(*short, "--" + name.replace("_", "-"), dest=name, **options)


def optics_overrides(args: argparse.Namespace) -> dict[str, Any]:
    """The flags of `add_optics_flags` that were given, as keywords of `psf.for_image`."""
    return given(args, *_OPTICS)


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that were set; a list of one number becomes that number."""
    values = {name: getattr(args, name, None) for name in names}
    return {
        name: value[0] if isinstance(value, list) and len(value) == 1 else value
        for name, value in values.items()
        if value is not None
    }
