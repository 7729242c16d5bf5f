"""PSFs from the optics that an image file states."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from ...arrays import Array, Shape
from ...errors import DeconvolutionError, about, warn
from ...model.optics import Optics
from ...model.varying_psf import VaryingPSF
from ..arguments import Lengths, count_of, number, per_axis, unit_sum
from .depth import over_depth
from .microscopes import confocal, light_sheet, two_photon, widefield
from .objective import Objective
from .response import ForImage

_LENS = ("numerical_aperture", "immersion_index")

# Each kind of microscope, with the values that it needs beside the objective's.
MICROSCOPES: dict[str, tuple[Callable[..., Array], tuple[str, ...]]] = {
    "widefield": (widefield, ("wavelength",)),
    "confocal": (confocal, ("wavelength", "excitation_wavelength", "pinhole")),
    "spinning-disc": (confocal, ("wavelength", "excitation_wavelength", "pinhole")),
    "two-photon": (two_photon, ("excitation_wavelength",)),
    "light-sheet": (light_sheet, ("wavelength", "sheet_thickness")),
    "tirf": (widefield, ("wavelength",)),
}

# The kinds whose PSF does not follow from the optics, with the reason and what to do instead.
_WITHOUT_MODEL = {
    "sted": "STED, whose PSF depends on the depleting laser's power and on the dye. Measure the "
    "PSF with beads, or find it from the image. For a channel recorded without depletion, set "
    "the modality to confocal",
    "sim": "SIM (structured illumination), whose PSF depends on the reconstruction. Measure the "
    "PSF with beads reconstructed alike. For raw frames summed over the pattern's phases, set "
    "the modality to widefield",
}

# A value's name in words, and its unit.
WORDS = {
    "modality": ("microscope", ""),
    "numerical_aperture": ("numerical aperture", ""),
    "immersion_index": ("immersion index", ""),
    "sample_index": ("sample index", ""),
    "wavelength": ("emission wavelength", " µm"),
    "excitation_wavelength": ("excitation wavelength", " µm"),
    "pinhole": ("pinhole", " Airy units"),
    "sheet_thickness": ("sheet thickness", " µm"),
    "first_plane_depth": ("depth of the first plane", " µm"),
    "spacing": ("voxel size", " µm"),
}

_COMMON = {
    "shape",
    "integrate",
    "reverse_z",
    "first_plane_depth",
    *(field.name for field in fields(Objective)),
}
_KNOWN = _COMMON | set(WORDS) - {"spacing"}
_STOKES_RATIO = 0.94  # excitation over emission for the usual dyes: 488/520, 561/595, 640/680


@dataclass(frozen=True)
class ImagePSFs:
    """PSFs for an image's channels, and where their values came from.

    Attributes
    ----------
    psfs
        One for each channel, on the image's voxels; `deconvolve` takes the list as it is.
        They are arrays, or with `first_plane_depth` may be of the class `VaryingPSF`.
    read
        In words, the values that were read or given.
    missing
        In words, the values that were not, with what stands in for each. Empty if there are none.
    settings
        For each channel, every value used; ``from_optics(Optics(), spacing, **settings[i])``
        computes that PSF again.
    """

    psfs: list[Any]
    read: str
    missing: str
    settings: list[dict[str, Any]]


@dataclass(frozen=True)
class Channel:
    """One channel's values by origin. `lacking` names those for which nothing can stand in."""

    read: dict[str, Any]
    given: dict[str, Any]
    assumed: dict[str, Any]
    lacking: list[str]

    @property
    def values(self) -> dict[str, Any]:
        return self.assumed | self.read | self.given


def from_optics(optics: Optics, spacing: Lengths | None, ndim: int = 3, **overrides: Any) -> Any:
    """The PSF of one channel, from its `Optics`. The arguments are those of `for_image`."""
    return for_image([optics], spacing, ndim, **overrides).psfs[0]


