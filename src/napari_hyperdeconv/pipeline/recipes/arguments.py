"""From a recipe and an opened image to the arguments of `deconvolve`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ... import io
from ...errors import DeconvolutionError, warn
from ...io.image import spatial_axes
from ...model.cross_channel import CrossChannelPSF
from .recipe import WORDS, Recipe

Spacing = tuple[float, ...] | None


def named_files(recipe: Recipe) -> list[Path]:
    """The PSF and mask files that a recipe reads."""

    def names(entry: Any) -> Iterator[str]:
        if isinstance(entry, list):
            for part in entry:
                yield from names(part)
        elif entry is not None and entry not in WORDS:
            yield entry

    return [Path(name).expanduser().absolute() for name in names([recipe.psf, recipe.mask])]


def check_psf_source(recipe: Recipe, psf: Any) -> None:
    """Refuse what is wrong whatever the image."""
    if psf is None and recipe.psf is None:
        raise DeconvolutionError(
            "No PSF is given. Name its file, or 'auto' to compute it from the image's optics, or "
            "'none' to denoise only (--psf, or the recipe's psf)."
        )
    if psf is None and recipe.optics and recipe.psf != "auto":
        raise DeconvolutionError(
            f"Optics are given ({', '.join(recipe.optics)}), but they serve only to compute a PSF. "
            "Set the PSF to 'auto', or leave them out."
        )


def gather(recipe: Recipe, image: io.Image, psf: Any = None) -> tuple[Any, dict[str, Any], str]:
    """The PSF, the options, and for a computed PSF a sentence on the values behind it."""
    check_psf_source(recipe, psf)
    options, origin = recipe.options(), ""
    axes = _axes(recipe, image)
    spacing = _spacing(recipe, image, axes)
    if psf is None and recipe.psf == "auto":
        psf, origin = _computed(recipe, image, axes, spacing)
        options.pop("psf_spacing", None)
    elif psf is None and recipe.psf != "none":
        psf, own = read_psfs(recipe, spacing)
        if own is not None:
            options.setdefault("psf_spacing", own)
    if recipe.bleed_through is not None:
        psf = _mixed(psf, recipe.bleed_through, len(spatial_axes(axes)))
    if recipe.mask is not None:
        options["mask"] = io.read(recipe.mask).data
    several = len(psf.kernels if isinstance(psf, CrossChannelPSF) else psf) if _each(psf) else 1
    # Where the file names no axes, a PSF for each channel shows which axis is theirs.
    unnamed = image.axes_guessed and recipe.axes is None and "C" not in axes and several > 1
    return psf, {**options, "axes": None if unnamed else axes, "spacing": spacing}, origin


def _each(psf: Any) -> bool:
    return isinstance(psf, list | CrossChannelPSF)


def _axes(recipe: Recipe, image: io.Image) -> str:
    """The recipe's axes, unless they are only the file's own with more or fewer time points."""
    stated = (recipe.axes or image.axes).upper()
    alike = stated.replace("T", "") == image.axes.replace("T", "")
    return image.axes if alike and len(stated) != len(image.axes) else stated


def _spacing(recipe: Recipe, image: io.Image, axes: str) -> Spacing:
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


def _computed(recipe: Recipe, image: io.Image, axes: str, spacing: Spacing) -> tuple[Any, str]:
    from ...psf import for_image

    ndim = min(len(spatial_axes(axes)), len(spacing or "ZYX"))
    found = for_image(image.optics, spacing, ndim, axes=axes, **(recipe.optics or {}))
    psf = found.psfs if len(found.psfs) > 1 else found.psfs[0]
    return psf, f"The PSF is computed from the optics. {found.read} {found.missing}".strip()


def read_psfs(recipe: Recipe, spacing: Spacing = None) -> tuple[Any, Spacing]:
    """The PSF in the recipe's files, and its voxel size."""
    if isinstance(recipe.psf, str):
        return _from_file(recipe.psf, recipe.psf_image)
    table = isinstance(recipe.psf[0], list)
    names = [name for row in recipe.psf for name in row] if table else recipe.psf
    found: list[tuple[Any, Spacing]]
    found = [(None, None) if n == "none" else _from_file(n, recipe.psf_image) for n in names]
    for name, (kernel, _) in zip(names, found, strict=True):
        if _each(kernel):
            raise DeconvolutionError(
                f"{name} holds the PSFs of several channels. Give it as the only PSF file."
            )
    sizes = list(dict.fromkeys(own for kernel, own in found if kernel is not None))
    kernels, common = [kernel for kernel, _ in found], sizes[0] if sizes else None
    if len(sizes) > 1 and recipe.psf_spacing is None:
        from ...psf import resample

        if spacing is None:
            raise DeconvolutionError(
                "The PSF files differ in voxel size, and the image has none to bring them to. "
                "Give the image's spacing."
            )
        kernels = [resample(k, own, spacing[-len(own) :]) if own else k for k, own in found]
        common = None
    if table:
        cells = iter(kernels)
        return CrossChannelPSF([[next(cells) for _ in row] for row in recipe.psf]), common
    return kernels if len(kernels) > 1 else kernels[0], common


def _from_file(name: str, choice: int | str | None) -> tuple[Any, Spacing]:
    if choice is None and any(image.kernel_index for image in io.read_all(name)):
        saved = io.read_result(name)
        return saved.psf, saved.psf_spacing
    file = io.read_psf(name, choice)
    if "C" in file.axes and not (file.axes_guessed and file.data.ndim == 3 and file.spacing):
        return list(np.moveaxis(file.data, file.axes.index("C"), 0)), file.spacing
    return file.data, file.spacing


def _mixed(psf: Any, matrix: list[list[float]], ndim: int) -> CrossChannelPSF:
    from ...psf import cross_channel

    if isinstance(psf, CrossChannelPSF):
        raise DeconvolutionError(
            "The PSF already mixes the channels. Leave out the bleed-through, or give one PSF a "
            "channel."
        )
    kernels = psf if isinstance(psf, list) else [psf] * len(matrix)
    ndim = next((np.ndim(kernel) for kernel in kernels if kernel is not None), ndim)
    return cross_channel([np.ones((1,) * ndim) if k is None else k for k in kernels], matrix)
