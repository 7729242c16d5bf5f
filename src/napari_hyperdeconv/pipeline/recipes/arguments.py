"""From a recipe and an opened image to the arguments of `deconvolve`."""

from pathlib import Path
from typing import Any

import numpy as np

from ... import io
from ...errors import DeconvolutionError, warn
from ...io.image import channel_count, deconvolved_caution, spatial_axes
from ...model.axes import resolve_axes
from ...model.cross_channel import CrossChannelPSF
from ...model.optics import Optics
from ...model.varying_psf import VaryingPSF
from .choices import Choices, files_in
from .psf_files import Spacing, is_for_channels
from .psf_files import read_psfs as read_psfs
from .psf_search import OPTICS_OF_A_SEARCH, known_optics, without_search


def named_files(recipe: Choices) -> list[Path]:
    """The PSF and mask files that a recipe reads."""
    return list(files_in(recipe.psf, recipe.mask))


def check_psf_source(recipe: Choices, psf: Any) -> None:
    """Refuse what is wrong whatever the image. `psf`, if given, stands in for the recipe's."""
    source = recipe.psf if psf is None else "given"
    searches = source == "blind" or recipe.refine
    unused = [key for key in recipe.optics or () if not searches or key not in OPTICS_OF_A_SEARCH]
    if source is None:
        raise DeconvolutionError(
            "No PSF is given. Name its file, or 'auto' to compute it from the image's optics, "
            "'blind' to find it from the image, or 'none' to denoise only (--psf, or the recipe's "
            "psf)."
        )
    if unused and psf is None and source != "auto":
        raise DeconvolutionError(
            f"Optics are given ({', '.join(unused)}), but they serve only to compute a PSF. "
            "Set the PSF to 'auto', or leave them out."
        )
    if recipe.refine and source == "none":
        raise DeconvolutionError("There is no PSF to refine. Give one, or 'blind' to find it.")
    if recipe.blur_kind and not searches:
        raise DeconvolutionError(
            "The kind of blur guides the search for a PSF, and none is asked for. Set the PSF to "
            "'blind', ask to refine it (--refine), or leave the kind out."
        )
    if recipe.bleed_through is not None and searches:
        raise DeconvolutionError(
            "A PSF cannot be searched for while the channels are unmixed. Find it first, with "
            "hyperdeconv psf estimate, and give that file with the bleed-through."
        )


def check_image(image: io.Image, ignore_bayer: bool | None = False) -> None:
    """Refuse or question what a file says of itself."""
    if image.bayer and not ignore_bayer:
        raise DeconvolutionError(
            f"{image.name or 'The image'} is a raw Bayer mosaic ({image.bayer}): its neighbouring "
            "pixels saw different colours, which restoring would mix. Demosaic it, or split it "
            "into its colour planes, and restore those. If the file is wrong and the picture is "
            "grey, say so with --ignore-bayer (in a recipe, ignore_bayer: true)."
        )
    if caution := deconvolved_caution(image):
        warn(caution)


def gather(recipe: Choices, image: io.Image, psf: Any = None) -> tuple[Any, dict[str, Any], str]:
    """The PSF, the options, and for a computed or kept PSF a sentence on where it is from.

    Nothing is searched for yet: the PSF may be ``"blind"``, and the options may ask to refine it.
    """
    check_psf_source(recipe, psf)
    check_image(image, recipe.ignore_bayer)
    options, origin = recipe.options(), ""
    axes = _axes(recipe, image)
    spacing = _spacing(recipe, image, axes)
    source = recipe.psf if psf is None else "given"
    if source == "auto":
        psf, origin = _computed(recipe, image, axes, spacing)
        options.pop("psf_spacing", None)
    elif source == "blind":
        psf = "blind"
    elif psf is None and source != "none":
        psf, own = read_psfs(recipe, spacing)
        if own is not None:
            options.setdefault("psf_spacing", own)
    if recipe.psf_estimate and not recipe.searches:
        origin = (
            "The PSF was found in an earlier run, perhaps of another image, and is used as it is."
        )
    if recipe.bleed_through is not None:
        psf = _mixed(psf, recipe.bleed_through, len(spatial_axes(axes)))
    if recipe.mask is not None:
        options["mask"] = io.read(recipe.mask).data
    several = is_for_channels(psf) and len(getattr(psf, "kernels", psf)) > 1
    # Where the file names no axes, a PSF for each channel shows which axis is theirs.
    unnamed = image.axes_guessed and recipe.axes is None and "C" not in axes and several
    if source == "blind" or recipe.refine:
        options["optics"] = _optics(recipe, image, len(psf) if unnamed else 0, axes)
    else:
        options = without_search(options)
    return psf, {**options, "axes": None if unnamed else axes, "spacing": spacing}, origin