def for_image(
    optics: Sequence[Optics] | Optics | None,
    spacing: Lengths | None,
    ndim: int | None = None,
    *,
    axes: str | None = None,
    image_shape: Sequence[int] | None = None,
    **overrides: Any,
) -> ImagePSFs:
    """Compute a PSF for each channel from what an image file states.

    Parameters
    ----------
    optics, spacing
        As `io.read` gives them.
    ndim
        3, or 2 for the plane of best focus. By default as many as `spacing` has values.
    axes
        The image's axes, which matter only for a vertical section such as ``"ZX"``.
    image_shape
        The spatial shape of the image to restore, such as ``(z, y, x)``. A widefield PSF is then
        made deep enough for the haze of the whole stack. Without it, or with `shape`, the PSF's
        size does not depend on the image.
    **overrides
        Values that the file lacks or has wrong: the fields of `Optics`, `sheet_thickness`, and
        the options of `widefield`. Each but `shape` may be a list, with one value a channel.
        `first_plane_depth`, the distance in µm from the coverslip to the first plane of the
        stack, gives a `VaryingPSF` over depth. It needs `image_shape` and `sample_index`.

    Raises
    ------
    DeconvolutionError
        If the numerical aperture, immersion index, wavelength or voxel size is missing. The
        message lists all that is missing. Also for STED and SIM, and for a stack by TIRF.
    """
    channels = settle(optics, **overrides)
    for channel in channels:
        if reason := _WITHOUT_MODEL.get(channel.values["modality"]):
            raise DeconvolutionError(f"A PSF cannot be computed: the microscope is {reason}.")
    read, missing = in_words(channels, spacing)
    lacking = list(dict.fromkeys(name for channel in channels for name in channel.lacking))
    if spacing is None or lacking:
        lacking += ["spacing"] if spacing is None else []
        flags = " ".join("--" + name.replace("_", "-") for name in lacking)
        raise DeconvolutionError(
            f"A PSF cannot be computed from the image's metadata. {missing} {read} Supply "
            f"{', '.join(lacking)} (on the command line: {flags}), or give a measured PSF."
        )
    ndim = ndim or count_of(spacing) or 3
    steps = per_axis("spacing", spacing, 3 if count_of(spacing) == 3 else ndim)[-ndim:]
    section = ndim == 2 and axes is not None and "Z" in axes and not {"X", "Y"} <= set(axes)
    extent = None if image_shape is None else _extent(image_shape, ndim)
    psfs: list[Any] = []
    settings = [channel.values for channel in channels]
    for index, values in enumerate(settings):
        if (first := settings.index(values)) < index:
            psfs.append(deepcopy(psfs[first]))
            continue
        with about(f"Channel {index}: " if any(other != values for other in settings) else ""):
            _check_model_holds(values, ndim == 3 or section)
            psfs.append(_computed(values, steps, extent, section))
    if extent is not None:
        settings = [values | {"image_shape": list(extent)} for values in settings]
    return ImagePSFs(psfs, read, missing, settings)


def _check_model_holds(values: dict[str, Any], along_z: bool) -> None:
    """Refuse a microscope that no model describes, and warn of one that is described in part."""
    modality = values["modality"]
    if modality == "tirf" and along_z:
        raise DeconvolutionError(
            "The microscope is TIRF, which lights one thin layer, so it has no PSF along Z. "
            "Restore each plane by itself, or set the modality to widefield if the light went "
            "through the sample."
        )
    if modality == "spinning-disc" and along_z:
        warn(
            "The PSF of a spinning-disc microscope is computed for one pinhole. Light that "
            "passes its neighbours is left out, so haze stays in a thick sample."
        )


def _extent(image_shape: Sequence[int], ndim: int) -> Shape:
    """The image's size along the PSF's axes."""
    if (count_of(image_shape) or 0) < ndim:
        raise DeconvolutionError(
            f"image_shape is {image_shape!r}; give the image's size along the PSF's {ndim} axes."
        )
    return tuple(int(n) for n in per_axis("image_shape", tuple(image_shape)[-ndim:], ndim))


