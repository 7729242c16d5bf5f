"""PSF layers as the PSF that `deconvolve` takes, and a PSF of any form as layers. No Qt."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ...errors import DeconvolutionError
from ...io.image import Image, spatial_axes
from ...io.psf_images import kernel_of, psf_images
from ...io.record import KEY
from ...model.cross_channel import CrossChannelPSF
from ...model.varying_psf import VaryingPSF
from .conversion import LayerData, info_of
from .image_layers import layer_data
from .mosaic import from_mosaic
from .snapshots import LayerSnapshot

Spacing: TypeAlias = tuple[float, ...] | None

_LARGEST = 2**27  # voxels


def kernels_of(psf: Any) -> tuple[Any, list[Spacing]]:
    """The PSF with arrays for its held layers, and each kernel's voxel size if it has layers."""
    if isinstance(psf, LayerSnapshot):
        kernel, spacing = psf_in(psf)
        return kernel, [spacing]
    if not (isinstance(psf, list) and any(isinstance(item, LayerSnapshot) for item in psf)):
        return psf, []
    found = [psf_in(item) if isinstance(item, LayerSnapshot) else (item, None) for item in psf]
    return [kernel for kernel, _ in found], [spacing for _, spacing in found]


def psf_in(held: LayerSnapshot) -> tuple[Any, Spacing]:
    """A layer as one kernel, one a channel, a table of them or a varying PSF; and its voxels."""
    if math.prod(held.shape) > _LARGEST:
        raise DeconvolutionError(
            f"The PSF {held.name} has the shape {held.shape}, which is too large for a PSF. "
            "Check that image and PSF are not swapped."
        )
    kernel, ndim, info = np.asarray(held.data), len(held.shape), info_of(held.state)
    psf: Any = kernel
    axes = held.stated_axes or "CZYX"[-ndim:].rjust(ndim, "Q")
    if info.get("cross_channel"):
        psf, axes = CrossChannelPSF(kernel), "TC" + "ZYX"[2 - ndim :]
    elif positions := info.get("kernel_positions"):
        psf = kernel_of(
            from_mosaic(Image(kernel, axes, name=held.name, kernel_positions=positions))
        )
    elif "C" in axes:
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

    def resampled(kernel: Any, own: tuple[float, ...]) -> Any:
        return with_each_kernel(kernel, lambda k: resample(k, own, target[-len(own) :]))

    return [resampled(k, own) if own else k for k, own in zip(psf, sizes, strict=True)], None


def with_each_kernel(psf: Any, change: Any) -> Any:
    """A PSF of the same form, in which `change` has been applied to every kernel."""
    from ...psf.models.mixing import each_kernel, stacked

    if isinstance(psf, VaryingPSF):
        changed = stacked([change(k) for k in psf.kernels.reshape(-1, *psf.kernel_shape)])
        counts = psf.kernels.shape[: len(psf.axes)]
        return VaryingPSF(changed.reshape(*counts, *changed.shape[1:]), **psf.to_dict())
    if isinstance(psf, list):
        return [with_each_kernel(own, change) for own in psf]
    return each_kernel(psf, change) if isinstance(psf, CrossChannelPSF) else change(psf)


def varies(psf: Any) -> bool:
    return any(isinstance(own, VaryingPSF) for own in (psf if isinstance(psf, list) else [psf]))


def psf_as_layers(psf: Any, spacing: Any, name: str, **facts: Any) -> list[LayerData]:
    """A PSF as one layer with `facts` in its metadata; varying PSFs get one for each channel."""
    from ...psf.models.mixing import stacked

    psf = psf[0] if isinstance(psf, list) and len(psf) == 1 else psf
    if isinstance(psf, CrossChannelPSF):
        images = [_stack(np.array(psf.kernels), "QC", spacing, name)]
        facts["cross_channel"] = True
    elif isinstance(psf, list) and not varies(psf) and all(k is not None for k in psf):
        images = [_stack(stacked(psf), "C", spacing, name)]
    else:
        images = [
            replace(image, name=name + image.name.removeprefix("PSF"))
            for image in psf_images(psf, _for_three_axes(spacing))
        ]
    layers = [layer_data(image) for image in images]
    for image, (_, options, _) in zip(images, layers, strict=True):
        options["metadata"][KEY] |= facts
        if image.axes.startswith("QC"):
            options["axis_labels"] = ["to", "from", *image.axes[2:]]
    return layers


def _for_three_axes(spacing: Any) -> Sequence[float] | None:
    if spacing is None:
        return None
    return [float(spacing)] * 3 if np.ndim(spacing) == 0 else [float(size) for size in spacing]


def _stack(data: Any, leading: str, spacing: Any, name: str) -> Image:
    ndim, steps = data.ndim - len(leading), _for_three_axes(spacing)
    known = tuple(steps[-ndim:]) if steps and len(steps) >= ndim else None
    return Image(data, leading + "ZYX"[-ndim:], known, name=name, role="psf")
