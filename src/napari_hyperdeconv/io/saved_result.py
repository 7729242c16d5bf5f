"""A result as the images that a file stores, and those images as a result again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import DeconvolutionError
from .image import Image, by_axis, spatial_axes
from .reading import PathLike, read_all


@dataclass(frozen=True, eq=False)
class SavedResult:
    """What `read_result` returns. Whatever was not saved is None.

    Attributes
    ----------
    restored : Image
    zeta, residual : array or None
        Lazy, with the axes of `restored`.
    psf : array, list of arrays, CrossChannelPSF or None
    psf_spacing : tuple of float or None
    report, placement : dict or None
    """

    restored: Image
    zeta: Any = None
    residual: Any = None
    psf: Any = None
    psf_spacing: tuple[float, ...] | None = None
    report: dict[str, Any] | None = None
    placement: dict[str, Any] | None = None


def _kernels(psf: Any) -> list[tuple[tuple[int, ...], Any]]:
    if hasattr(psf, "kernels"):
        return [((i, j), k) for i, row in enumerate(psf.kernels) for j, k in enumerate(row)]
    if isinstance(psf, list | tuple) and all(k is None or hasattr(k, "shape") for k in psf):
        return [((c,), kernel) for c, kernel in enumerate(psf) if kernel is not None]
    return [] if psf is None else [((), psf)]


def result_images(
    restored: Image,
    zeta: Any = None,
    residual: Any = None,
    psf: Any = None,
    psf_spacing: Sequence[float] | None = None,
) -> list[Image]:
    """`restored`, followed by an image for each thing that goes with it."""
    prefix = f"{restored.name.removesuffix(' restored')} " if restored.name else ""
    images = [restored]
    for role, word, data in (("zeta", "ζ", zeta), ("residual", "residual", residual)):
        if data is None:
            continue
        if tuple(np.shape(data)) != restored.shape:
            raise DeconvolutionError(
                f"The {role} has the shape {np.shape(data)} and the image {restored.shape}. "
                "Save them from the same run."
            )
        extra = replace(restored, data=data, role=role, name=prefix + word, levels=())
        images.append(replace(extra, report=None, header=None, display=None))
    space = spatial_axes(restored.axes)
    for index, kernel in _kernels(psf):
        kernel = np.atleast_2d(np.asarray(kernel))
        axes = (space if kernel.ndim <= len(space) else "TCZYX")[-kernel.ndim :]
        steps = restored.spacing if psf_spacing is None else psf_spacing
        known = tuple(steps[-kernel.ndim :]) if steps is not None else ()
        spacing = known if len(known) == len(spatial_axes(axes)) else None
        name = prefix + " ".join(["PSF", *(str(i + 1) for i in index)])
        sizes = by_axis(axes, spacing)
        images.append(
            Image(
                kernel, axes, spacing, name=name, role="psf", kernel_index=index, voxel_size=sizes
            )
        )
    return images


def _psf(parts: list[Image]) -> Any:
    kernels = {part.kernel_index: np.asarray(part.data) for part in parts}
    if not kernels or () in kernels:
        return np.asarray(parts[0].data) if parts else None
    channels = range(max(max(index) for index in kernels) + 1)
    if len(parts[0].kernel_index) == 1:
        return [kernels.get((c,)) for c in channels]
    from ..model.cross_channel import CrossChannelPSF

    return CrossChannelPSF([[kernels[i, j] for j in channels] for i in channels])


def read_result(path: PathLike) -> SavedResult:
    """Open a saved result, with its report and whichever of ζ, residual and PSF it holds."""
    images = read_all(path)
    restored = next((image for image in images if image.role == "restored"), images[0])
    extras = {image.role: image.data for image in reversed(images)}
    kernels = [image for image in images if image.role == "psf"]
    return SavedResult(
        restored,
        zeta=extras.get("zeta"),
        residual=extras.get("residual"),
        psf=_psf(kernels),
        psf_spacing=kernels[0].spacing if kernels else None,
        report=restored.report,
        placement=restored.placement,
    )