def _optics(recipe: Choices, image: io.Image, channels: int, axes: str) -> list[Optics]:
    channels = channels or channel_count(resolve_axes(image.shape, None, axes), image.shape)
    return known_optics(image.optics, recipe.optics or {}, channels)


def _axes(recipe: Choices, image: io.Image) -> str:
    """The recipe's axes, unless they are only the file's own with more or fewer time points."""
    stated = (recipe.axes or image.axes).upper()
    alike = stated.replace("T", "") == image.axes.replace("T", "")
    return image.axes if alike and len(stated) != len(image.axes) else stated


def _spacing(recipe: Choices, image: io.Image, axes: str) -> Spacing:
    letters = spatial_axes(axes)
    known = set(letters) <= set(image.voxel_size)
    own = tuple(image.voxel_size[letter] for letter in letters) if known else None
    if recipe.spacing is None:
        return own
    stated = tuple(np.atleast_1d(recipe.spacing).astype(float).tolist())
    stated *= len(letters) if len(stated) == 1 else 1
    if own and len(stated) <= len(own) and not np.allclose(stated, own[-len(stated) :], 0.01, 0):
        warn(
            f"The file's voxel size is {in_micrometres(own)}, but {in_micrometres(stated)} is "
            "given and is used. Leave the spacing out to use the file's."
        )
    return stated


def in_micrometres(spacing: Any) -> str:
    return " × ".join(f"{size:.4g}" for size in spacing) + " µm"


def _computed(recipe: Choices, image: io.Image, axes: str, spacing: Spacing) -> tuple[Any, str]:
    from ...psf import for_image

    optics, ndim = recipe.optics or {}, min(len(spatial_axes(axes)), len(spacing or "ZYX"))
    sides = zip(resolve_axes(image.shape, None, axes), image.shape, strict=True)
    shape = tuple(n for letter, n in sides if letter in spatial_axes(axes))
    core = recipe.psf_extent == "core" and "first_plane_depth" not in optics
    found = for_image(
        image.optics, spacing, ndim, axes=axes, image_shape=None if core else shape, **optics
    )
    sentences = ["The PSF is computed from the optics.", found.read, found.missing]
    if core and ndim == 3:
        sentences.append(
            "It has the size that release 0.1.0 gave it, as the recipe asks. To size it from the "
            "stack, give --psf auto anew, or delete the recipe's format_version and psf_extent."
        )
    return found.psfs if len(found.psfs) > 1 else found.psfs[0], " ".join(filter(None, sentences))


def _mixed(psf: Any, matrix: list[list[float]], ndim: int) -> CrossChannelPSF:
    from ...psf import cross_channel

    if isinstance(psf, CrossChannelPSF):
        raise DeconvolutionError(
            "The PSF already mixes the channels. Leave out the bleed-through, or give one PSF a "
            "channel."
        )
    kernels = psf if isinstance(psf, list) else [psf] * len(matrix)
    if any(isinstance(kernel, VaryingPSF) for kernel in kernels):
        raise DeconvolutionError(
            "Channels cannot be unmixed under a PSF that varies. Leave out the bleed-through, or "
            "give PSFs that are the same everywhere."
        )
    ndim = next((np.ndim(kernel) for kernel in kernels if kernel is not None), ndim)
    return cross_channel([np.ones((1,) * ndim) if k is None else k for k in kernels], matrix)