def _computed(
    values: dict[str, Any], steps: tuple[float, ...], extent: Shape | None, section: bool
) -> Array | VaryingPSF:
    options = dict(values)
    microscope = MICROSCOPES[options.pop("modality")][0]
    shape = options.pop("shape", None)
    if "first_plane_depth" in options:
        return over_depth(microscope, shape, steps, extent, **options)
    if not section:
        return microscope(shape or (extent and ForImage(extent)), steps, **options)
    size = (shape[0], 1, shape[-1]) if shape else extent and ForImage((*extent, extent[1]))
    volume = microscope(size, (*steps, steps[1]), **options)
    return unit_sum(volume[:, volume.shape[1] // 2])


def settle(optics: Sequence[Optics] | Optics | None, **overrides: Any) -> list[Channel]:
    """Join what was read with what is given, and note what is still open."""
    given = {name: value for name, value in overrides.items() if value is not None}
    if unknown := sorted(set(given) - _KNOWN):
        raise DeconvolutionError(
            f"{', '.join(unknown)} is not a value of the optics; choose from "
            f"{', '.join(sorted(_KNOWN))}."
        )
    if count_of(given.get("shape")):
        given["shape"] = tuple(given["shape"])
    lists = {n: v for n, v in given.items() if n != "shape" and count_of(v) is not None}
    stated = [optics] if isinstance(optics, Optics) else list(optics or [Optics()])
    if len(stated) == 1:
        stated *= max([1, *map(len, lists.values())])
    for name, values in lists.items():
        if len(values) not in (1, len(stated)):
            raise DeconvolutionError(
                f"{name} has {len(values)} values for {len(stated)} channels; give one for each, "
                "or one for all."
            )
    channels = [
        _channel(own, given | {name: values[i % len(values)] for name, values in lists.items()})
        for i, own in enumerate(stated)
    ]
    for name, modality in (("pinhole", "confocal"), ("sheet_thickness", "light-sheet")):
        if name in given and not any(name in channel.given for channel in channels):
            raise DeconvolutionError(
                f"{name} is given, but only a {modality} microscope has one; set the modality "
                f"to {modality}, or leave it out."
            )
    return channels


def _channel(optics: Optics, overrides: dict[str, Any]) -> Channel:
    modality = overrides.get("modality") or optics.modality or "widefield"
    if modality not in MICROSCOPES and modality not in _WITHOUT_MODEL:
        raise DeconvolutionError(
            f"The modality {modality!r} is unknown; choose from {', '.join(MICROSCOPES)}."
        )
    needed = ("modality", *_LENS, *MICROSCOPES.get(modality, (None, ()))[1])
    used = _COMMON | set(needed)
    given = {n: v for n, v in overrides.items() if n in used and v is not None}
    stated = {n: v for n, v in asdict(optics).items() if n in used and v is not None}
    read = {name: value for name, value in stated.items() if name not in given}
    known = read | given
    defaults: dict[str, Any] = {"modality": modality, "pinhole": 1.0}
    if "first_plane_depth" in known:
        needed += ("sample_index",)
    elif "immersion_index" in known:
        defaults["sample_index"] = known["immersion_index"]
    if "pinhole" in needed and "wavelength" in known:
        emission = number("wavelength", known["wavelength"])
        defaults["excitation_wavelength"] = round(_STOKES_RATIO * emission, 3)
    assumed = {n: v for n, v in defaults.items() if n in used and n not in known}
    return Channel(read, given, assumed, [name for name in needed if name not in known | assumed])


def in_words(channels: list[Channel], spacing: Lengths | None) -> tuple[str, str]:
    """A sentence or two on what is known, and the same on what is missing."""
    read = _listed([channel.read for channel in channels])
    lacking = _listed([dict.fromkeys(channel.lacking) for channel in channels])
    if spacing is None:
        lacking.append("voxel size")
    else:
        steps = per_axis("spacing", spacing, np.size(spacing))
        read.append(f"voxel size {' × '.join(f'{step:.4g}' for step in steps)} µm")

    def sentences(*parts: tuple[str, list[str]]) -> str:
        return " ".join(f"{title}: {'; '.join(items)}." for title, items in parts if items)

    given = _listed([channel.given for channel in channels])
    assumed = _listed([channel.assumed for channel in channels])
    return (
        sentences(("Read", read), ("Given", given)) or "Read: nothing.",
        sentences(("Missing", lacking), ("Not stated, so assumed", assumed)),
    )


def _listed(channels: list[dict[str, Any]]) -> list[str]:
    """One phrase a name, with each channel's value where they differ."""
    phrases = []
    for name in dict.fromkeys(name for values in channels for name in values):
        words, unit = WORDS.get(name, (name.replace("_", " "), ""))
        numbers = [str(i) for i, values in enumerate(channels) if name in values]
        found = [values[name] for values in channels if name in values]
        texts = [f"{v:.4g}" if isinstance(v, float) else str(v) for v in found if v is not None]
        if texts:
            words += f" {', '.join(texts if len(set(texts)) > 1 else texts[:1])}{unit}"
        if len(numbers) < len(channels):
            words += f" (channel {', '.join(numbers)})"
        phrases.append(words)
    return phrases
