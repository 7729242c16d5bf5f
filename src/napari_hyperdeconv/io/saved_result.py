"""A result as the images that a file stores, and those images as a result again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import DeconvolutionError
from .image import Image, channel_count, spatial_axes
from .psf_images import psf_images, psf_of
from .reading import PathLike, read_all


@dataclass(frozen=True, eq=False)
class SavedResult:
    """What `read_result` returns. Whatever was not saved is None.

    Attributes
    ----------
    restored : Image
    zeta, residual : array or None
        Lazy, with the axes of `restored`.
    psf : array, VaryingPSF, list of those by channel, CrossChannelPSF or None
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
    steps = restored.spacing if psf_spacing is None else psf_spacing
    return images + psf_images(psf, steps, spatial_axes(restored.axes), prefix)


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
        psf=psf_of(kernels, channel_count(restored.axes, restored.shape)),
        psf_spacing=kernels[0].spacing if kernels else None,
        report=restored.report,
        placement=restored.placement,
    )
