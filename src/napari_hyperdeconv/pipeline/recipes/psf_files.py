"""From the files that a recipe names to a PSF of any form, and from such a PSF to files."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import io
from ...errors import DeconvolutionError
from ...model.cross_channel import CrossChannelPSF, common_shape, padded_to
from ...model.varying_psf import VaryingPSF
from .choices import Choices

Spacing = tuple[float, ...] | None


def is_for_channels(psf: Any) -> bool:
    return isinstance(psf, list | CrossChannelPSF)


def read_psfs(recipe: Choices, spacing: Spacing = None) -> tuple[Any, Spacing]:
    """The PSF in the recipe's files, and its voxel size. `spacing` is the image's."""
    if isinstance(recipe.psf, str):
        return from_file(recipe.psf, recipe.psf_image)
    if isinstance(recipe.psf, dict):
        return _varying(recipe.psf, recipe, spacing)
    if not isinstance(recipe.psf[0], list):
        kernels, common = _on_one_grid(recipe.psf, recipe, spacing)
        return kernels if len(kernels) > 1 else kernels[0], common
    names = [name for row in recipe.psf for name in row]
    kernels, common = _on_one_grid(names, recipe, spacing)
    cells = iter(_unvarying(names, kernels, "a cross-channel PSF"))
    return CrossChannelPSF([[next(cells) for _ in row] for row in recipe.psf]), common


def from_file(name: str, choice: int | str | None = None) -> tuple[Any, Spacing]:
    """The PSF of one file, which may be a saved result, and its voxel size."""
    if choice is None and any(image.kernel_index for image in io.read_all(name)):
        saved = io.read_result(name)
        return saved.psf, saved.psf_spacing
    file = io.read_psf(name, choice)
    if "C" in file.axes and not (file.axes_guessed and len(file.shape) == 3 and file.spacing):
        return list(np.moveaxis(file.data, file.axes.index("C"), 0)), file.spacing
    return file.data, file.spacing


def each_position(psf: Any, tool: Callable[[Any], Any]) -> Any:
    """Apply a tool to a kernel, or to each kernel of a varying PSF."""
    if not isinstance(psf, VaryingPSF):
        return tool(psf)
    kernels = [tool(kernel) for kernel in psf.kernels.reshape(-1, *psf.kernel_shape)]
    return _at_positions(kernels, psf.to_dict())


def _at_positions(kernels: list[Any], positions: dict[str, Any]) -> VaryingPSF:
    shape, counts = common_shape(kernels), [len(places) for places in positions.values()]
    padded = [padded_to(kernel, shape) for kernel in kernels]
    return VaryingPSF(np.reshape(padded, (*counts, *shape)), **positions)


def _on_one_grid(
    entries: list[Any], recipe: Choices, spacing: Spacing
) -> tuple[list[Any], Spacing]:
    """The PSF of each entry, with one voxel size: their own, or where those differ the image's."""

    def one(entry: Any) -> tuple[Any, Spacing]:
        if isinstance(entry, dict):
            return _varying(entry, recipe, spacing)
        kernel, own = (None, None) if entry == "none" else from_file(entry, recipe.psf_image)
        if is_for_channels(kernel):
            raise DeconvolutionError(
                f"{entry} holds the PSFs of several channels. Give it as the only PSF file."
            )
        return kernel, own

    found = [one(entry) for entry in entries]
    sizes = list(dict.fromkeys(own for kernel, own in found if kernel is not None))
    if len(sizes) < 2 or recipe.psf_spacing is not None:
        return [kernel for kernel, _ in found], sizes[0] if sizes else None
    if spacing is None:
        raise DeconvolutionError(
            "The PSF files differ in voxel size, and the image has none to bring them to. "
            "Give the image's spacing."
        )
    return [resampled(kernel, own, spacing) if own else kernel for kernel, own in found], None


def resampled(psf: Any, own: tuple[float, ...], spacing: tuple[float, ...]) -> Any:
    """One channel's PSF on the voxels of an image, which may have more axes."""
    from ...psf import resample

    return each_position(psf, lambda kernel: resample(kernel, own, spacing[-len(own) :]))


def _unvarying(names: list[str], kernels: list[Any], whole: str) -> list[Any]:
    for name, kernel in zip(names, kernels, strict=True):
        if isinstance(kernel, VaryingPSF):
            raise DeconvolutionError(
                f"{name} holds a PSF that varies, which cannot be a part of {whole}. Give it by "
                "itself."
            )
    return kernels


def _varying(entry: dict[str, Any], recipe: Choices, spacing: Spacing) -> tuple[Any, Spacing]:
    """The PSF of ``{kernels: files, z: positions, ...}``."""
    positions = {letter: entry[letter] for letter in "zyx" if letter in entry}
    counts = [len(places) for places in positions.values()]
    names, total = entry["kernels"], math.prod(counts)
    if isinstance(names, list):
        kernels, own = _on_one_grid(names, recipe, spacing)
        _unvarying(names, kernels, "another that varies")
        held = f"{len(names)} files are given"
    else:
        file = io.read_psf(names, recipe.psf_image)
        kernels = _unstacked(_unvarying([names], [file.data], "another that varies")[0], counts)
        own = file.spacing[-kernels[0].ndim :] if file.spacing and kernels else None
        held = f"{names} holds an array of shape {file.shape}"
    if len(kernels) != total:
        wanted = " by ".join(f"{len(places)} along {a}" for a, places in positions.items())
        raise DeconvolutionError(
            f"The PSF's positions, {wanted}, call for {total} kernels, but {held}. Give a file "
            "for each position, row by row, or one file with the kernels along its first axes."
        )
    if len({np.ndim(kernel) for kernel in kernels}) > 1:
        raise DeconvolutionError(
            f"The kernels have the shapes {[np.shape(kernel) for kernel in kernels]}. Give a file "
            "for every position, all of them planes or all of them stacks."
        )
    return _at_positions(kernels, positions), own


def _unstacked(data: Any, counts: list[int]) -> list[Any]:
    """The kernels along an array's first axes; none if those are not as long as `counts`."""
    # Reading drops axes of length 1.
    for leading in (tuple(n for n in counts if n > 1), (math.prod(counts),)):
        if data.shape[: len(leading)] == leading and data.ndim - len(leading) in (2, 3):
            return list(data.reshape(-1, *data.shape[len(leading) :]))
    return []


def as_entry(psf: Any, label: str, keep: Callable[[Any, str], Any]) -> Any:
    """A recipe's entry for a PSF. `keep` stores an array under a label and gives its file."""
    if isinstance(psf, CrossChannelPSF):
        psf = [list(row) for row in psf.kernels]
    if isinstance(psf, list | tuple):
        return [as_entry(part, f"{label}-{i}", keep) for i, part in enumerate(psf)]
    if isinstance(psf, VaryingPSF):
        return {"kernels": keep(psf.kernels, label), **psf.to_dict()}
    return "none" if psf is None else keep(psf, label)
