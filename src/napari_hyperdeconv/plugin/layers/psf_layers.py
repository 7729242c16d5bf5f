"""PSF layers as the PSF that `deconvolve` takes."""

import math
from typing import Any, TypeAlias

import numpy as np

from ...errors import DeconvolutionError
from ...io.image import spatial_axes
from ...model.cross_channel import CrossChannelPSF
from .conversion import info_of
from .snapshots import Held

Spacing: TypeAlias = tuple[float, ...] | None

_LARGEST = 2**27  # voxels


def kernels_of(psf: Any) -> tuple[Any, list[Spacing]]:
    """The PSF with arrays for its held layers, and each kernel's voxel size if it has layers."""
    if isinstance(psf, Held):
        kernel, spacing = _kernel_of(psf)
        return kernel, [spacing]
    if not (isinstance(psf, list) and any(isinstance(item, Held) for item in psf)):
        return psf, []
    found = [_kernel_of(item) if isinstance(item, Held) else (item, None) for item in psf]
    return [kernel for kernel, _ in found], [spacing for _, spacing in found]


def _kernel_of(held: Held) -> tuple[Any, Spacing]:
    """A layer as one kernel, as one a channel, or as a table of them."""
    if math.prod(held.shape) > _LARGEST:
        raise DeconvolutionError(
            f"The PSF {held.name} has the shape {held.shape}, which is too large for a PSF. "
            "Check that image and PSF are not swapped."
        )
    kernel, ndim = np.asarray(held.data), len(held.shape)
    psf: Any = kernel
    if info_of(held.state).get("cross_channel"):
        psf, axes = CrossChannelPSF(kernel), "TC" + "ZYX"[2 - ndim :]
    else:
        axes = held.stated_axes or "CZYX"[-ndim:].rjust(ndim, "Q")
        if "C" in axes:
            kernels = list(np.moveaxis(kernel, axes.index("C"), 0))
            kernels = kernels[:3] if held.state.get("rgb") else kernels
            psf = kernels[0] if all(np.array_equal(kernels[0], k) for k in kernels) else kernels
    sizes, letters = held.voxel_size(axes), spatial_axes(axes)
    return psf, tuple(sizes[a] for a in letters) if sizes and set(letters) <= set(sizes) else None


def on_one_grid(psf: Any, sizes: list[Spacing], spacing: Any) -> tuple[Any, Spacing]:
    """The PSF with one voxel size for all its kernels; if theirs differ, that is the image's."""
    if len(set(sizes)) <= 1:
        return psf, next(iter(sizes), None)
    if spacing is None:
        raise DeconvolutionError(
            "The PSF layers differ in voxel size, and the image has none to bring them to. "
            "Give the image's voxel size."
        )
    from ...psf import resample

    target = tuple(np.atleast_1d(spacing)) * 3
    pairs = zip(psf, sizes, strict=True)
    return [resample(k, own, target[-len(own) :]) if own else k for k, own in pairs], None
